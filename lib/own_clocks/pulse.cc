// What a sender's true pulse adds to the one that edges.cc assumes. It shows in a strong LU, whose
// symbols all lie alike among the samples, since its clock is so near the AP's.
#include "own_clocks/edges.h"

namespace ambc::own_clocks {
namespace {

constexpr Index kRinging = 12;  // samples on each side of a symbol
// The first step must explain this many times what it would by chance. Later ones are all taken,
// since the pulse has to follow each refit of the sender's start.
constexpr double kWorth = 8;

// Calls visit(mean, first sample, first tap, taps) for the part of each pulse in the window.
template <typename Visit>
void each_pulse(const Component& sender, Index sps, Index samples, const Visit& visit) {
  const auto [first, stop] = sender.within(samples);
  for (Index n = first; n < stop; ++n) {
    const Index at = sender.pulse_start + n * sps, tap = std::max<Index>(0, -at);
    const Index taps = std::min(sps + 2 * kRinging, samples - at) - tap;
    if (taps > 0 && sender.means[n] != 0.0f) visit(sender.means[n], at + tap, tap, taps);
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

void add_pulse(Component& sender, Index sps, Index samples) {
  if (sender.pulse.empty()) return;
  each_pulse(sender, sps, samples, [&](Sample mean, Index at, Index tap, Index taps) {
    add_times(sender.wave(), at, mean, parts_of(sender.pulse), tap, taps);
  });
}

bool Mixture::fit_pulse(int index, double noise_var) {
  State& s = *state_;
  Component& sender = s.sender(index);
  const Row matched = s.scratch[0];
  float* const energies = s.scratch[2].re;
  s.match(sender, matched, s.scratch[1], energies);
  if (sender.pulse.empty()) sender.pulse_start = std::lround(sender.start) - kRinging;
  // Random symbols are nearly orthogonal, so each tap is fitted on its own.
  const Index size = s.sps + 2 * kRinging;
  std::vector<float> step(2 * size);
  double energy = 1e-300, explained = 0;
  each_pulse(sender, s.sps, s.samples, [&](Sample mean, Index at, Index tap, Index taps) {
    add_times(parts_of(step), tap, std::conj(mean), matched, at, taps);
    energy += std::norm(mean) * energies[at + taps / 2];
  });
  for (float part : step) explained += part * (part / energy);
  const double least = sender.pulse.empty() ? kWorth * size * noise_var : 0;
  if (!(explained > least && std::isfinite(explained))) return false;
  sender.pulse.resize(step.size());
  for (std::size_t j = 0; j < step.size(); ++j) sender.pulse[j] += step[j] / energy;
  sender.reshape();
  return true;
}

void Mixture::forget_pulse(int index) {
  Component& sender = state_->sender(index);
  if (!std::exchange(sender.pulse, {}).empty()) sender.reshape();
}

}  // namespace ambc::own_clocks
