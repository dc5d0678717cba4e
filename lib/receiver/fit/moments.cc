#include "receiver/fit/moments.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/fit/moments.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

SymbolMoments SumSymbols(Sender& sender, Index n) {
  const Row means = sender.means(), errors = sender.sums.error();
  const C image = All(sender.image);
  V energies = hn::Zero(d), uncertain = energies, by_carrier = energies;
  V plain = energies, timed = energies, timed_twice = energies;
  C square = Nothing(), by_gain = Nothing(), by_image = Nothing();
  for (Index k = 0; k < n; k += kLanes) {
    const V energy = Get(sender.sums.energy(), k), time = hn::Iota(d, k);
    const C mean = Get(means, k), sent = PlusConj(mean, image, mean), error = Get(errors, k);
    const C along = PlusConj(Nothing(), error, sent);
    const V own = hn::Mul(energy, Power(sent)), late = hn::Mul(own, time);
    energies = hn::Add(energies, energy);
    uncertain = hn::MulAdd(energy, Get(sender.variances.data(), k), uncertain);
    plain = hn::Add(plain, own), timed = hn::Add(timed, late);
    timed_twice = hn::MulAdd(late, time, timed_twice);
    square = Plus(square, Scaled(sent, energy), sent);
    by_gain = {hn::Add(by_gain.re, along.re), hn::Add(by_gain.im, along.im)};
    by_image = Plus(by_image, error, sent);
    by_carrier = hn::MulAdd(along.im, time, by_carrier);
  }
  return {Total(energies), Total(uncertain), Total(plain),    Total(timed),     Total(timed_twice),
          Total(square),   Total(by_gain),   Total(by_image), Total(by_carrier)};
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(SumSymbols);

SymbolMoments symbol_moments(Sender& sender, Index n) {
  return HWY_DYNAMIC_DISPATCH(SumSymbols)(sender, n);
}

}  // namespace ambc::receiver
#endif
