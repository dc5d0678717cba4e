// Complex arithmetic on a vector of samples. Compiled once for each instruction set.
#if defined(AMBC_OWN_CLOCKS_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_OWN_CLOCKS_LANES_INL_H
#undef AMBC_OWN_CLOCKS_LANES_INL_H
#else
#define AMBC_OWN_CLOCKS_LANES_INL_H
#endif

#include <hwy/highway.h>

#include "own_clocks/rows.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::own_clocks {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<float, kBlock> d;
using V = hn::Vec<decltype(d)>;
constexpr Index kLanes = hn::MaxLanes(d);

struct Pair {
  V re, im;
};

HWY_INLINE Pair Get(Row row, Index k) {
  return {hn::LoadU(d, row.re + k), hn::LoadU(d, row.im + k)};
}
HWY_INLINE void Put(Pair z, Row row, Index k) {
  hn::StoreU(z.re, d, row.re + k);
  hn::StoreU(z.im, d, row.im + k);
}
HWY_INLINE Pair Each(Sample z) { return {hn::Set(d, z.real()), hn::Set(d, z.imag())}; }
HWY_INLINE Pair Zeros() { return {hn::Zero(d), hn::Zero(d)}; }
HWY_INLINE Pair Scaled(Pair z, V by) { return {hn::Mul(z.re, by), hn::Mul(z.im, by)}; }
HWY_INLINE Pair Less(Pair a, Pair b) { return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)}; }
HWY_INLINE Pair Product(Pair a, Pair b) {
  return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
          hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}
// sum + a b, and sum + a b*
HWY_INLINE Pair WithProduct(Pair sum, Pair a, Pair b) {
  return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
          hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}
HWY_INLINE Pair WithConjugate(Pair sum, Pair a, Pair b) {
  return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
          hn::MulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
}
HWY_INLINE V Power(Pair z) { return hn::MulAdd(z.re, z.re, hn::Mul(z.im, z.im)); }
HWY_INLINE double Sum(V v) { return hn::GetLane(hn::SumOfLanes(d, v)); }

}  // namespace HWY_NAMESPACE
}  // namespace ambc::own_clocks
HWY_AFTER_NAMESPACE();

#endif
