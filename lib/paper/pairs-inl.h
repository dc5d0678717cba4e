// Vectors of complex doubles, each as its real and its imaginary part side by side, like a row of
// theta. Compiled once for each instruction set.
#if defined(AMBC_PAIRS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_PAIRS_INL_H
#undef AMBC_PAIRS_INL_H
#else
#define AMBC_PAIRS_INL_H
#endif

#include <hwy/highway.h>

#include <complex>

#include "common/matrix.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace pairs {
namespace hn = hwy::HWY_NAMESPACE;

// The operators work part by part.
#if HWY_TARGET == HWY_SCALAR
struct V {  // this target's own vectors cannot hold a pair
  double re, im;
};
constexpr Index kLanes = 2;

HWY_INLINE V operator+(V a, V b) { return {a.re + b.re, a.im + b.im}; }
HWY_INLINE V operator-(V a, V b) { return {a.re - b.re, a.im - b.im}; }
HWY_INLINE V operator*(V a, V b) { return {a.re * b.re, a.im * b.im}; }
HWY_INLINE V operator/(V a, V b) { return {a.re / b.re, a.im / b.im}; }
HWY_INLINE V MulAdd(V a, V b, V sum) { return sum + a * b; }
HWY_INLINE V NegMulAdd(V a, V b, V sum) { return sum - a * b; }
HWY_INLINE V All(double value) { return {value, value}; }
HWY_INLINE V Get(const double* from) { return {from[0], from[1]}; }
HWY_INLINE void Put(V v, double* to) { to[0] = v.re, to[1] = v.im; }
HWY_INLINE void Put(V v, float* to) { to[0] = v.re, to[1] = v.im; }
HWY_INLINE V Swapped(V v) { return {v.im, v.re}; }
HWY_INLINE V Parts(V re, V im) { return {re.re, im.im}; }
HWY_INLINE double Total(V v) { return v.re + v.im; }
#else
constexpr hn::CappedTag<double, kRowMultiple> d;
using V = hn::Vec<decltype(d)>;
constexpr Index kLanes = hn::MaxLanes(d);

using hn::MulAdd;
using hn::NegMulAdd;
HWY_INLINE V All(double value) { return hn::Set(d, value); }
HWY_INLINE V Get(const double* from) { return hn::LoadU(d, from); }
HWY_INLINE void Put(V v, double* to) { hn::StoreU(v, d, to); }
HWY_INLINE void Put(V v, float* to) {
  const hn::Rebind<float, decltype(d)> narrow;
  hn::StoreU(hn::DemoteTo(narrow, v), narrow, to);
}
HWY_INLINE V Swapped(V v) { return hn::Reverse2(d, v); }
// The real parts of one, and the imaginary parts of the other.
HWY_INLINE V Parts(V re, V im) { return hn::OddEven(im, re); }
HWY_INLINE double Total(V v) { return hn::GetLane(hn::SumOfLanes(d, v)); }
#endif

HWY_INLINE V Conj(V v) { return v * Parts(All(1), All(-1)); }
// j v, and a + j b
HWY_INLINE V TimesJ(V v) { return Swapped(v) * Parts(All(-1), All(1)); }
HWY_INLINE V PlusTurned(V a, V b) { return MulAdd(Swapped(b), Parts(All(-1), All(1)), a); }
// The sum of each pair's parts, in both. Of a * b, that is Re(a b*).
HWY_INLINE V Folded(V v) { return v + Swapped(v); }

// A map of each pair that is linear in its parts.
struct Map {
  HWY_INLINE V operator()(V v) const { return MulAdd(across, Swapped(v), along * v); }
  V along, across;
};
HWY_INLINE Map Times(std::complex<double> z) {
  return {All(z.real()), Parts(All(-z.imag()), All(z.imag()))};
}
HWY_INLINE Map Times(V z) { return {Parts(z, Swapped(z)), Parts(All(0) - Swapped(z), z)}; }
// v -> scale (v + b v*)
HWY_INLINE Map WithImage(V b, V scale) {
  return {MulAdd(Conj(Parts(b, Swapped(b))), scale, scale), Parts(Swapped(b), b) * scale};
}
HWY_INLINE Map WithoutImage(V b) {
  return WithImage(All(0) - b, All(1) / (All(1) - Folded(b * b)));
}

// A sum of vectors times complex numbers, whose product with j is left to the end.
struct Sum {
  HWY_INLINE Sum() : by_re(All(0)), by_im(All(0)) {}
  HWY_INLINE void Add(const double* z, V v) {
    by_re = MulAdd(All(z[0]), v, by_re), by_im = MulAdd(All(z[1]), v, by_im);
  }
  HWY_INLINE V Value() const { return PlusTurned(by_re, by_im); }
  // Had the numbers been conjugated.
  HWY_INLINE V ConjValue() const { return MulAdd(Swapped(by_im), Parts(All(1), All(-1)), by_re); }
  V by_re, by_im;
};

}  // namespace pairs
}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#endif
