#include "track/rows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "track/rows.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace memory {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<double, kRowMultiple> d;
using V = hn::Vec<decltype(d)>;
constexpr Index kLanes = hn::MaxLanes(d);

HWY_INLINE double Total(V v) { return hn::GetLane(hn::SumOfLanes(d, v)); }

void Match(const double* a, const double* b, Index half, double* sum) {
  V real = hn::Zero(d), imag = real;
  for (Index i = 0; i < half; i += kLanes) {
    const V ar = hn::Load(d, a + i), ai = hn::Load(d, a + half + i);
    const V br = hn::Load(d, b + i), bi = hn::Load(d, b + half + i);
    real = hn::Add(real, hn::MulAdd(ar, br, hn::Mul(ai, bi)));
    imag = hn::Add(imag, hn::NegMulAdd(ai, br, hn::Mul(ar, bi)));
  }
  sum[0] = Total(real), sum[1] = Total(imag);
}

double RotateAndCompare(double cosine, double sine, double* mean, const double* own, Index half) {
  const V c = hn::Set(d, cosine), s = hn::Set(d, sine);
  V sum = hn::Zero(d);
  for (Index i = 0; i < half; i += kLanes) {
    const V mr = hn::Load(d, mean + i), mi = hn::Load(d, mean + half + i);
    const V real = hn::NegMulAdd(s, mi, hn::Mul(c, mr)), imag = hn::MulAdd(s, mr, hn::Mul(c, mi));
    hn::Store(real, d, mean + i), hn::Store(imag, d, mean + half + i);
    const V er = hn::Sub(hn::Load(d, own + i), real);
    const V ei = hn::Sub(hn::Load(d, own + half + i), imag);
    sum = hn::Add(sum, hn::MulAdd(er, er, hn::Mul(ei, ei)));
  }
  return Total(sum);
}

void Approach(double share, double* mean, const double* own, Index half) {
  for (Index i = 0; i < 2 * half; i += kLanes) {
    const V to = hn::Load(d, own + i), distance_left = hn::Sub(hn::Load(d, mean + i), to);
    hn::Store(hn::MulAdd(hn::Set(d, 1 - share), distance_left, to), d, mean + i);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace memory
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace memory {

HWY_EXPORT(Match);
HWY_EXPORT(RotateAndCompare);
HWY_EXPORT(Approach);

std::complex<double> match(const double* a, const double* b, Index half) {
  double sum[2];
  HWY_DYNAMIC_DISPATCH(Match)(a, b, half, sum);
  return {sum[0], sum[1]};
}
double rotate_and_compare(std::complex<double> rotation, double* mean, const double* own,
                          Index half) {
  return HWY_DYNAMIC_DISPATCH(RotateAndCompare)(rotation.real(), rotation.imag(), mean, own, half);
}
void approach(double share, double* mean, const double* own, Index half) {
  HWY_DYNAMIC_DISPATCH(Approach)(share, mean, own, half);
}

}  // namespace memory
}  // namespace ambc
#endif
