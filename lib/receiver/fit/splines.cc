#include "receiver/fit/splines.h"

namespace ambc::receiver {
namespace {

// Of the mean energy: holds terms that repeat each other, and knots under which the AP is silent.
constexpr double kRidge = 1e-6;
// A span is left as it is while a refit would change it by less than this share of the noise.
constexpr double kNegligible = 3e-3;

// A differentiator, which holds over 80% of the band.
constexpr float kSlope[] = {-0.035f, 0.088f, -0.19f, 0.39f,   -0.94f, 0,
                            0.94f,   -0.39f, 0.19f,  -0.088f, 0.035f};
constexpr Index kSlopeTaps = std::size(kSlope);
constexpr Index kBasis = 4;  // functions that overlap

}  // namespace

Splines::Splines(Scene& scene, Index hop, Index step)
    : scene_(scene),
      hop_(hop),
      sides_(2 * scene.model.antennas),
      width_(kBasis * (2 * sides_ + 1)),
      slopes_(scene.model.antennas, scene.model.samples),
      spans_in_hop_(std::clamp<Index>((hop + step / 2) / step, 1, hop / kMotionBlock)),
      most_blocks_(hop / kMotionBlock / spans_in_hop_ + 1),
      basis_(scene.model.samples / kMotionBlock, kBasis),
      products_(basis_.rows(), kBasis * kBasis),
      band_((scene.model.samples / hop * spans_in_hop_ + kBasis - 1) * width_ / kBasis, width_),
      knots_(band_.rows(), sides_) {
  add_parts(terms_, scene.illumination()), add_parts(terms_, slopes_);
  terms_.push_back(scene.root_weights());
  const Index whole = 2 * hop / kMotionBlock;
  span_starts_.assign(scene.model.samples / hop * spans_in_hop_ + 1, 0);
  for (Index b = 0; b < basis_.rows(); ++b) {
    const Index time =
        (2 * b + 1) * spans_in_hop_;  // of the block's middle, in spans times `whole`
    const double t = double(time % whole) / whole, s = 1 - t;
    const double own[] = {s * s * s / 6, 2.0 / 3 - t * t * (1 - t / 2),
                          2.0 / 3 - s * s * (1 - s / 2), t * t * t / 6};
    span_starts_[time / whole + 1] = b + 1;
    std::copy_n(own, kBasis, basis_[b]);
    for (Index pair = 0; pair < kBasis * kBasis; ++pair)
      products_[b][pair] = own[pair / kBasis] * own[pair % kBasis];
  }
  while (spans_.size() + 1 < span_starts_.size())
    spans_.push_back({{width_, width_}, {width_, sides_}, {width_, sides_}});
}

void Splines::sum_blocks(Index span, const RealRows& rows, Matrix& to) const {
  for (Index b = 0; b < blocks_in(span); ++b)
    real_products(rows, terms_, (first_block(span) + b) * kMotionBlock, kMotionBlock, to[b]);
}

void Splines::gains_in_blocks(Index span, const Matrix& unknowns, Matrix& to) const {
  ambc::multiply(1, from_row(basis_, first_block(span)), blocks_in(span), kBasis, unknowns[0],
                 nullptr, to[0], to.stride());
}

void Splines::slide() {
  std::rotate(spans_.begin(), spans_.begin() + spans_in_hop_, spans_.end());
  const Index old = scene_.model.samples - hop_, first = spans_.size() - spans_in_hop_;
  share_evenly(sides_, scene_.stretches.threads, [&](Index side, Index count) {
    for (; count--; ++side) slide_row(slopes_.part(side), old, hop_);
  });
  share_evenly(spans_in_hop_, scene_.stretches.threads,
               [&](Index span, Index count) { square(first + span, count); });
  factorise();
}

// Makes the slopes and the Gram matrices of new spans.
void Splines::square(Index first, Index count) {
  const Index terms = terms_.size(), stride = padded(terms);
  Matrix blocks(most_blocks_, terms * stride), pairs(kBasis * kBasis, blocks.stride());
  for (Index span = first; span < first + count; ++span) {
    const Index at = first_block(span) * kMotionBlock, n = blocks_in(span) * kMotionBlock;
    for (Index m = 0; m < slopes_.count; ++m) {
      const Row own = scene_.illumination()[m].from(at - kSlopeTaps / 2), to = slopes_[m].from(at);
      convolve(as_rows(to), own, kSlope, kSlopeTaps, n);
      scale(to, to, scene_.root_weights() + at, n);
    }
    sum_blocks(span, terms_, blocks);
    ambc::multiply(1, transposed(products_, first_block(span)), pairs.rows(), blocks_in(span),
                   blocks[0], nullptr, pairs[0], pairs.stride());
    for (Index pair = 0; pair < pairs.rows(); ++pair) {
      for (Index j = 0; j < terms; ++j)
        std::copy_n(pairs[pair] + j * stride, terms,
                    spans_[span].gram[pair / kBasis * terms + j] + pair % kBasis * terms);
    }
    spans_[span].taken.clear();
  }
}

void Splines::factorise() {
  const Index unknowns = band_.rows(), terms = terms_.size();
  band_.clear();
  for (std::size_t span = 0; span < spans_.size(); ++span) {
    for (Index i = 0; i < width_; ++i)
      for (Index j = i; j < width_; ++j) band_[span * terms + i][j - i] += spans_[span].gram[i][j];
  }
  double ridge = 1e-30;
  for (Index i = 0; i < unknowns; ++i) ridge += kRidge * band_[i][0] / unknowns;
  for (Index i = 0; i < unknowns; ++i) {
    double* const own = band_[i];
    const Index reach = std::min(width_ - i % terms, unknowns - i);
    own[0] = 1 / std::sqrt(std::max(own[0], 0.0) + ridge);  // the diagonal is kept as this
    for (Index j = 1; j < reach; ++j) own[j] *= own[0];
    for (Index j = 1; j < reach; ++j) {
      double* __restrict later = band_[i + j];
      for (Index k = j; k < reach; ++k) later[k - j] -= own[j] * own[k];
    }
  }
}

void Splines::solve() {
  const Index unknowns = band_.rows(), terms = terms_.size(), stride = knots_.stride();
  knots_.clear();
  for (std::size_t span = 0; span < spans_.size(); ++span)
    ambc::add_scaled(1, spans_[span].sums[0], width_ * stride, knots_[span * terms]);
  const auto later = [&](Index i) { return std::min(width_ - i % terms, unknowns - i) - 1; };
  for (Index i = 0; i < unknowns; ++i) {
    for (Index side = 0; side < sides_; ++side) knots_[i][side] *= band_[i][0];
    multiply_add(-1, transposed(band_, i, 1), later(i), 1, knots_[i], knots_[i + 1], stride,
                 sides_);
  }
  for (Index i = unknowns - 1; i >= 0; --i) {
    multiply_add(-1, from_row(band_, i, 1), 1, later(i), knots_[i + 1], knots_[i], stride, sides_);
    for (Index side = 0; side < sides_; ++side) knots_[i][side] *= band_[i][0];
  }
}

void Splines::take_out(Index first, Index count) {
  const Rows residual = scene_.residual();
  const Index stride = knots_.stride();
  Matrix change(width_, sides_), weighed(width_, sides_);
  Matrix gains(most_blocks_, terms_.size() * stride);
  Table<float> rounded(gains.rows(), gains.stride());
  for (Index span = first; span < first + count; ++span) {
    Span& own = spans_[span];
    const double* const fitted = knots_[span * terms_.size()];
    change.assign(own.taken), ambc::add_scaled(-1, fitted, width_ * stride, change[0]);
    ambc::multiply(1, from_row(own.gram), width_, width_, change[0], nullptr, weighed[0], stride,
                   sides_);
    const double values = blocks_in(span) * kMotionBlock * residual.count;
    if (ambc::dot(change, weighed, width_) < kNegligible * values * scene_.noise().variance)
      continue;
    gains_in_blocks(span, change, gains), convert(gains, rounded);
    for (Index b = 0; b < blocks_in(span); ++b)
      add_real_rows(residual, rounded[b], terms_, (first_block(span) + b) * kMotionBlock,
                    kMotionBlock);
    std::copy_n(fitted, width_ * stride, own.taken[0]);
  }
}

void Splines::refit() {
  RealRows residual;
  add_parts(residual, scene_.residual());
  const auto span_at = [&](Index sample) -> Index {
    const auto after = span_starts_.begin() + 1;
    return std::upper_bound(after, span_starts_.end(), sample / kMotionBlock) - after;
  };
  const auto [low, high] = scene_.take_changed();
  if (low >= high) return;
  const Index changed = span_at(low), stride = knots_.stride();
  const int threads = scene_.stretches.threads;
  share_evenly(span_at(high - 1) + 1 - changed, threads, [&](Index first, Index count) {
    Matrix blocks(most_blocks_, terms_.size() * stride);
    for (Index span = changed + first; count--; ++span) {
      Span& own = spans_[span];
      sum_blocks(span, residual, blocks);
      ambc::multiply(1, transposed(basis_, first_block(span)), kBasis, blocks_in(span), blocks[0],
                     nullptr, own.sums[0], blocks.stride());
      multiply_add(1, from_row(own.gram), width_, width_, own.taken[0], own.sums[0], stride,
                   sides_);
    }
  });
  solve();
  // Most of what changes lies in the last hop, so each thread gets a share of both ends.
  share_runs(spans_.size(), std::max<Index>(1, spans_in_hop_ / threads), threads,
             [&](Index first, Index count) { take_out(first, count); });
  scene_.residual_changed(), scene_.take_changed();
}

void Splines::read(Complex* paths) const {
  const Index stride = knots_.stride();
  Matrix gains(most_blocks_, terms_.size() * stride);
  for (Index span = 0; span < spans_in_hop_; ++span) {
    gains_in_blocks(span, spans_[span].taken, gains);
    for (Index b = 0; b < blocks_in(span); ++b) {
      for (Index side = 0; side < sides_ / 2; ++side) {
        for (Index term = 0; term < sides_ / 2; ++term)
          *paths++ = complex_product(gains[b], stride, side, term) / 2.0;
      }
    }
  }
}

}  // namespace ambc::receiver
