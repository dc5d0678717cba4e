#include "receiver/acquire/preambles.h"

#include <map>

#include "receiver/acquire/sliding.h"

namespace ambc::receiver {
namespace {

constexpr Index kPieces = 4;  // in a slot
// Slots by which neighbouring clocks differ over the whole preamble.
constexpr double kClockStep = 0.4;
// Of so many clocks, the coarse pass takes the middle one. It moves the preamble's halves apart by
// a slot more than the one before.
constexpr Index kCoarseEvery = 5;
// Slots that share a whitening, and those on each side of them that its covariance covers too.
constexpr Index kWhitened = 64, kAround = 64;
// Standard deviations of the threshold: one start and clock in 300,000 passes by chance.
constexpr double kSigmas = 4.5;
// The same for the coarse pass, which may miss three tenths of a preamble's power.
constexpr double kCoarseSigmas = 3.05;
// Variances are even if their squared mean is this share of their mean square.
constexpr double kEven = 0.7;
// Slots within which only the best start counts.
constexpr Index kApart = 6;

// What a sum of chi-squared terms exceeds so rarely, if their variances have this sum and this sum
// of squares (E. B. Wilson and M. M. Hilferty, 1931).
double threshold(double sum, double squares, double sigmas) {
  const double spread = 2 * squares / (9 * sum * sum + 1e-300);
  const double level = sum * std::pow(1 - spread + sigmas * std::sqrt(spread), 3);
  return level > 1e-3 ? level : HUGE_VAL;
}

}  // namespace

Preambles::Preambles(const BurstFormat& format, Scene& scene)
    : scene_(scene),
      sides_(2 * format.antennas * format.antennas),
      length_(format.preamble_len),
      reach_(std::ceil(kPieces * length_ * (1 + format.clock_range) / 2) + 1 + kStartsAtOnce / 2),
      piece_(double(format.sps) / kPieces),
      running_(scene.model.samples / piece_ + 4 + 2 * kStartsAtOnce, sides_) {
  const Index steps = std::ceil(format.clock_range * length_ / kClockStep);
  for (Index step = -steps; step <= steps; ++step) {
    const double stretch = 1 + format.clock_range * step / std::max<Index>(1, steps);
    Shape& shape = shapes_.emplace_back(Shape{format.sps * stretch, {}});
    std::map<Index, double> gains[2];
    for (Index n = 0; n < length_; ++n) {
      const double sign = (format.known[n] / format.known[0]).real() / std::sqrt(length_ * stretch);
      for (Index side : {0, 1})
        gains[2 * n / length_][std::lround(kPieces * stretch * (n + side - length_ / 2.0))] +=
            side ? sign : -sign;
    }
    for (Index half : {0, 1}) {
      Edges& own = shape.halves[half];
      for (const auto [edge, gain] : gains[half])
        if (std::abs(gain) > 1e-9) own.places.push_back(edge), own.gains.emplace_back(gain);
    }
  }
  for (std::size_t each = 0; each < shapes_.size(); each += kCoarseEvery) {
    Shape& shape =
        coarse_.emplace_back(shapes_[std::min(each + kCoarseEvery / 2, shapes_.size() - 1)]);
    for (Index& place : shape.halves[1].places) --place;
  }
}

void Preambles::whiten_blocks(Index block, Index blocks, Index count, double loading) {
  const Matrix& pieces = scene_.pairs.sums;
  const Index stride = pieces.stride(), halves = (count - 2) / 2;  // slots at every other piece
  const auto first_near = [](Index block) {
    return std::max<Index>(0, 2 * (block * kWhitened - kAround));
  };
  const auto stop_near = [&](Index block) {
    return std::min(halves, 2 * ((block + 1) * kWhitened + kAround));
  };
  const Index lowest = first_near(block);
  Matrix slots(stop_near(block + blocks - 1) - lowest, sides_), white(kPieces * kWhitened, sides_);
  Matrix covariance(sides_, sides_), factor(sides_, sides_), root(sides_, sides_);
  for (Index n = 0; n < slots.rows(); ++n) {
    const double* const own = pieces[2 * (lowest + n)];
    double* __restrict const to = slots[n];
    for (Index i = 0; i < stride; ++i)
      to[i] = own[i] + own[stride + i] + own[2 * stride + i] + own[3 * stride + i];
  }
  for (; blocks--; ++block) {
    const Index first = block * kPieces * kWhitened, size = std::min(white.rows(), count - first);
    covariance_of(slots, first_near(block) - lowest, stop_near(block) - first_near(block),
                  covariance);
    const double norm = squared_norm(covariance, sides_), load = loading * std::sqrt(norm) + 1e-20;
    double trace = 0;
    for (Index i = 0; i < sides_; ++i) trace += covariance[i][i], covariance[i][i] += load;
    root.clear();
    if (factorise(covariance, factor)) invert_factor(factor, root);
    // The whitened covariance is 1 - load root root^T.
    Matrix& product = factor;
    for (Index i = 0; i < sides_; ++i)
      for (Index j = 0; j < sides_; ++j) covariance[i][j] = j < i ? 0 : root[j][i];
    ambc::multiply(load, transposed(covariance), sides_, sides_, covariance[0], nullptr, product[0],
                   stride);
    double lost = 0;
    for (Index i = 0; i < sides_; ++i) lost += product[i][i];
    const double kept = sides_ - lost, squares = sides_ - 2 * lost + squared_norm(product, sides_);
    levels_[block] = {threshold(kept, squares, kCoarseSigmas), threshold(kept, squares, kSigmas),
                      trace * trace >= kEven * sides_ * norm};

    ambc::multiply(1, from_row(pieces, first), size, sides_, covariance[0], nullptr, white[0],
                   stride);
    std::copy_n(white[0], size * stride, running_[first + 1]);
  }
}

void Preambles::whiten(Index count, double loading) {
  levels_.resize((count - 1) / (kPieces * kWhitened) + 1);
  share_evenly(levels_.size(), scene_.stretches.threads,
               [&](Index first, Index blocks) { whiten_blocks(first, blocks, count, loading); });
  accumulate_rows(running_, count + 1);
}

std::pair<double, double> Preambles::uneven() const {
  std::pair<double, double> samples{HUGE_VAL, -HUGE_VAL};
  for (std::size_t block = 0; block < levels_.size(); ++block) {
    const double first = (skipped_ + block * kPieces * kWhitened) * piece_;
    if (!levels_[block].is_even)
      samples = {std::min(samples.first, first), first + kPieces * kWhitened * piece_};
  }
  return samples;
}

void Preambles::correlate(Index middle, Index count, float* best, Index* shapes) const {
  constexpr Index kCached = 128;  // starts whose sums stay in the nearest caches for all clocks
  Table<float> scores(coarse_.size(), kCached);
  for (Index at = 0; at < count; at += kCached) {
    const Index some = std::min(kCached, count - at), first = middle + 2 * at;
    float most[kCached] = {};
    for (Index row = 0; row < scores.rows(); ++row) {
      correlate_rows(scores[row], running_, first, coarse_[row].halves, 2, /*slips=*/true, some);
      std::transform(most, most + kCached, scores[row], most,
                     [](float a, float b) { return a > b ? a : b; });
    }
    for (Index k = 0; k < some; ++k) {
      const double level = levels_[(first + 2 * k) / (kPieces * kWhitened)].coarse;
      if (!(most[k] > level)) continue;
      Index row = 0;
      while (scores[row][k] != most[k]) ++row;
      best[at + k] = most[k] / level, shapes[at + k] = kCoarseEvery * row + kCoarseEvery / 2;
    }
  }
}

Candidate Preambles::refine(Index middle, Index shape) const {
  const Index first = middle - kStartsAtOnce / 2;
  Candidate best{{0, 1}, 0};
  for (Index each = std::max<Index>(0, shape - 3);
       each < std::min<Index>(shapes_.size(), shape + 4); ++each) {
    const Shape& own = shapes_[each];
    float scores[kStartsAtOnce];
    correlate_rows(scores, running_, first, own.halves, 1, /*slips=*/false, kStartsAtOnce);
    const Index k = std::max_element(scores, scores + kStartsAtOnce) - scores;
    if (scores[k] > best.score)
      best = {{(skipped_ + first + k) * piece_ - own.period * length_ / 2, own.period}, scores[k]};
  }
  best.score /= levels_[middle / (kPieces * kWhitened)].fine;
  return best;
}

std::vector<Candidate> Preambles::find(Index first, Index stop, double loading) {
  const Index samples = scene_.reach();
  // On one grid, on which the pieces are whole vectors where they can be.
  const Index skipped = skipped_ = std::max<Index>(0, first / piece_ - kPieces * kAround);
  const Index before = first / piece_ - skipped;
  const Index count =
      std::min<Index>(samples / piece_, stop / piece_ + 2 * reach_ + kPieces * kAround) - skipped;
  // Of the preambles' middles, at every other piece.
  const Index low = before + reach_;
  const Index size = (std::min<Index>(count - reach_, stop / piece_ - skipped + reach_) - low) / 2;
  if (levels_.clear(); size <= 0) return {};
  scene_.pairs.sum_residual(scene_, {skipped * piece_, piece_, count, samples});
  whiten(count, loading);

  std::vector<float> best(size);
  std::vector<Index> shapes(size);
  share_evenly(size, scene_.stretches.threads, [&](Index first, Index some) {
    correlate(low + 2 * first, some, &best[first], &shapes[first]);
  });

  std::vector<Index> peaks;
  constexpr Index kNear = kPieces * kApart / 2;
  for (Index k = 0; k < size; ++k) {
    const auto near = best.begin() + std::max<Index>(0, k - kNear);
    if (best[k] &&
        std::max_element(near, best.begin() + std::min(size, k + kNear)) == best.begin() + k)
      peaks.push_back(k);
  }
  std::vector<Candidate> found(peaks.size());
  share_evenly(peaks.size(), scene_.stretches.threads, [&](Index each, Index some) {
    for (; some--; ++each) found[each] = refine(low + 2 * peaks[each], shapes[peaks[each]]);
  });
  found.erase(std::remove_if(found.begin(), found.end(), [](auto& a) { return !(a.score > 1); }),
              found.end());
  std::stable_sort(found.begin(), found.end(), [](auto& a, auto& b) { return a.score > b.score; });
  return found;
}

}  // namespace ambc::receiver
