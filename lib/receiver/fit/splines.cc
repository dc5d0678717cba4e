#include "receiver/fit/splines.h"

namespace ambc::receiver {
namespace {

// Of the mean energy: holds terms that repeat each other, and knots under which the AP is silent.
constexpr double kRidge = 1e-6;

// A differentiator's taps on each side, which hold over 80% of the band.
constexpr float kSlope[] = {0.94f, -0.39f, 0.19f, -0.088f, 0.035f};

Complex pair_at(const double* sums, Index place) { return {sums[2 * place], sums[2 * place + 1]}; }

}  // namespace

Splines::Splines(Scene& scene, Index step)
    : scene_(scene),
      terms_(3 * scene.model.antennas + 1, scene.model.samples),
      spans_(std::max<Index>(1, (scene.model.samples + step / 2) / step)),
      unknowns_((spans_ + 3) * terms_.count),
      width_(4 * terms_.count),
      blocks_(scene.model.samples / kMotionBlock,
              {Small(terms_.count, terms_.count), Small(scene.model.antennas, terms_.count)}) {}

Splines::Basis Splines::basis(Index block) const {
  const double time = (block + 0.5) * spans_ / blocks_.size();
  const double t = time - std::floor(time), s = 1 - t;
  return {
      Index(time),
      {s * s * s / 6, 2.0 / 3 - t * t * (1 - t / 2), 2.0 / 3 - s * s * (1 - s / 2), t * t * t / 6}};
}

Run Splines::run(Index first_block) const {
  return {double(first_block * kMotionBlock), kMotionBlock, Index(blocks_.size()) - first_block,
          scene_.model.samples};
}

void Splines::slide(Index count, const float* weights) {
  const Index antennas = scene_.model.antennas, n = scene_.model.samples, terms = terms_.count;
  for (Index m = 0; m < antennas; ++m) {
    const Row own = scene_.illumination()[m], slope = terms_[antennas + m];
    mirror(terms_[m], own, 1, 0, n), mirror(terms_[2 * antennas + m], own, 0, 1, n);
    slope.clear(n);
    for (Index lag = 1; lag <= Index(std::size(kSlope)); ++lag) {
      for (Index side : {1, -1}) {
        const Sample gain = side * kSlope[lag - 1];
        combine(slope, &gain, as_rows(own).from(side * lag), true, n);
      }
    }
    scale(slope, slope, weights, n);
  }
  std::copy_n(weights, n, terms_[3 * antennas].re);

  const Index fresh = count / kMotionBlock;
  sum_pairs(terms_, terms_, run(blocks_.size() - fresh), sums_);
  for (Index b = 0; b < fresh; ++b) {
    Block block = std::move(blocks_.front());
    for (Index i = 0; i < terms * terms; ++i) block.gram[0][i] = pair_at(sums_[b], i);
    block.gains.reset(antennas, terms);
    blocks_.pop_front(), blocks_.push_back(std::move(block));
  }
  factorise();
}

void Splines::factorise() {
  const Index terms = terms_.count;
  lower_.reset(unknowns_, width_);
  for (std::size_t b = 0; b < blocks_.size(); ++b) {
    const auto [first, values] = basis(b);
    for (Index p = 0; p < 4; ++p) {
      for (Index q = 0; q <= p; ++q) {
        for (Index k = 0; k < terms; ++k) {
          Complex* const to = &band((first + p) * terms + k, (first + q) * terms);
          for (Index j = 0; j < (p == q ? k + 1 : terms); ++j)
            to[j] += values[p] * values[q] * blocks_[b].gram[j][k];
        }
      }
    }
  }
  double ridge = 1e-30;
  for (Index i = 0; i < unknowns_; ++i) ridge += kRidge * band(i, i).real() / unknowns_;
  for (Index i = 0; i < unknowns_; ++i) {
    const Index first = std::max<Index>(0, i + 1 - width_);
    for (Index j = first; j <= i; ++j) {
      const Complex left = band(i, j) - dot(&band(i, first), &band(j, first), j - first);
      band(i, j) = j < i ? left / band(j, j).real() : std::sqrt(std::max(left.real(), 0.0) + ridge);
    }
  }
}

void Splines::solve(Complex* row) {
  for (Index i = 0; i < unknowns_; ++i) {
    for (Index j = std::max<Index>(0, i + 1 - width_); j < i; ++j) row[i] -= band(i, j) * row[j];
    row[i] /= band(i, i).real();
  }
  for (Index i = unknowns_ - 1; i >= 0; --i) {
    row[i] /= band(i, i).real();
    for (Index j = std::max<Index>(0, i + 1 - width_); j < i; ++j)
      row[j] -= std::conj(band(i, j)) * row[i];
  }
}

void Splines::refit() {
  const Rows residual = scene_.residual();
  const Index antennas = residual.count, terms = terms_.count, count = blocks_.size();
  sum_pairs(residual, terms_, run(0), sums_);
  Small knots(antennas, unknowns_);
  for (Index b = 0; b < count; ++b) {
    const auto [first, values] = basis(b);
    const Block& block = blocks_[b];
    for (Index i = 0; i < antennas; ++i) {
      for (Index k = 0; k < terms; ++k) {
        const Complex sum =
            pair_at(sums_[b], i * terms + k) + dot(block.gains[i], block.gram[k], terms);
        for (Index p = 0; p < 4; ++p) knots[i][(first + p) * terms + k] += values[p] * sum;
      }
    }
  }
  std::vector<Sample> change(terms);
  for (Index i = 0; i < antennas; ++i) {
    solve(knots[i]);
    for (Index b = 0; b < count; ++b) {
      const auto [first, values] = basis(b);
      for (Index k = 0; k < terms; ++k) {
        Complex gain = 0;
        for (Index p = 0; p < 4; ++p) gain += values[p] * knots[i][(first + p) * terms + k];
        change[k] = Sample(blocks_[b].gains[i][k] - gain), blocks_[b].gains[i][k] = gain;
      }
      const Index at = b * kMotionBlock;
      combine(residual.from(at)[i], change.data(), terms_.from(at), true, kMotionBlock);
    }
  }
  scene_.residual_changed();
}

}  // namespace ambc::receiver
