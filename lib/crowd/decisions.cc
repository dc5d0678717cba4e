// From the channel to each sender's soft bits, and from those to its expected symbols.
#include "crowd/frame.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "crowd/decisions.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "crowd/propagation-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::crowd {
namespace HWY_NAMESPACE {

constexpr double kFitError = 2;

void Decide(Frame& f, Pace pace) {
  const Channel& channel = f.channel;
  const V noise_var = All(f.assumed_noise() * (1 + kFitError * f.unknowns() / channel.known));
  double lit_by_lu = 0;
  for (Index u = 1; u < f.senders; ++u) lit_by_lu += std::norm(channel.to[u][kLu]) / f.antennas;
  Propagator propagator(f.antennas, f.senders, pace);
  Signals observed(f.antennas, kMaxLanes);
  for (Index n = f.data; n < f.data + f.fmt.data_len; n += kLanes) {
    propagator.Begin();
    for (Index m = 0; m < f.antennas; ++m) Put(Get(f.rest, m, n), observed, m, 0);
    for (Index u = 0; u < f.senders; ++u) {
      if (!f.heard[u]) continue;
      const C gain = Get(f.gain, u, n), sent = Get(f.sent, u, n);
      const C symbol = PlusConj(sent, All(channel.images[u]), sent);
      const Index bit = f.fmt.first_bit(u);
      if (!f.confirmed[u]) propagator.Add(f.alphabet(u), {&f.prior, bit, n}, {&f.llr, bit, n});
      for (Index m = 0; m < f.antennas; ++m) {
        const C way = Times(gain, All(channel.from[u][m]));
        if (f.confirmed[u]) {
          Put(Minus(Get(observed, m, 0), way, symbol), observed, m, 0);
        } else {
          propagator.SetWay(m, way, channel.images[u]);
        }
      }
    }
    for (Index m = 0; m < f.antennas; ++m) propagator.Observe(m, Get(observed, m, 0));
    propagator.Run(hn::MulAdd(All(lit_by_lu), Get(f.doubt, 0, n), noise_var));
  }
}

HWY_INLINE auto IsData(const Frame& f, Index n) {
  return hn::Lt(hn::Iota(d, n - f.data), All(f.fmt.data_len));
}

void Soften(Frame& f) {
  const V noise = All(f.assumed_noise() * f.antennas);
  for (Index n = f.data; n < f.length; n += kLanes) {
    V unknown = hn::Zero(d);
    for (Index u = 0; u < f.senders; ++u) {
      const Alphabet& alphabet = f.alphabet(u);
      V llr[kMostBits];
      for (Index bit = 0, row = f.fmt.first_bit(u); bit < alphabet.bits; ++bit, ++row)
        llr[bit] = hn::Add(Get(f.llr, row, n), Get(f.prior, row, n));
      const Moments moments = MomentsOfBits(alphabet, llr);
      const V doubt =
          hn::Mul(hn::Add(moments.doubt[0], moments.doubt[1]), All(1.0 / alphabet.axes));
      Put(Scaled({moments.mean[0], moments.mean[1]}, All(alphabet.unit)), f.sent, u, n);
      Put(doubt, f.doubt, u, n);
      const C gain = Get(f.gain, u, n);
      unknown = hn::MulAdd(doubt, PlusInner(hn::Zero(d), gain, gain), unknown);
    }
    const V weight = hn::Div(noise, hn::Add(unknown, noise));
    Put(hn::IfThenElseZero(IsData(f, n), weight), f.weight, 0, n);
  }
}

double OwnDoubt(const Frame& f, Index u) {
  const Alphabet& alphabet = f.alphabet(u);
  V sum = hn::Zero(d);
  for (Index n = f.data; n < f.length; n += kLanes) {
    V llr[kMostBits];
    for (Index bit = 0; bit < alphabet.bits; ++bit)
      llr[bit] = Get(f.llr, f.fmt.first_bit(u) + bit, n);
    const Moments moments = MomentsOfBits(alphabet, llr);
    sum =
        hn::Add(sum, hn::IfThenElseZero(IsData(f, n), hn::Add(moments.doubt[0], moments.doubt[1])));
  }
  return Total(sum) / (alphabet.axes * f.fmt.data_len);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::crowd
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::crowd {

HWY_EXPORT(Decide);
HWY_EXPORT(Soften);
HWY_EXPORT(OwnDoubt);

void decide(Frame& f, Pace pace) { HWY_DYNAMIC_DISPATCH(Decide)(f, pace); }
void soften(Frame& f) { HWY_DYNAMIC_DISPATCH(Soften)(f); }
double own_doubt(const Frame& f, Index sender) { return HWY_DYNAMIC_DISPATCH(OwnDoubt)(f, sender); }

}  // namespace ambc::crowd
#endif
