// From a symbol's bits to its mean and variance, and back. Compiled once for each instruction set.
#if defined(AMBC_RECEIVER_BELIEFS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_RECEIVER_BELIEFS_INL_H
#undef AMBC_RECEIVER_BELIEFS_INL_H
#else
#define AMBC_RECEIVER_BELIEFS_INL_H
#endif

#include <hwy/contrib/math/math-inl.h>

#include "ambc/code.h"
#include "common/lanes-inl.h"
#include "receiver/alphabet.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

// A value for each of a symbol's axes.
struct Moments {
  V mean[2], variance[2];
};

// A Gaussian's log-density along each axis is pull x - precision x^2 / 2.
struct Evidence {
  V pull[2], precision[2];
};

HWY_INLINE V Sure(V llr) { return hn::Clamp(llr, All(-kSureLlr), All(kSureLlr)); }

// The same as Weigh, for any constellation.
inline Moments WeighPoints(const Alphabet& alphabet, const Evidence& seen, const V* prior, V* llr) {
  const Index count = alphabet.points.size(), bits = alphabet.bits;
  const float scale = 1 / alphabet.unit;
  V metrics[kMostPoints], best[kMostBits][2];
  for (Index bit = 0; bit < bits; ++bit) best[bit][0] = best[bit][1] = All(-3e38);
  for (Index p = 0; p < count; ++p) {
    const float at[2] = {alphabet.points[p].real() * scale, alphabet.points[p].imag() * scale};
    V metric = hn::Zero(d);
    for (Index a = 0; a < 2; ++a) {
      const V slope = hn::NegMulAdd(All(at[a] / 2), seen.precision[a], seen.pull[a]);
      metric = hn::MulAdd(All(at[a]), slope, metric);
    }
    for (Index bit = 0; bit < bits; ++bit)
      if (p >> (bits - 1 - bit) & 1) metric = hn::Sub(metric, prior[bit]);
    for (Index bit = 0; bit < bits; ++bit) {
      V& side = best[bit][p >> (bits - 1 - bit) & 1];
      side = hn::Max(side, metric);
    }
    metrics[p] = metric;
  }
  for (Index bit = 0; bit < bits; ++bit)
    llr[bit] = Sure(hn::Sub(hn::Sub(best[bit][0], best[bit][1]), prior[bit]));
  const V top = hn::Max(best[0][0], best[0][1]), zero = hn::Zero(d);
  V total = zero;
  Moments sums{{zero, zero}, {zero, zero}};
  for (Index p = 0; p < count; ++p) {
    const float at[2] = {alphabet.points[p].real() * scale, alphabet.points[p].imag() * scale};
    const V weight = hn::Exp(d, hn::Max(hn::Sub(metrics[p], top), All(-kSureLlr)));
    total = hn::Add(total, weight);
    for (Index a = 0; a < 2; ++a) {
      sums.mean[a] = hn::MulAdd(weight, All(at[a]), sums.mean[a]);
      sums.variance[a] = hn::MulAdd(weight, All(at[a] * at[a]), sums.variance[a]);
    }
  }
  for (Index a = 0; a < 2; ++a) {
    const V mean = sums.mean[a] = hn::Div(sums.mean[a], total);
    sums.variance[a] = hn::Max(zero, hn::NegMulAdd(mean, mean, hn::Div(sums.variance[a], total)));
  }
  return sums;
}

// A symbol's moments given `seen` and its bits' `prior`. `llr` gets what `seen` adds to each bit.
HWY_INLINE Moments Weigh(const Alphabet& alphabet, const Evidence& seen, const V* prior, V* llr) {
  if (!alphabet.has_a_bit_on_each_axis()) return WeighPoints(alphabet, seen, prior, llr);
  const V one = All(1.0), zero = hn::Zero(d);
  Moments moments{{zero, zero}, {zero, zero}};
  for (Index a = 0; a < alphabet.axes; ++a) {
    llr[a] = Sure(hn::Add(seen.pull[a], seen.pull[a]));
    const V total = Sure(hn::Add(llr[a], prior[a])), odds = hn::Exp(d, hn::Neg(hn::Abs(total)));
    const V right = hn::Div(one, hn::Add(one, odds)), wrong = hn::Mul(odds, right);
    moments.mean[a] = hn::CopySignToAbs(hn::Sub(right, wrong), total);
    moments.variance[a] = hn::Mul(hn::Mul(All(4.0), right), wrong);
  }
  return moments;
}

HWY_INLINE Moments MomentsOfBits(const Alphabet& alphabet, const V* llr) {
  const V zero = hn::Zero(d);
  V unused[kMostBits];
  return Weigh(alphabet, {{zero, zero}, {zero, zero}}, llr, unused);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#endif
