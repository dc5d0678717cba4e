#include "receiver/metric.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/metric.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

double WeighSignals(const Signals& in, const WeighedRows& rows, Index at, Index n) {
  const WeighedRows out = rows;
  const Rows residual = in.residual, illumination = in.illumination, total = in.total;
  const float* const weights = in.weights[0];
  V powers = hn::Zero(d);
  for (Index k = at; k < at + n; k += kLanes) {
    const V weight = Get(weights, k), root = hn::Sqrt(weight);
    V power = hn::Zero(d);
    for (Index i = 0; i < total.count; ++i) power = hn::Add(power, Power(Get(total[i], k)));
    const V unit = hn::Div(All(1.0), hn::Sqrt(hn::Add(power, All(1e-30))));
    Put(root, out.root, k), Put(hn::Mul(weight, power), out.total_power, k);
    powers = hn::MulAdd(weight, power, powers);
    for (Index i = 0; i < total.count; ++i) {
      const C along = Scaled(Get(total[i], k), unit);
      Put(Scaled(Get(residual[i], k), root), out.residual[i], k);
      Put(Scaled(Get(illumination[i], k), root), out.illumination[i], k);
      Put({hn::Neg(along.im), along.re}, out.phase_direction[i], k);
    }
  }
  return Total(powers);
}

void ExpectedSignal(const Rows& rows, float* unweighing, const WeighedRows& given, Index at,
                    Index n) {
  const Rows to = rows;
  const WeighedRows in = given;
  for (Index k = 0; k < n; k += kLanes) {
    const V root = Get(in.root, at + k), size = hn::Sqrt(Get(in.total_power, at + k));
    const V inverse = hn::Div(root, hn::MulAdd(root, root, All(1e-30)));
    Put(inverse, unweighing, k);
    for (Index i = 0; i < to.count; ++i) {
      const C along = Get(in.phase_direction[i], at + k);
      const C total = Scaled({along.im, hn::Neg(along.re)}, size);
      Put(Scaled(Less(total, Get(in.residual[i], at + k)), inverse), to[i], k);
    }
  }
}

double SharePhase(float* roots, const float* total_power, float ratio, Index n) {
  V shares = hn::Zero(d);
  for (Index k = 0; k < n; k += kLanes) {
    const V over_noise = hn::Mul(All(ratio), Get(total_power, k));
    const V share = hn::Div(over_noise, hn::Add(over_noise, All(1.0)));
    Put(hn::Sqrt(share), roots, k);
    shares = hn::Add(shares, share);
  }
  return Total(shares);
}

// For kCount antennas from `first` on. The last of all also renews the signal.
template <Index kCount>
HWY_INLINE void ReplaceAt(Rows residual, const Sample* before, const Sample* after, Index first,
                          Row signal, Row illumination, Row waveform, Index n) {
  const bool last = first + kCount == residual.count;
  Row rows[kCount];
  C back[kCount], out[kCount];
  for (Index i = 0, at = first; i < kCount; ++i, ++at)
    rows[i] = residual[at], back[i] = All(before[at]), out[i] = All(-after[at]);
  for (Index k = 0; k < n; k += kLanes) {
    const C old = Get(signal, k), fresh = Times(Get(illumination, k), Get(waveform, k));
    for (Index i = 0; i < kCount; ++i)
      Put(Plus(Plus(Get(rows[i], k), back[i], old), out[i], fresh), rows[i], k);
    if (last) Put(fresh, signal, k);
  }
}

void ReplaceSignal(const Rows& residual, const Sample* before, const Sample* after, Row signal,
                   Row illumination, Row waveform, Index n) {
  for (Index i = 0; i + 1 < residual.count; i += 2)
    ReplaceAt<2>(residual, before, after, i, signal, illumination, waveform, n);
  if (residual.count % 2)
    ReplaceAt<1>(residual, before, after, residual.count - 1, signal, illumination, waveform, n);
}

