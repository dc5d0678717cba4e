// Complex arithmetic on a vector of slots. Compiled once for each instruction set.
#if defined(AMBC_COMMON_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_COMMON_LANES_INL_H
#undef AMBC_COMMON_LANES_INL_H
#else
#define AMBC_COMMON_LANES_INL_H
#endif

#include <hwy/highway.h>

#include "common/signals.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::lanes {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<float, kMaxLanes> d;
using V = hn::Vec<decltype(d)>;
constexpr Index kLanes = hn::MaxLanes(d);

struct C {
  // An implicit constructor would not be compiled for this instruction set, which NEON's needs.
  HWY_INLINE C() {}
  HWY_INLINE C(V re, V im) : re(re), im(im) {}

  V re, im;
};

HWY_INLINE V All(double value) { return hn::Set(d, static_cast<float>(value)); }
HWY_INLINE C All(Complex z) { return {All(z.real()), All(z.imag())}; }
HWY_INLINE C Nothing() { return {hn::Zero(d), hn::Zero(d)}; }
HWY_INLINE double Total(V v) { return hn::GetLane(hn::SumOfLanes(d, v)); }
HWY_INLINE Complex Total(C z) { return {Total(z.re), Total(z.im)}; }

HWY_INLINE V Get(const Reals& rows, Index row, Index n = 0) { return hn::Load(d, rows[row] + n); }
HWY_INLINE void Put(V v, Reals& rows, Index row, Index n = 0) { hn::Store(v, d, rows[row] + n); }
HWY_INLINE C Get(const Signals& rows, Index row, Index n) {
  return {hn::Load(d, rows.re(row) + n), hn::Load(d, rows.im(row) + n)};
}
HWY_INLINE void Put(C z, Signals& rows, Index row, Index n) {
  hn::Store(z.re, d, rows.re(row) + n);
  hn::Store(z.im, d, rows.im(row) + n);
}

HWY_INLINE C Scaled(C z, V by) { return {hn::Mul(z.re, by), hn::Mul(z.im, by)}; }
HWY_INLINE C Times(C a, C b) {
  return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
          hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}
// sum + a b, sum - a b and sum + a b*
HWY_INLINE C Plus(C sum, C a, C b) {
  return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
          hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}
HWY_INLINE C Minus(C sum, C a, C b) {
  return {hn::MulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re)),
          hn::NegMulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
}
HWY_INLINE C PlusConj(C sum, C a, C b) {
  return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
          hn::MulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
}
HWY_INLINE C Plus(C sum, C a, V by) {
  return {hn::MulAdd(a.re, by, sum.re), hn::MulAdd(a.im, by, sum.im)};
}
HWY_INLINE C Minus(C sum, C a, V by) {
  return {hn::NegMulAdd(a.re, by, sum.re), hn::NegMulAdd(a.im, by, sum.im)};
}
// sum + Re(a b*)
HWY_INLINE V PlusInner(V sum, C a, C b) {
  return hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum));
}

// Complex rows whose real and imaginary parts take turns, `step` values apart.
struct Parted {
  HWY_INLINE C Get(Index row, Index n) const {
    const float* const re = first + 2 * row * step + n;
    return {hn::LoadU(d, re), hn::LoadU(d, re + step)};
  }

  const float* first;
  Index step;
};

template <Index kCount>
HWY_INLINE void SomeProducts(Parted a, Parted b, Index first, Index length, Complex* sums) {
  C straight[kCount], crossed[kCount];
  AMBC_UNROLL for (Index j = 0; j < kCount; ++j) straight[j] = crossed[j] = Nothing();
  for (Index n = 0; n < length; n += kLanes) {
    const C x = a.Get(0, n);
    AMBC_UNROLL for (Index j = 0; j < kCount; ++j) {
      const C y = b.Get(first + j, n), s = straight[j], c = crossed[j];
      straight[j] = {hn::MulAdd(x.re, y.re, s.re), hn::MulAdd(x.im, y.im, s.im)};
      crossed[j] = {hn::MulAdd(x.im, y.re, c.re), hn::MulAdd(x.re, y.im, c.im)};
    }
  }
  AMBC_UNROLL for (Index j = 0; j < kCount; ++j) sums[first + j] =
      Total(C{hn::Add(straight[j].re, straight[j].im), hn::Sub(crossed[j].re, crossed[j].im)});
}

// sums[j] is that of a's first row times b's row j*, for j below `count`. They are taken two or
// three at a time, since one alone would wait for its additions.
HWY_INLINE void SumProducts(Parted a, Parted b, Index count, Index length, Complex* sums) {
  Index j = 0;
  for (; count - j > 4 || count - j == 3; j += 3) SomeProducts<3>(a, b, j, length, sums);
  for (; count - j > 1; j += 2) SomeProducts<2>(a, b, j, length, sums);
  if (j < count) SomeProducts<1>(a, b, j, length, sums);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::lanes
HWY_AFTER_NAMESPACE();

#endif
