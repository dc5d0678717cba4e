#include "receiver/acquire/preambles.h"

#include <map>

#include "receiver/acquire/sliding.h"

namespace ambc::receiver {
namespace {

constexpr Index kPieces = 4;  // in a slot
// Slots by which neighbouring clocks differ over the whole preamble.
constexpr double kClockStep = 0.4;
// Slots that share a whitening, and those on each side of them that its covariance covers too.
constexpr Index kWhitened = 64, kAround = 64;
// Standard deviations of the threshold: one start and clock in 100,000 passes by chance.
constexpr double kSigmas = 4.26;
// Slots within which only the best start counts.
constexpr Index kApart = 6;

// What a sum of chi-squared terms exceeds so rarely, if their variances have this sum and this sum
// of squares (E. B. Wilson and M. M. Hilferty, 1931).
double threshold(double sum, double squares) {
  const double spread = 2 * squares / (9 * sum * sum + 1e-300);
  return sum * std::pow(1 - spread + kSigmas * std::sqrt(spread), 3);
}

}  // namespace

Preambles::Preambles(const BurstFormat& format, Scene& scene)
    : scene_(scene),
      sides_(2 * format.antennas * format.antennas),
      length_(format.preamble_len),
      reach_(std::ceil(kPieces * length_ * (1 + format.clock_range) / 2) + 2),
      piece_(double(format.sps) / kPieces),
      slots_(scene.model.samples / piece_ / 2 + 1, sides_),
      white_(kPieces * kWhitened, sides_),
      covariance_(sides_, sides_),
      factor_(sides_, sides_),
      root_(sides_, sides_),
      running_(sides_ / 2, scene.model.samples / piece_ + 2 * reach_ + 2 * kBlock) {
  const Index steps = std::ceil(format.clock_range * length_ / kClockStep);
  for (Index step = -steps; step <= steps; ++step) {
    const double stretch = 1 + format.clock_range * step / std::max<Index>(1, steps);
    std::map<Index, double> gains;
    for (Index n = 0; n < length_; ++n) {
      const double sign = (format.known[n] / format.known[0]).real() / std::sqrt(length_ * stretch);
      for (Index side : {0, 1})
        gains[reach_ + std::lround(kPieces * stretch * (n + side - length_ / 2.0))] +=
            side ? sign : -sign;
    }
    Shape& shape = shapes_.emplace_back(Shape{format.sps * stretch, {}, {}});
    for (const auto [edge, gain] : gains)
      if (std::abs(gain) > 1e-9) shape.edges.push_back(edge), shape.gains.emplace_back(gain);
  }
}

void Preambles::whiten(Index count, double loading) {
  const Index halves = (count - 2) / 2;  // slots that begin at every other piece
  for (Index n = 0; n < halves; ++n)
    for (Index i = 0; i < sides_; ++i)
      slots_[n][i] =
          pieces_[2 * n][i] + pieces_[2 * n + 1][i] + pieces_[2 * n + 2][i] + pieces_[2 * n + 3][i];
  levels_.resize(count);
  std::vector<float> sums(sides_);
  for (Index i = 0; i < sides_; ++i) std::fill_n(running_.part(i), reach_ + 1, 0.0f);
  for (Index first = 0; first < count; first += kPieces * kWhitened) {
    const Index size = std::min(kPieces * kWhitened, count - first);
    const Index low = std::max<Index>(0, first / 2 - 2 * kAround);
    covariance_of(slots_, low, std::min(halves, first / 2 + 2 * (kWhitened + kAround)) - low,
                  covariance_);
    const double load = loading * std::sqrt(squared_norm(covariance_, sides_)) + 1e-20;
    for (Index i = 0; i < sides_; ++i) covariance_[i][i] += load;
    root_.clear();
    if (factorise(covariance_, factor_)) invert_factor(factor_, root_);
    // The whitened covariance is 1 - load root root^T.
    Matrix& product = factor_;
    for (Index i = 0; i < sides_; ++i)
      for (Index j = 0; j < sides_; ++j) covariance_[i][j] = j < i ? 0 : root_[j][i];
    ambc::multiply(load, transposed(covariance_), sides_, sides_, covariance_[0], nullptr,
                   product[0], product.stride());
    double lost = 0;
    for (Index i = 0; i < sides_; ++i) lost += product[i][i];
    const double level =
        threshold(sides_ - lost, sides_ - 2 * lost + squared_norm(product, sides_));
    std::fill_n(&levels_[first], size, level > 1e-3 ? level : HUGE_VAL);

    ambc::multiply(1, from_row(pieces_, first), size, sides_, covariance_[0], nullptr, white_[0],
                   white_.stride());
    for (Index i = 0; i < sides_; ++i)
      for (Index n = 0; n < size; ++n)
        running_.part(i)[reach_ + first + n + 1] = sums[i] += white_[n][i];
  }
  for (Index i = 0; i < sides_; ++i)
    std::fill_n(running_.part(i) + reach_ + count + 1, reach_ + kBlock, sums[i]);
}

std::vector<Candidate> Preambles::find(Index first, double loading) {
  const Index samples = scene_.reach(), before = std::min<Index>(first / piece_, kPieces * kAround);
  const double origin = first - before * piece_;
  const Index count = (samples - origin) / piece_;
  if (count < before + 2 * reach_) return {};
  sum_pairs(scene_.discounted(), scene_.illumination(), {origin, piece_, count, samples}, pieces_);
  whiten(count, loading);

  // Of the preambles' middles.
  const Index low = before + reach_, size = count - reach_ - low, n = blocks(size);
  std::vector<float> scores(n), best(n);
  std::vector<const Shape*> shapes(n);
  for (const Shape& shape : shapes_) {
    std::fill(scores.begin(), scores.end(), 0.0f);
    for (Index row = 0; row < running_.count; ++row)
      add_correlations(scores.data(), running_.from(low)[row], shape.edges, shape.gains, n);
    for (Index k = 0; k < size; ++k)
      if (scores[k] > best[k]) best[k] = scores[k], shapes[k] = &shape;
  }
  for (Index k = 0; k < size; ++k) best[k] /= levels_[low + k];

  std::vector<Candidate> found;
  for (Index k = 0; k < size; ++k) {
    if (!(best[k] > 1)) continue;
    const auto near = best.begin() + std::max<Index>(0, k - kPieces * kApart);
    if (std::max_element(near, best.begin() + std::min(size, k + kPieces * kApart)) !=
        best.begin() + k)
      continue;
    const double period = shapes[k]->period;
    found.push_back({{origin + (low + k) * piece_ - period * length_ / 2, period}, best[k]});
  }
  std::stable_sort(found.begin(), found.end(), [](auto& a, auto& b) { return a.score > b.score; });
  return found;
}

}  // namespace ambc::receiver
