#include "common/small.h"

namespace ambc::receiver {

void Cholesky::factorise(const Small& gram, double ridge) {
  const Index size = gram.rows();
  double largest = 1e-20;
  for (Index i = 0; i < size; ++i) largest = std::max(largest, gram[i][i].real());
  lower_.reset(size, size), reciprocals_.resize(size);
  for (Index i = 0; i < size; ++i) {
    for (Index k = 0; k < i; ++k)
      lower_[i][k] = (gram[i][k] - dot(lower_[i], lower_[k], k)) * reciprocals_[k];
    const double own = gram[i][i].real(), added = ridge * (own + ridge * largest);
    const double root = std::sqrt(std::max(own - energy(lower_[i], i), 0.0) + added);
    lower_[i][i] = root, reciprocals_[i] = 1 / root;
  }
}

void Cholesky::whiten(Complex* row) const {
  for (Index i = 0; i < lower_.rows(); ++i) {
    for (Index k = 0; k < i; ++k) row[k] += row[i] * lower_[i][k];
    row[i] *= lower_[i][i].real();
  }
}

void Cholesky::solve(Complex* row) const {
  for (Index i = 0; i < lower_.rows(); ++i)
    row[i] = (row[i] - dot(row, lower_[i], i)) * reciprocals_[i];
}

void Cholesky::unwhiten(Complex* row) const {
  for (Index i = lower_.rows() - 1; i >= 0; --i) {
    const Complex done = row[i] *= reciprocals_[i];
    for (Index k = 0; k < i; ++k) row[k] -= done * lower_[i][k];
  }
}

}  // namespace ambc::receiver
