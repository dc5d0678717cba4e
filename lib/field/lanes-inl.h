// What the field detector's loops share. Compiled once for each instruction set.
#if defined(AMBC_FIELD_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_FIELD_LANES_INL_H
#undef AMBC_FIELD_LANES_INL_H
#else
#define AMBC_FIELD_LANES_INL_H
#endif

#include <hwy/highway.h>

#include "common/lanes-inl.h"
#include "field/frame.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::field {
namespace HWY_NAMESPACE {
using namespace lanes::HWY_NAMESPACE;

// One row, for a loop that stores: a vector's store may alias the table's own pointer.
struct Row {
  float *re, *im;

  Row(Signals& rows, Index row) : re(rows.re(row)), im(rows.im(row)) {}
  HWY_INLINE C Get(Index n) const { return {hn::Load(d, re + n), hn::Load(d, im + n)}; }
  HWY_INLINE void Put(C z, Index n) const {
    hn::Store(z.re, d, re + n), hn::Store(z.im, d, im + n);
  }
};

// The sum over the antennas of a b*, from rows that begin at these.
HWY_INLINE C Inner(const Frame& f, const Signals& a, Index a_row, const Signals& b, Index b_row,
                   Index n) {
  C sum = Nothing();
  for (Index m = 0; m < f.antennas; ++m)
    sum = PlusConj(sum, Get(a, a_row + m, n), Get(b, b_row + m, n));
  return sum;
}

// The share of an error along the phase noise's direction that is phase noise.
HWY_INLINE V Share(const Frame& f, Index n) {
  const V turned = hn::Mul(All(f.phase_var), Get(f.size, 0, n));
  return hn::IfThenElseZero(hn::Lt(Get(f.time, 0, n), All(f.reach)),
                            hn::Div(turned, hn::Add(turned, All(f.noise_var / 2))));
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::field
HWY_AFTER_NAMESPACE();

#endif
