#include "paper/powers.h"

#include <cmath>

#include "common/linalg.h"

namespace ambc {
namespace {

// Taken where the noise cannot be measured: the most that I/Q imbalance gives.
constexpr double kUnknownColour = 2;

double antenna_energy(const Matrix& gram, Index antenna) {
  return gram[2 * antenna][2 * antenna] + gram[2 * antenna + 1][2 * antenna + 1];
}

}  // namespace

PowerMeter::PowerMeter(const Layout& layout)
    : layout_(layout),
      senders_(1 + layout.tags),
      energies_(layout.antennas),
      gains_(1 + layout.antennas, 1),
      weights_(layout.columns),
      variances_(layout.columns),
      root_(layout.columns, layout.columns) {
  senders_[0].rows = {layout.lu_row(0), layout.lu_row(0) + 1};
  for (Index term = 1; term < layout.terms; ++term) {
    std::vector<Index>& rows = senders_[1 + (term - 1) / layout.tag_axes].rows;
    for (Index i = 0; i <= layout.antennas; ++i)
      rows.insert(rows.end(), {layout.row(term, i), layout.row(term, i) + 1});
  }
}

void PowerMeter::weigh(const Matrix& factor) {
  const double axis = 1 / (layout_.tag_axes * layout_.tag_unit * layout_.tag_unit);
  for (Index term = 0; term < layout_.terms; ++term) {
    for (Index i = 0; i <= layout_.antennas; ++i)
      std::fill_n(&weights_[layout_.row(term, i)], 2, gains_[i] / 2 * (term ? axis : 1));
  }
  invert_factor(factor, root_);
  std::fill(variances_.begin(), variances_.end(), 0);
  for (Index k = 0; k < layout_.columns; ++k) {
    for (Index i = 0; i <= k; ++i) variances_[i] += root_[k][i] * root_[k][i];
  }
  for (Sender& sender : senders_) {
    sender.floor = sender.squares = 0;
    for (Index row : sender.rows) {
      const double share = weights_[row] * variances_[row];
      sender.floor += share, sender.squares += share * share;
    }
  }
}

void PowerMeter::calibrate(const Matrix& gram, const Matrix& factor) {
  for (Index m = 0; m < layout_.antennas; ++m) energies_[m] = antenna_energy(gram, m);
  weigh(factor);
  for (Sender& sender : senders_) {
    const std::vector<Index>& rows = sender.rows;
    const Index size = rows.size();
    Matrix own(layout_.columns, size), covariance(size, size);
    for (Index k = 0; k < layout_.columns; ++k) {
      for (Index i = 0; i < size; ++i) own[k][i] = root_[k][rows[i]] * std::sqrt(weights_[rows[i]]);
    }
    multiply_add(1, transposed(own), size, layout_.columns, own[0], covariance[0], own.stride());
    sender.coupling = dot(covariance, covariance, size) / sender.squares;
  }
}

void PowerMeter::calibrate(const Matrix& gram, const Matrix& factor, Complex lu_image,
                           const PowerMeter& usual) {
  gains_[0] = 1 + std::norm(lu_image);
  for (Index m = 0; m < layout_.antennas; ++m)
    gains_[1 + m] = antenna_energy(gram, m) / usual.energies_[m];
  weigh(factor);
  for (std::size_t i = 0; i < senders_.size(); ++i)
    senders_[i].coupling = usual.senders_[i].coupling;
}

void PowerMeter::measure(const Matrix& theta, SenderPower* out) const {
  for (const Sender& sender : senders_) {
    double total = 0;
    for (Index row : sender.rows) {
      double sum = 0;
      for (Index i = 0; i < layout_.width; ++i) sum += theta[row][i] * theta[row][i];
      total += weights_[row] * sum;
    }
    (out++)->power = total / layout_.antennas;
  }
}

void PowerMeter::correct(double noise_var, double noise_dof, double colour,
                         SenderPower* out) const {
  for (const Sender& sender : senders_) {
    const double floor = noise_var * sender.floor;
    const double rank = sender.floor * sender.floor / (sender.squares * sender.coupling);
    *out = {out->power - floor, floor, layout_.width * rank / colour, noise_dof / colour};
    ++out;
  }
}

double noise_colour(const Matrix& scatter, Index slots) {
  const Index width = scatter.rows();
  double trace = 0, squares = 0;
  for (Index i = 0; i < width; ++i) trace += scatter[i][i];
  if (slots < 2 || !(trace > 0)) return kUnknownColour;
  const double scale = 1 / trace;
  for (Index i = 0; i < width * scatter.stride(); ++i)
    squares += (scatter[0][i] * scale) * (scatter[0][i] * scale);
  // A Wishart matrix's unbiased estimates of tr(S^2) and (tr S)^2, less their common factor.
  const double colour = width * (slots * squares - 1) / (slots + 1 - 2 * squares);
  return std::max(1.0, std::min<double>(width, colour));
}

}  // namespace ambc
