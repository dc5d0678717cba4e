#include "crowd/rows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "crowd/rows.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::crowd {
namespace HWY_NAMESPACE {
using namespace lanes::HWY_NAMESPACE;

HWY_INLINE C Read(const Row& row, Index n) {
  return {hn::Load(d, row.re + n), hn::Mul(hn::Load(d, row.im + n), hn::Set(d, row.sign))};
}
HWY_INLINE void Write(C z, const Row& row, Index n) {
  hn::Store(z.re, d, row.re + n), hn::Store(z.im, d, row.im + n);
}

Complex InnerOfRows(const Row& first, const Row& second, const float* weight) {
  const Row a = first, b = second;
  C by_real = Nothing(), by_imag = Nothing();
  for (Index n = 0; n < a.length; n += kLanes) {
    const C left = Scaled({hn::Load(d, a.re + n), hn::Load(d, a.im + n)}, hn::Load(d, weight + n));
    by_real = Minus(by_real, left, hn::Load(d, b.re + n));
    by_imag = Minus(by_imag, left, hn::Load(d, b.im + n));
  }
  const V sign = hn::Set(d, b.sign), own = hn::Set(d, a.sign);
  by_real.im = hn::Mul(by_real.im, own), by_imag.im = hn::Mul(by_imag.im, own);
  return -Total(
      C{hn::MulAdd(sign, by_imag.im, by_real.re), hn::NegMulAdd(sign, by_imag.re, by_real.im)});
}

// The rows are copied so that the compiler knows that no store changes them.
void AddRow(const Row& sum, Complex factor, const Row& term, bool onto) {
  const Row to = sum, from = term;
  const C by = All(factor);
  for (Index n = 0; n < to.length; n += kLanes) {
    const C before = onto ? C{hn::Load(d, to.re + n), hn::Load(d, to.im + n)} : Nothing();
    Write(Plus(before, by, Read(from, n)), to, n);
  }
}

void MultiplyRows(const Row& product, const Row& first, const Row& second) {
  const Row to = product, a = first, b = second;
  for (Index n = 0; n < to.length; n += kLanes) Write(Times(Read(a, n), Read(b, n)), to, n);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::crowd
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::crowd {

HWY_EXPORT(InnerOfRows);
HWY_EXPORT(AddRow);
HWY_EXPORT(MultiplyRows);

Complex inner(Row a, Row b, const float* weight) {
  return HWY_DYNAMIC_DISPATCH(InnerOfRows)(a, b, weight);
}
void assign(Row to, Complex factor, Row from) {
  HWY_DYNAMIC_DISPATCH(AddRow)(to, factor, from, false);
}
void add(Row to, Complex factor, Row from) { HWY_DYNAMIC_DISPATCH(AddRow)(to, factor, from, true); }
void multiply(Row to, Row a, Row b) { HWY_DYNAMIC_DISPATCH(MultiplyRows)(to, a, b); }

}  // namespace ambc::crowd
#endif
