#include "receiver/interference.h"

#include <numeric>

#include "receiver/sender.h"

namespace ambc::receiver {
namespace {

// Slots that a power is the mean of. It is the lesser of the means that end and that begin at a
// slot, so that a burst does not reach beyond its edges.
constexpr Index kNear = 6;
// Each direction is taken to be free of bursts for this share of the time. Of steady noise, that
// quantile lies so many standard deviations under the mean.
constexpr double kFreeShare = 0.15, kFreeSigmas = 1.35;
// The quantile takes only some of the slots, but at least so many.
constexpr Index kRanked = 2048;
// A slot's power counts as far as it exceeds this many times the steady one, which chance gives.
constexpr double kTolerated = 1;
// A direction with this share of an antenna's signal is that of a dead or a doubled antenna, and
// says nothing of the others' noise.
constexpr double kDeaf = 1e-3;
// The share of its mean power below which the AP has paused.
constexpr double kPaused = 0.1;
// The range of weights that single precision can apply.
constexpr double kLeastWeight = 1e-6;

// Scaled so that white noise keeps its variance.
void sum_slots(Rows to, Rows signal, Index count, Index sps) {
  for (Index part = 0; part < 2 * signal.count; ++part)
    sum_runs(to.part(part), signal.part(part), count, sps);
  for (Index i = 0; sps > 1 && i < to.count; ++i)
    mirror(to[i], to[i], 1 / std::sqrt(sps), 0, blocks(count));
}

std::vector<double> smoothed(const std::vector<double>& powers) {
  const Index slots = powers.size();
  std::vector<double> near(slots), means(slots - kNear + 1);
  for (std::size_t first = 0; first < means.size(); ++first)
    means[first] = std::accumulate(&powers[first], &powers[first] + kNear, 0.0) * (1.0 / kNear);
  for (Index slot = 0; slot < slots; ++slot)
    near[slot] =
        std::min(means[std::max<Index>(0, slot + 1 - kNear)], means[std::min(slot, slots - kNear)]);
  return near;
}

// The slots near which all that arrives keeps its `powers`. Elsewhere samples are missing or the AP
// pauses, and with it much of the noise.
std::vector<Index> lit_slots(const float* powers, Index slots, Index span) {
  std::vector<float> sums(slots);
  sum_runs(sums.data(), powers, slots, span);
  const double least =
      kPaused * std::accumulate(sums.begin(), sums.end(), 0.0) / std::max<Index>(1, slots);
  std::vector<Index> lit;
  for (Index slot = 0, run = 0; slot < slots; ++slot) {
    run = sums[slot] > least ? run + 1 : 0;
    if (run >= 2 * kNear - 1) lit.push_back(slot + 1 - kNear);
  }
  return lit;
}

// Of powers that are each the mean of so many `terms`, in the `lit` slots if there are any.
double free_power(const std::vector<double>& powers, Index terms, const std::vector<Index>& lit) {
  const Index count = lit.empty() ? powers.size() : lit.size(),
              every = std::max<Index>(1, count / kRanked);
  std::vector<double> some;
  for (Index i = 0; i < count; i += every) some.push_back(powers[lit.empty() ? i : lit[i]]);
  const auto place = some.begin() + Index(kFreeShare * some.size());
  std::nth_element(some.begin(), place, some.end());
  return *place / (1 - kFreeSigmas / std::sqrt(terms));
}

}  // namespace

Interference::Interference(Index antennas, Index samples, Index sps, bool wideband)
    : antennas_(antennas),
      samples_(samples),
      sps_(sps),
      each_(wideband ? kBlock : 1),
      sums_(0, 0),
      cuts_(0, 0),
      scratch_(0, 0) {}

Interference::Direction Interference::take_strongest(std::vector<double>& powers) {
  const Index n = blocks(samples_ / sps_);
  Small covariance(antennas_, antennas_);
  for (Index i = 0; i < antennas_; ++i) inner_products(sums_[i], sums_, covariance[i], n);
  const double size = std::sqrt(energy(covariance[0], covariance.size())) + 1e-300;
  for (Index i = 0; i < covariance.size(); ++i) covariance[0][i] /= size;
  Values strongest(antennas_);
  strongest_direction(covariance, strongest);
  const Direction direction{{strongest.begin(), strongest.end()}, {}, {}, 0};
  const Row along = take(direction, sums_, 0, n);
  give(direction, -1, sums_, 0, n);
  std::fill_n(scratch_[1].re, n, 0.0f);
  add_power(scratch_[1].re, along, nullptr, n);
  float* const sums = scratch_[1].im;
  sum_runs(sums, scratch_[1].re, powers.size(), each_);
  for (std::size_t slot = 0; slot < powers.size(); ++slot) powers[slot] = sums[slot] / each_;
  return direction;
}

void Interference::advance(Index samples) {
  for (Direction& direction : directions_) direction.cut += samples, direction.root_cut += samples;
}

void Interference::measure(Rows signal, Rows arrived, const float* arrived_power, bool bursts,
                           Index counted) {
  clear();
  const Index span = sps_ * each_, slots = samples_ / span;
  // Fewer slots cannot show a covariance, or a quantile.
  if (slots < std::max(8 * antennas_, 8 * kNear)) return;
  if (!cuts_.count) {
    sums_ = RowTable(antennas_, samples_ / sps_);
    cuts_ = RowTable(antennas_, samples_), scratch_ = RowTable(2, samples_);
  }
  sum_slots(sums_, signal, samples_ / sps_, sps_);
  const std::vector<Index> lit = lit_slots(arrived_power, each_ > 1 ? slots : 0, span);
  std::vector<Direction> found;
  std::vector<std::vector<double>> powers(antennas_, std::vector<double>(slots));
  std::vector<double> steady;
  noise_ = HUGE_VAL;
  for (std::vector<double>& own : powers) {
    found.push_back(take_strongest(own));
    steady.push_back(free_power(own = smoothed(own), kNear * each_, lit));
    const Row along = take(found.back(), arrived, 0, blocks(samples_));
    if (inner_product(along, along, blocks(samples_)).real() > kDeaf * samples_ / antennas_)
      noise_ = std::min(noise_, steady.back());
  }
  if (!(noise_ > 0 && noise_ < HUGE_VAL)) return;

  for (Index j = 0; j < antennas_; ++j) {
    const double least = std::max(noise_, steady[j]);
    for (double& power : powers[j])
      power = std::max(least, bursts * power - kTolerated * steady[j]);
    const Index some = std::clamp<Index>(counted / span, 1, slots);
    const double excess = std::accumulate(&powers[j][0], &powers[j][0] + some, 0.0) / some - noise_;
    if (excess <= noise_ / 2) continue;
    Direction direction{found[j].along, cuts_[j].re, cuts_[j].im, 0};
    for (Index slot = 0; slot < slots; ++slot) {
      const double weight = std::max(noise_ / powers[j][slot], kLeastWeight);
      const Index count = slot + 1 < slots ? span : blocks(samples_) - slot * span;
      std::fill_n(direction.cut + slot * span, count, 1 - weight);
      std::fill_n(direction.root_cut + slot * span, count, 1 - std::sqrt(weight));
      direction.most = std::max(direction.most, weight);
    }
    directions_.push_back(direction), power_ += excess / antennas_;
  }
}

Sample Interference::part(const Direction& direction, const Sample* antennas) {
  Sample sum = 0;
  for (Sample each : direction.along) sum += std::conj(each) * *antennas++;
  return sum;
}

Row Interference::take(const Direction& direction, Rows signal, Index at, Index n) const {
  Sample gains[kMostAntennas];
  for (Index i = 0; i < antennas_; ++i) gains[i] = std::conj(direction.along[i]);
  combine(scratch_[0].from(at), gains, signal, false, n);
  return scratch_[0].from(at);
}

void Interference::give(const Direction& direction, float gain, Rows to, Index at, Index n) const {
  for (Index i = 0; i < antennas_; ++i) {
    const Sample by = gain * direction.along[i];
    combine(to[i], &by, scratch_.some(0, 1).from(at), true, n);
  }
}

void Interference::weigh(Rows to, Rows from, Index at, Index n, bool root) const {
  for (const Direction& direction : directions_) {
    const Row along = take(direction, from, at, n);
    scale(along, along, (root ? direction.root_cut : direction.cut) + at, n);
    give(direction, -1, to, at, n);
  }
}

void Interference::restore(Rows signal, Index at, Index n) const {
  for (const Direction& direction : directions_)
    take(direction, signal, at, n), give(direction, 1 / direction.most - 1, signal, at, n);
}

void Interference::restore(Small& steps, double most, Index n) const {
  for (const Direction& direction : directions_) {
    const double weight = n ? 1 - sum(direction.cut, n) / n : direction.most;
    const double gain = std::min(1 / std::max(weight, kLeastWeight), most) - 1;
    for (Index j = 0; j < steps.columns(); ++j) {
      Complex along = 0;
      for (Index i = 0; i < antennas_; ++i)
        along += std::conj(Complex(direction.along[i])) * steps[i][j];
      for (Index i = 0; i < antennas_; ++i)
        steps[i][j] += gain * along * Complex(direction.along[i]);
    }
  }
}

}  // namespace ambc::receiver
