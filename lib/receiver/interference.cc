#include "receiver/interference.h"

#include <numeric>

#include "receiver/sender.h"

namespace ambc::receiver {
namespace {

// Slots that a power is the mean of. It is the lesser of the means that end and that begin at a
// slot, so that a burst does not reach beyond its edges.
constexpr Index kNear = 6;
// Each direction is taken to be free of bursts for this share of the time. Of steady noise, that
// quantile is the second share of the mean.
constexpr double kFreeShare = 0.15, kFreeLevel = 0.45;
// A slot's power counts as far as it exceeds this many times the steady one, which chance gives.
constexpr double kTolerated = 1;
// A direction with this share of an antenna's signal is that of a dead or a doubled antenna, and
// says nothing of the others' noise.
constexpr double kDeaf = 1e-3;
// The range of weights that single precision can apply.
constexpr double kLeastWeight = 1e-6;

// [antenna][slot], scaled so that white noise keeps its variance.
Small slot_sums(Rows signal, Index slots, Index sps) {
  Small sums(signal.count, slots);
  for (Index i = 0; i < signal.count; ++i) {
    const Row row = signal[i];
    for (Index slot = 0, k = 0; slot < slots; ++slot, k += sps)
      sums[i][slot] = Complex(std::accumulate(row.re + k, row.re + k + sps, 0.0f),
                              std::accumulate(row.im + k, row.im + k + sps, 0.0f)) /
                      std::sqrt(sps);
  }
  return sums;
}

// Takes the strongest direction out of `sums`, and returns it. `powers` gets each slot's along it.
Values take_strongest(Small& sums, std::vector<double>& powers) {
  const Index antennas = sums.rows(), slots = sums.columns();
  Small covariance(antennas, antennas);
  for (Index i = 0; i < antennas; ++i)
    for (Index j = 0; j < antennas; ++j) covariance[i][j] = dot(sums[i], sums[j], slots);
  const double size = std::sqrt(energy(covariance[0], covariance.size())) + 1e-300;
  for (Index i = 0; i < covariance.size(); ++i) covariance[0][i] /= size;
  Values direction(antennas);
  strongest_direction(covariance, direction);
  for (Index slot = 0; slot < slots; ++slot) {
    Complex along = 0;
    for (Index i = 0; i < antennas; ++i) along += std::conj(direction[i]) * sums[i][slot];
    for (Index i = 0; i < antennas; ++i) sums[i][slot] -= along * direction[i];
    powers[slot] = power(along);
  }
  return direction;
}

std::vector<double> smoothed(const std::vector<double>& powers) {
  const Index slots = powers.size();
  std::vector<double> near(slots);
  const auto mean_from = [&](Index first) {
    const auto begin = powers.begin() + std::clamp<Index>(first, 0, slots - kNear);
    return std::accumulate(begin, begin + kNear, 0.0) / kNear;
  };
  for (Index slot = 0; slot < slots; ++slot)
    near[slot] = std::min(mean_from(slot + 1 - kNear), mean_from(slot));
  return near;
}

double free_power(std::vector<double> powers) {
  const auto place = powers.begin() + Index(kFreeShare * powers.size());
  std::nth_element(powers.begin(), place, powers.end());
  return *place / kFreeLevel;
}

}  // namespace

Interference::Interference(Index antennas, Index samples, Index sps)
    : antennas_(antennas), samples_(samples), sps_(sps), cuts_(0, 0), scratch_(0, 0) {}

void Interference::measure(Rows signal, Rows arrived) {
  clear();
  const Index slots = samples_ / sps_;
  // Fewer slots cannot show a covariance, or a quantile.
  if (slots < std::max(8 * antennas_, 8 * kNear)) return;
  if (!cuts_.count) cuts_ = RowTable(antennas_, samples_), scratch_ = RowTable(1, samples_);
  Small sums = slot_sums(signal, slots, sps_);
  std::vector<Values> found;
  std::vector<std::vector<double>> powers(antennas_, std::vector<double>(slots));
  std::vector<double> steady;
  for (std::vector<double>& own : powers) {
    found.push_back(take_strongest(sums, own));
    steady.push_back(free_power(own = smoothed(own)));
  }
  noise_ = HUGE_VAL;
  for (Index j = 0; j < antennas_; ++j) {
    const Row along =
        take({{found[j].begin(), found[j].end()}, {}, {}, 0}, arrived, blocks(samples_));
    if (inner_product(along, along, blocks(samples_)).real() > kDeaf * samples_ / antennas_)
      noise_ = std::min(noise_, steady[j]);
  }
  if (!(noise_ > 0 && noise_ < HUGE_VAL)) return;

  for (Index j = 0; j < antennas_; ++j) {
    Direction direction{{found[j].begin(), found[j].end()}, cuts_[j].re, cuts_[j].im, 0};
    double excess = 0;
    for (Index slot = 0; slot < slots; ++slot) {
      const double own = std::max({noise_, steady[j], powers[j][slot] - kTolerated * steady[j]});
      const double weight = std::max(noise_ / own, kLeastWeight);
      const Index count = slot + 1 < slots ? sps_ : blocks(samples_) - slot * sps_;
      std::fill_n(direction.cut + slot * sps_, count, 1 - weight);
      std::fill_n(direction.root_cut + slot * sps_, count, 1 - std::sqrt(weight));
      direction.most = std::max(direction.most, weight), excess += (own - noise_) / slots;
    }
    if (excess > noise_ / 2) directions_.push_back(direction), power_ += excess / antennas_;
  }
}

Sample Interference::part(const Direction& direction, const Sample* antennas) {
  Sample sum = 0;
  for (Sample each : direction.along) sum += std::conj(each) * *antennas++;
  return sum;
}

Row Interference::take(const Direction& direction, Rows signal, Index n) const {
  Sample gains[kMostAntennas];
  for (Index i = 0; i < antennas_; ++i) gains[i] = std::conj(direction.along[i]);
  combine(scratch_[0], gains, signal, false, n);
  return scratch_[0];
}

void Interference::give(const Direction& direction, float gain, Rows to, Index n) const {
  for (Index i = 0; i < antennas_; ++i) {
    const Sample by = gain * direction.along[i];
    combine(to[i], &by, scratch_, true, n);
  }
}

void Interference::weigh(Rows to, Rows from, Index n, bool root) const {
  for (const Direction& direction : directions_) {
    const Row along = take(direction, from, n);
    scale(along, along, root ? direction.root_cut : direction.cut, n);
    give(direction, -1, to, n);
  }
}

void Interference::restore(Rows signal, Index n) const {
  for (const Direction& direction : directions_)
    take(direction, signal, n), give(direction, 1 / direction.most - 1, signal, n);
}

void Interference::restore(Small& steps, double most) const {
  for (const Direction& direction : directions_) {
    const double gain = std::min(1 / direction.most, most) - 1;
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
