// The fits of what is not a sender: motion, and the noise with its phase noise.
#include "common/real_rows.h"
#include "receiver/fit/fit.h"
#include "receiver/metric.h"

namespace ambc::receiver {
namespace {

// A polynomial counts once it explains this many times what chance would.
constexpr double kMotionChance = 2;
constexpr int kMostMotionSteps = 4;
// A step that is smaller, in units of the fit's own error, is the last.
constexpr double kLastMotionStep = 2;
// Standard deviations by which the error along the phase noise's direction must exceed that across.
constexpr double kPhaseSigmas = 4;
// Of the signals' unit of power: single precision's rounding, with a radio's leak and without it.
constexpr double kLeastNoiseUnderLeak = 1e-13, kLeastNoise = 1e-7;
// Far more than any window that fits.
constexpr double kMostNoise = 1e15;
// The least share of the noise that a fit is taken to leave in the residual.
constexpr double kLeastSpare = 0.25;

}  // namespace

double Fit::motion(double chance) {
  const Index antennas = scene_.model.antennas, count = scene_.fitted_terms(), n = scene_.length();
  const Cholesky& factor = scene_.motion_factor();
  const Rows residual = scene_.discounted(), terms = scene_.motion_terms().some(0, count);
  motion_ = scene_.motion();
  const Rows trusted = scene_.trust() ? scene_.scratch.some(0, antennas) : residual;
  for (Index i = 0; i < antennas && scene_.trust(); ++i)
    scale(trusted[i], residual[i], scene_.trust(), n);
  all_products(trusted, terms, free_, n);  // it becomes the whitened step
  for (Index i = 0; i < antennas; ++i) {
    factor.solve(free_[i]), factor.whiten(motion_.gains[i]);
    for (Index j = 0; j < count; ++j) free_[i][j] *= step_gain();
  }
  scene_.interference().restore(free_, kMostRestored);

  // Whitened in this order, each polynomial's gains are what it adds to the earlier ones.
  const double least = kMotionChance * (antennas * antennas + 1) * chance;
  const Small& leak = scene_.leak();
  if (count > scene_.constant_terms()) motion_.order = 0;
  for (Index first = scene_.constant_terms(), order = 1; first < count;
       first += antennas, ++order) {
    double worth = 0, common = 0;
    for (Index i = 0; i < antennas; ++i) {
      for (Index m = 0; m < antennas; ++m) {
        const Complex gain = motion_.gains[i][first + m] + free_[i][first + m];
        worth += power(gain), common += (gain * std::conj(leak[i][m])).imag();
      }
    }
    // Slow phase noise rotates the whole leak as one. The discount deals with that at less cost.
    if (scene_.noise().phase_ratio)
      worth -= common * common / (energy(leak[0], leak.size()) + 1e-300);
    const double dropped = worth > least ? std::pow(least / worth, 2) : 1;
    if (worth > least) motion_.order = order;
    for (Index i = 0; i < antennas; ++i)
      for (Index j = first; j < first + antennas; ++j)
        free_[i][j] -= dropped * (motion_.gains[i][j] + free_[i][j]);
  }

  for (Index i = 0; i < antennas; ++i) {
    for (Index j = 0; j < count; ++j) motion_.gains[i][j] += free_[i][j];
    factor.unwhiten(motion_.gains[i]);
  }
  scene_.set_motion(motion_);
  return energy(free_[0], free_.size());
}

double Fit::sides_across(Index first, Index stop) const {
  const Index antennas = scene_.model.antennas, n = blocks(stop);
  if (!scene_.interference()) return 2 * antennas - 1;
  float* const lost = scene_.scratch.part(0);
  std::fill_n(lost, n, 0.0f);
  for (Index i = 0; i < antennas; ++i) add_power(lost, scene_.phase_direction()[i], nullptr, n);
  double sides = 0;
  for (Index k = first; k < stop; ++k) {
    sides += 2 * antennas - lost[k];
    for (const auto& direction : scene_.interference().directions()) sides -= 2 * direction.cut[k];
  }
  return std::max(sides / (stop - first), 1e-6);
}

// Where symbols are uncertain, their expected values take up some of the noise, and wrong ones add
// to it. With the trust t, the sum of t^2 |error|^2 over that of t^3 makes up for the first, to
// first order, and leaves out the second.
void Fit::noise(Index first, Index stop) {
  const Model& model = scene_.model;
  const Index n = blocks(stop), sides = 2 * model.antennas;
  const double counted = sides_across(first, stop);
  const Rows residual = scene_.residual();
  const Index end = std::min(stop, model.in_step() ? n : model.samples);
  double share = 1;
  // The real part is the power across the phase noise's direction, and the imaginary that along it.
  const Complex powers = scene_.stretches.add_up(n, [&](const Stretch& own) {
    const Rows across = scene_.scratch.some(0, model.antennas).from(own.spare);
    const Row along = scene_.scratch[model.antennas].from(own.spare);
    project(across, along.re, residual.from(own.at), scene_.phase_direction().from(own.at), own.n);
    scene_.interference().weigh(across, residual.from(own.at), own.at, own.n);
    if (const float* trust = scene_.trust()) {  // only on slots, which are one stretch
      for (Index i = 0; i < model.antennas; ++i) scale(across[i], across[i], trust, n);
      for (Index k = 0; k < n; ++k)
        along.re[k] *= trust[k], along.im[k] = trust[k] * trust[k] * trust[k];
      share = sum(along.im, n) / n;
    }
    const auto power = [&](const float* row) {
      return moving_power(row, model.noise_span(), std::max<Index>(0, first - own.at),
                          std::min(end - own.at, own.n));
    };
    double others = 0;
    for (Index side = 0; side < sides; ++side) others += power(across.part(side));
    return Complex(others, power(along.re)) * (double(own.n) / n);
  });
  const double spare = std::max(kLeastSpare, 1 - scene_.unknowns() / scene_.observations());
  const Complex variances = powers / (model.noise_span() * share * spare);
  const double others = variances.real(), phase = variances.imag(), each = others / counted;

  const double slots = share * (stop - first) / model.noise_span();
  const double chance = kPhaseSigmas * std::sqrt(2.0 * sides / (sides - 1) / slots);
  const double least = model.from_radio ? kLeastNoiseUnderLeak : kLeastNoise;
  Noise noise{2 * (others + phase) / (counted + 1) + least};
  if (model.from_radio && phase > (1 + chance) * each) {
    noise.variance = 2 * each + least, noise.phase_power = (phase - each) / scene_.phase_weight();
    noise.phase_ratio =
        2 * noise.phase_power / (scene_.mean_total_power() * noise.variance + 1e-300);
  }
  noise.fit_error = scene_.unknowns() / scene_.observations();
  const bool usable = noise.variance + noise.phase_power + scene_.mean_total_power() < kMostNoise;
  scene_.set_noise(usable ? noise : Noise{HUGE_VAL});
}

double Fit::all() {
  double change = 0;
  scene_.weigh_variances();
  for (Sender* each : scene_.senders()) change += sender(*each);
  if (scene_.model.wideband) return change / (scene_.noise().variance * scene_.unknowns());
  for (Sender* each : scene_.senders())
    if (each->id.is_lu() && !scene_.model.in_step()) fit_pulse(scene_, *each);
  // Motion can be far stronger than any sender, and under the discount one step is not exact.
  const double noise_var = scene_.noise().variance,
               enough = kLastMotionStep * noise_var * scene_.unknowns();
  for (int step = 0; step < kMostMotionSteps; ++step) {
    const double own = motion(noise_var);
    change += own;
    if (own < enough || !(scene_.noise().phase_ratio || scene_.interference())) break;
  }
  if (scene_.interference() && scene_.reach() == scene_.model.samples)
    scene_.measure_interference();
  noise();
  return change / (scene_.noise().variance * scene_.unknowns());
}

}  // namespace ambc::receiver
