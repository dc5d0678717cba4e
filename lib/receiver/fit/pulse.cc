// What a sender's true pulse adds to the one that waveform.cc assumes. It shows in a strong LU,
// whose symbols all lie alike among the samples, since its clock is so near the AP's.
#include "receiver/fit/fit.h"
#include "receiver/waveform.h"

namespace ambc::receiver {
namespace {

constexpr Index kRinging = 12;  // samples on each side of a symbol
// The first step must explain this many times what it would by chance. Later ones are all taken,
// since the pulse has to follow each refit of the sender's start.
constexpr double kWorth = 8;

// Calls visit(mean, first sample, first tap, taps) for the part of each pulse in the window.
template <typename Visit>
void each_pulse(const Sender& sender, Index sps, Index samples, const Visit& visit) {
  const auto [first, stop] = symbols_within(sender, samples);
  for (Index n = first; n < stop; ++n) {
    const Index at = sender.pulse_start + n * sps, tap = std::max<Index>(0, -at);
    const Index taps = std::min(sps + 2 * kRinging, samples - at) - tap;
    if (taps > 0 && sender.sent(n) != 0.0f) visit(sender.sent(n), at + tap, tap, taps);
  }
}

// to += by from
void add_times(Row to, Index at, Sample by, Row from, Index first, Index count) {
  float* __restrict re = to.re + at, * __restrict im = to.im + at;
  for (Index j = 0; j < count; ++j) {
    re[j] += by.real() * from.re[first + j] - by.imag() * from.im[first + j];
    im[j] += by.real() * from.im[first + j] + by.imag() * from.re[first + j];
  }
}

Row parts_of(std::vector<float>& taps) { return {taps.data(), taps.data() + taps.size() / 2}; }

}  // namespace

void add_pulse(Sender& sender, Index sps, Index samples) {
  if (sender.pulse.empty()) return;
  each_pulse(sender, sps, samples, [&](Sample mean, Index at, Index tap, Index taps) {
    add_times(sender.waveform(), at, mean, parts_of(sender.pulse), tap, taps);
  });
}

void fit_pulse(Scene& scene, Sender& sender) {
  const Index sps = scene.model.sps;
  const Row matched = scene.scratch[0];
  float* const energies = scene.scratch[2].re;
  scene.match(sender, matched, scene.scratch[1], energies);
  if (sender.pulse.empty()) sender.pulse_start = std::lround(sender.start) - kRinging;
  // Random symbols are nearly orthogonal, so each tap is fitted on its own.
  const Index size = sps + 2 * kRinging;
  std::vector<float> step(2 * size), energy(size, 1e-30f);
  each_pulse(sender, sps, scene.model.samples, [&](Sample mean, Index at, Index tap, Index taps) {
    add_times(parts_of(step), tap, std::conj(mean), matched, at, taps);
    for (Index j = 0; j < taps; ++j) energy[tap + j] += std::norm(mean) * energies[at + j];
  });
  double explained = 0;
  for (Index j = 0; j < 2 * size; ++j) explained += step[j] * (step[j] / energy[j % size]);
  const double least = sender.pulse.empty() ? kWorth * size * scene.noise().variance : 0;
  if (!(explained > least && std::isfinite(explained))) return;
  sender.pulse.resize(step.size());
  for (std::size_t j = 0; j < step.size(); ++j) sender.pulse[j] += step[j] / energy[j % size];
  sender.symbols_changed();
}

}  // namespace ambc::receiver