template <bool kDiscounts>
HWY_INLINE void MatchRows(Matched out, const Sample* direction, Row illumination, Rows residual,
                          Rows discount, Index n) {
  WithAntennas(residual.count, [=](auto antennas) HWY_ATTR {
    for (Index k = 0; k < n; k += kLanes) {
      C error = Nothing(), phase = Nothing();
      V along = hn::Zero(d);
      for (Index i = 0; i < antennas; ++i) {
        const C by = All(direction[i]), left = Get(residual[i], k);
        error = PlusConj(error, left, by);
        if constexpr (kDiscounts) {
          const C aside = Get(discount[i], k);
          phase = PlusConj(phase, aside, by), along = PlusInner(along, aside, left);
        }
      }
      const C own = Get(illumination, k);
      Put(PlusConj(Nothing(), Minus(error, phase, along), own), out.error, k);
      Put(phase = PlusConj(Nothing(), phase, own), out.phase_part, k);
      Put(hn::MulAdd(All(-0.5), Power(phase), Power(own)), out.energy, k);
    }
  });
}

void Match(const Matched& out, const Sample* direction, Row illumination, const Rows& residual,
           const Rows& discount, Index n) {
  discount.count ? MatchRows<true>(out, direction, illumination, residual, discount, n)
                 : MatchRows<false>(out, direction, illumination, residual, discount, n);
}

// Adds the squared sums at kBlock places in each of kBlocks blocks, which lie `step` apart.
template <Index kBlocks>
HWY_INLINE V AddMovingPower(V power, const float* row, Index sps, Index step) {
  for (Index k = 0; k < kBlock; k += kLanes) {
    V sums[kBlocks];
    AMBC_UNROLL for (Index b = 0; b < kBlocks; ++b) sums[b] = Get(row, b * step + k);
    for (Index i = k + 1; i < k + sps; ++i) {
      AMBC_UNROLL for (Index b = 0; b < kBlocks; ++b) sums[b] =
          hn::Add(sums[b], Get(row, b * step + i));
    }
    AMBC_UNROLL for (const V& sum : sums) power = hn::MulAdd(sum, sum, power);
  }
  return power;
}

double MovingPower(const float* row, Index sps, Index first, Index stop) {
  constexpr Index kAtOnce = 6;  // so many chains of additions overlap in time
  const Index step = std::max(kBlock, sps), spare = stop - first - (kBlock + sps - 1);
  if (spare < 0) return 0;
  const Index count = spare / step + 1;
  V power = hn::Zero(d);
  Index done = 0;
  for (; done + kAtOnce <= count; done += kAtOnce)
    power = AddMovingPower<kAtOnce>(power, row + first + done * step, sps, step);
  for (; done < count; ++done)
    power = AddMovingPower<1>(power, row + first + done * step, sps, step);
  return Total(power) / (count * kBlock);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(WeighSignals);
HWY_EXPORT(ExpectedSignal);
HWY_EXPORT(SharePhase);
HWY_EXPORT(ReplaceSignal);
HWY_EXPORT(Match);
HWY_EXPORT(MovingPower);

double weigh_signals(const Signals& in, const WeighedRows& out, Index at, Index n) {
  return HWY_DYNAMIC_DISPATCH(WeighSignals)(in, out, at, n);
}

void expected_signal(Rows to, float* unweighing, const WeighedRows& in, Index at, Index n) {
  HWY_DYNAMIC_DISPATCH(ExpectedSignal)(to, unweighing, in, at, n);
}

double share_phase(float* roots, const float* total_power, float ratio, Index n) {
  return HWY_DYNAMIC_DISPATCH(SharePhase)(roots, total_power, ratio, n);
}

void replace_signal(Rows residual, const Sample* before, const Sample* after, Row signal,
                    Row illumination, Row waveform, Index n) {
  HWY_DYNAMIC_DISPATCH(ReplaceSignal)(residual, before, after, signal, illumination, waveform, n);
}

void match(const Matched& out, const Sample* direction, Row illumination, Rows residual,
           Rows discount, Index n) {
  HWY_DYNAMIC_DISPATCH(Match)(out, direction, illumination, residual, discount, n);
}

double moving_power(const float* row, Index sps, Index first, Index stop) {
  return HWY_DYNAMIC_DISPATCH(MovingPower)(row, sps, first, stop);
}

}  // namespace ambc::receiver
#endif
