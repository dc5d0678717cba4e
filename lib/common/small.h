// Complex matrices of a few rows, and the normal equations of the receiver's fits.
#pragma once

#include <vector>

#include "common/rows.h"

namespace ambc::receiver {

using Values = std::vector<Complex>;

// The sum of a b*.
inline Complex dot(const Complex* a, const Complex* b, Index count) {
  double same[2] = {}, crossed[2] = {};  // kept apart, so that each pair fills one vector
  for (Index i = 0; i < count; ++i) {
    same[0] += a[i].real() * b[i].real(), same[1] += a[i].imag() * b[i].imag();
    crossed[0] += a[i].real() * b[i].imag(), crossed[1] += a[i].imag() * b[i].real();
  }
  return {same[0] + same[1], crossed[1] - crossed[0]};
}
inline double energy(const Complex* a, Index count) { return dot(a, a, count).real(); }
inline double power(Complex z) { return z.real() * z.real() + z.imag() * z.imag(); }

// `z`, shortened to a magnitude of `most` if it is longer, or 0 if it is not a number.
inline Complex limited(Complex z, double most) {
  const double size = power(z);
  return size <= most * most ? z : size < HUGE_VAL ? z * (most / std::sqrt(size)) : 0;
}
inline double limited(double value, double most) {
  return std::isnan(value) ? 0 : std::clamp(value, -most, most);
}

class Small {
 public:
  Small(Index rows = 0, Index columns = 0) { reset(rows, columns); }

  // Makes it zeros of this shape, in the memory that it has.
  void reset(Index rows, Index columns) {
    rows_ = rows, columns_ = columns, values_.assign(rows * columns, 0);
  }
  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  Index size() const { return values_.size(); }
  Complex* operator[](Index row) { return values_.data() + row * columns_; }
  const Complex* operator[](Index row) const { return values_.data() + row * columns_; }

 private:
  Index rows_, columns_;
  Values values_;
};

// L with L L^H = G, for a Gram matrix G of which the lower triangle is read. A row x of gains has
// the energy |x L|^2, so x L is its whitened form. The solution of x G = s is unwhiten(solve(s)).
class Cholesky {
 public:
  // The `ridge`, a share of the diagonal, holds terms that repeat each other or are zero where they
  // were. The default suits sums in single precision.
  void factorise(const Small& gram, double ridge = 1e-6);

  // row L
  void whiten(Complex* row) const;
  // row L^-H
  void solve(Complex* row) const;
  // row L^-1
  void unwhiten(Complex* row) const;

 private:
  Small lower_;
  std::vector<double> reciprocals_;  // of its diagonal
};

}  // namespace ambc::receiver
