#include "estimation/spread.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimation/spread.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <class D>
HWY_INLINE hn::Vec<D> LoadSum(D d, const double* a, const double* b) {
  return hn::Add(hn::LoadU(d, a), hn::LoadU(d, b));
}
template <class D>
HWY_INLINE hn::Vec<D> LoadSum(D d, const float* a, const float* b) {
  const hn::Rebind<float, D> narrow;
  return hn::PromoteTo(d, hn::Add(hn::LoadU(narrow, a), hn::LoadU(narrow, b)));
}

// to = a + b + c for `count` values, and `twin` too. kCount, unless 0, is that count, known when
// compiling.
template <Index kCount, typename T>
HWY_INLINE void AddThree(const T* a, const T* b, const double* c, Index count, double* to,
                         double* twin) {
  const hn::CappedTag<double, kCount ? kCount : 2> d;  // counts are even
  for (Index i = 0; i < (kCount ? kCount : count); i += hn::Lanes(d)) {
    const auto sum = hn::Add(LoadSum(d, a + i, b + i), hn::LoadU(d, c + i));
    hn::StoreU(sum, d, to + i), hn::StoreU(sum, d, twin + i);
  }
}

template <Index kWidth, typename T>
HWY_INLINE void SpreadWith(const Layout& layout, const MomentSums<T>& one,
                           const MomentSums<T>& other, const Equations& base, Equations& total) {
  const Index count = layout.data_terms.size(), width = kWidth ? kWidth : layout.width;
  const Index half = padded(width), stride = total.gram.stride();
  const double *const gram = base.gram[0], *const cross = base.cross[0];
  double *const new_gram = total.gram[0], *const new_cross = total.cross[0];
  for (Index a = 0; a < count; ++a) {
    const Index ap_a = layout.ap_row(layout.data_terms[a]),
                lu_a = layout.lu_row(layout.data_terms[a]);
    for (Index b = 0; b <= a; ++b) {  // the block of two terms is the same in either order
      const Index ap_b = layout.ap_row(layout.data_terms[b]),
                  lu_b = layout.lu_row(layout.data_terms[b]);
      const Index moment = layout.moment_of[a * count + b];
      const T* const p = one.products[moment * (half + 2)];
      const T* const q = other.products[moment * (half + 2)];
      const auto spread_row = [&](Index from, Index row_a, Index row_b) HWY_ATTR {
        const Index at = from * 2 * half, to = row_a * stride + ap_b;
        AddThree<kWidth>(p + at, q + at, gram + to, width, new_gram + to,
                         new_gram + row_b * stride + ap_a);
        if (b != 0) return;
        double* const row = new_cross + row_a * half;
        AddThree<kWidth>(p + at + half, q + at + half, cross + row_a * half, width, row, row);
      };
      for (Index i = 0; i < width; ++i) spread_row(i, ap_a + i, ap_b + i);
      for (Index i = 0; i < 2; ++i) {
        spread_row(half + i, lu_a + i, lu_b + i);
        const Index to = (lu_a + i) * stride + lu_b, twin = (lu_b + i) * stride + lu_a;
        for (Index j = 0; j < 2; ++j)
          new_gram[twin + j] = new_gram[to + j] =
              gram[to + j] + one.lu[i + j][moment] + other.lu[i + j][moment];
      }
    }
  }
  // The LU's rows become its columns.
  for (Index column = layout.lu_row(0), rows = column; column < layout.columns; column += 2) {
    const double *const re = new_gram + column * stride, *const im = re + stride;
    for (Index row = 0; row < rows; row += 2) {
      double* const to = new_gram + row * stride + column;
#if HWY_TARGET == HWY_SCALAR
      to[0] = re[row], to[1] = im[row], to[stride] = re[row + 1], to[stride + 1] = im[row + 1];
#else
      const hn::FixedTag<double, 2> d2;
      const auto by_re = hn::Load(d2, re + row), by_im = hn::Load(d2, im + row);
      hn::Store(hn::InterleaveLower(d2, by_re, by_im), d2, to);
      hn::Store(hn::InterleaveUpper(d2, by_re, by_im), d2, to + stride);
#endif
    }
  }
}

void SpreadFloats(const Layout& layout, const MomentSums<float>& one,
                  const MomentSums<float>& other, const Equations& base, Equations& total) {
  if (layout.width == 8) return SpreadWith<8>(layout, one, other, base, total);
  SpreadWith<0>(layout, one, other, base, total);
}

void SpreadDoubles(const Layout& layout, const MomentSums<double>& one,
                   const MomentSums<double>& other, const Equations& base, Equations& total) {
  SpreadWith<0>(layout, one, other, base, total);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(SpreadFloats);
HWY_EXPORT(SpreadDoubles);

void spread_moments(const Layout& layout, const MomentSums<float>& one,
                    const MomentSums<float>& other, const Equations& base, Equations& total) {
  HWY_DYNAMIC_DISPATCH(SpreadFloats)(layout, one, other, base, total);
}
void spread_moments(const Layout& layout, const MomentSums<double>& one,
                    const MomentSums<double>& other, const Equations& base, Equations& total) {
  HWY_DYNAMIC_DISPATCH(SpreadDoubles)(layout, one, other, base, total);
}

}  // namespace ambc
#endif
