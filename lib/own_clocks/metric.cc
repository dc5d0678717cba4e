// The samples' weights, and the direction in which phase noise moves each.
#include "own_clocks/state.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "own_clocks/metric.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "own_clocks/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::own_clocks {
namespace HWY_NAMESPACE {

void WeighSignals(Mixture::State& s, const float* signals) {
  const Index antennas = s.antennas, n = s.length;
  const auto get = [=](Index row, Index k) HWY_ATTR {
    return C{hn::LoadU(d, signals + 2 * row * n + k),
             hn::LoadU(d, signals + (2 * row + 1) * n + k)};
  };
  V sizes = hn::Zero(d);
  for (Index k = 0; k < n; k += kLanes) {
    const V weight = hn::LoadU(d, signals + 6 * antennas * n + k), root = hn::Sqrt(weight);
    V power = hn::Zero(d);
    for (Index i = 0; i < antennas; ++i) power = hn::Add(power, Power(get(2 * antennas + i, k)));
    const V size = hn::Mul(weight, power);
    const V unit = hn::Div(hn::Set(d, 1), hn::Sqrt(hn::Add(power, hn::Set(d, 1e-30f))));
    hn::StoreU(root, d, s.root + k);
    hn::StoreU(size, d, s.size + k);
    sizes = hn::Add(sizes, size);
    for (Index i = 0; i < antennas; ++i) {
      const C total = Scaled(get(2 * antennas + i, k), unit);
      Put(Scaled(get(i, k), root), s.error[i], k);
      Put(Scaled(get(antennas + i, k), root), s.motion[i], k);
      Put({hn::Neg(total.im), total.re}, s.turn[i], k);
    }
  }
  s.mean_size = Total(sizes) / s.samples;
}

double SharePhase(Mixture::State& s, float ratio) {
  float* const roots = s.scratch.part(0);
  V shares = hn::Zero(d);
  for (Index k = 0; k < s.length; k += kLanes) {
    const V turned = hn::Mul(hn::Set(d, ratio), hn::LoadU(d, s.size + k));
    const V share = hn::Div(turned, hn::Add(turned, hn::Set(d, 1)));
    hn::StoreU(hn::Sqrt(share), d, roots + k);
    shares = hn::Add(shares, share);
  }
  for (Index i = 0; i < s.antennas; ++i) scale(s.away[i], s.turn[i], roots, s.length);
  return Total(shares) / s.samples;
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::own_clocks
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::own_clocks {

HWY_EXPORT(WeighSignals);
HWY_EXPORT(SharePhase);

void weigh_signals(Mixture::State& state, const float* signals) {
  HWY_DYNAMIC_DISPATCH(WeighSignals)(state, signals);
}

double share_phase(Mixture::State& state, float ratio) {
  return HWY_DYNAMIC_DISPATCH(SharePhase)(state, ratio);
}

}  // namespace ambc::own_clocks
#endif
