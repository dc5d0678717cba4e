// Vectors of samples, from anywhere in a row. Compiled once for each instruction set.
#if defined(AMBC_OWN_CLOCKS_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_OWN_CLOCKS_LANES_INL_H
#undef AMBC_OWN_CLOCKS_LANES_INL_H
#else
#define AMBC_OWN_CLOCKS_LANES_INL_H
#endif

#include "common/lanes-inl.h"
#include "own_clocks/rows.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::own_clocks {
namespace HWY_NAMESPACE {
using namespace lanes::HWY_NAMESPACE;

static_assert(kBlock == kMaxLanes);

HWY_INLINE C Get(Row row, Index k) { return {hn::LoadU(d, row.re + k), hn::LoadU(d, row.im + k)}; }
HWY_INLINE void Put(C z, Row row, Index k) {
  hn::StoreU(z.re, d, row.re + k);
  hn::StoreU(z.im, d, row.im + k);
}
HWY_INLINE C Each(Sample z) { return {hn::Set(d, z.real()), hn::Set(d, z.imag())}; }
HWY_INLINE C Less(C a, C b) { return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)}; }
HWY_INLINE V Power(C z) { return hn::MulAdd(z.re, z.re, hn::Mul(z.im, z.im)); }

}  // namespace HWY_NAMESPACE
}  // namespace ambc::own_clocks
HWY_AFTER_NAMESPACE();

#endif
