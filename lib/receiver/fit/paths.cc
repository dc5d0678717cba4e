// The fit of a sender's path: least squares, and then the nearest matrix of rank one.
//
// "Nearest" is by the energy of the signal, so the path is first whitened by its sources' Gram
// matrix. The best matrix of rank one is then its projection on the strongest direction among the
// antennas (C. Eckart and G. Young, 1936).
#include "common/real_rows.h"
#include "receiver/fit/fit.h"

namespace ambc::receiver {

// `shrinking` gets what the symbols' variance takes from the slope, along the path's antennas.
void Fit::slope_by_samples(Sender& sender, Complex* shrinking) {
  const Rows residual = scene_.discounted(), sources = scene_.sources(sender);
  const Index count = sources.count, n = scene_.length();
  const Rows terms = scene_.scratch.some(0, count);
  const Row weighted = scene_.scratch[count];
  float *const power = scene_.scratch[count + 1].re, *const variance = scene_.scratch[count + 1].im;
  const float* const trust = scene_.trust();

  Row waveform = scene_.waveform(sender);
  const bool uncertain = sender.has_variance && sender.has_path();
  uncertain ? std::copy_n(sender.variance(), n, power) : std::fill_n(power, n, 0.0f);
  if (trust) scale({power, variance}, {power, power}, trust, n);
  add_power(power, waveform, trust, n);
  if (trust) scale(weighted, waveform, trust, n), waveform = weighted;
  for (Index j = 0; j < count; ++j) multiply(terms[j], 1, sources[j], waveform, false, n);
  all_products(residual, terms, free_, n), gram_.reset(count, count);
  for (Index j = 0; j < count; ++j) {
    scale(weighted, sources[j], power, n);
    inner_products(weighted, sources.some(0, j + 1), gram_[j], n);
  }
  scene_.interference().restore(free_, kMostRestored);
  if (!uncertain) return;
  scale(weighted, sender.illumination(), trust ? variance : sender.variance(), n);
  inner_products(weighted, sources, shrinking, n);
}

void Fit::slope_by_pairs(const Sender& sender) {
  const SlotPairs& pairs = scene_.pairs;
  const double power = pairs.slope(sender, free_);
  gram_ = pairs.gram;
  for (Index i = 0; i < gram_.size(); ++i) gram_[0][i] *= power;
  const Index covered = blocks(pairs.run.start + pairs.run.count * pairs.run.period);
  scene_.interference().restore(free_, kMostRestoredInBurst,
                                std::clamp(covered, kBlock, scene_.length()));
}

void Fit::free_path(Sender& sender) {
  Complex present[kMostSources] = {}, shrinking[kMostSources] = {};
  scene_.model.wideband ? slope_by_pairs(sender) : slope_by_samples(sender, shrinking);
  const Index antennas = free_.rows(), count = free_.columns();
  factor_.factorise(gram_);
  std::copy(sender.from_sources.begin(), sender.from_sources.end(), present);
  factor_.whiten(present), factor_.solve(shrinking);
  const double gain = step_gain();
  for (Index i = 0; i < antennas; ++i) {
    factor_.solve(free_[i]);
    for (Index j = 0; j < count; ++j)
      free_[i][j] =
          gain * free_[i][j] + Complex(sender.to_antennas[i]) * (present[j] - shrinking[j]);
  }
}

double Fit::path(Sender& sender) {
  free_path(sender);
  const Index antennas = free_.rows(), count = free_.columns();
  direction_.assign(antennas, 0);
  if (sender.has_path()) direction_.assign(sender.to_antennas.begin(), sender.to_antennas.end());
  strongest_direction(free_, direction_);

  Complex before[kMostSources] = {}, after[kMostSources] = {}, overlap = 0;
  std::copy(sender.from_sources.begin(), sender.from_sources.end(), before);
  factor_.whiten(before);
  for (Index i = 0; i < antennas; ++i) {
    overlap += std::conj(Complex(sender.to_antennas[i])) * direction_[i];
    for (Index j = 0; j < count; ++j) after[j] += std::conj(direction_[i]) * free_[i][j];
  }
  // The change's parts along the old direction and across it.
  double change = std::max(0.0, 1 - power(overlap)) * energy(after, count);
  for (Index j = 0; j < count; ++j) change += power(overlap * after[j] - before[j]);

  factor_.unwhiten(after);
  sender.to_antennas.assign(direction_.begin(), direction_.end());
  sender.from_sources.assign(after, after + count);
  sender.path_changed();
  return change;
}

Fit::Level Fit::level(Sender& sender) {
  free_path(sender);
  const Index antennas = free_.rows(), count = free_.columns();
  const Index first = sender.id.is_lu() ? 0 : count - antennas;  // a tag's is that from the AP
  Level level{0, 0};
  for (Index i = 0; i < antennas; ++i) {
    factor_.unwhiten(free_[i]);
    level.power += energy(free_[i] + first, count - first) / antennas;
  }
  // Phase noise can hide half of a sender's signal.
  const double noise = scene_.noise().variance * (scene_.noise().phase_ratio ? 2 : 1);
  for (Index j = first; j < count; ++j) level.floor += noise / (gram_[j][j].real() + 1e-30);
  return level;
}

}  // namespace ambc::receiver
