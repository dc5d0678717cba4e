#include "paper/spread.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/spread.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <class D, typename T>
HWY_INLINE hn::Vec<D> LoadSum(D d, const T* a, const T* b) {
  const hn::Rebind<T, D> own;
  const auto sum = hn::Add(hn::LoadU(own, a), hn::LoadU(own, b));
  if constexpr (sizeof(T) < sizeof(hn::TFromD<D>)) {
    return hn::PromoteTo(d, sum);
  } else if constexpr (sizeof(T) > sizeof(hn::TFromD<D>)) {
    return hn::DemoteTo(d, sum);
  } else {
    return sum;
  }
}

// to = a + b + c for `count` values, and `twin` too. kCount, unless 0, is that count, known when
// compiling.
template <Index kCount, bool kTwin, typename T, typename U>
HWY_INLINE void AddThree(const T* a, const T* b, const U* c, Index count, U* to, U* twin) {
  // Counts are even, and the wider type sets the lanes.
  const hn::Rebind<U, hn::CappedTag<decltype(T() + U()), kCount ? kCount : 2>> d;
  for (Index i = 0; i < (kCount ? kCount : count); i += hn::Lanes(d)) {
    const auto sum = hn::Add(LoadSum(d, a + i, b + i), hn::LoadU(d, c + i));
    hn::StoreU(sum, d, to + i);
    if (kTwin) hn::StoreU(sum, d, twin + i);
  }
}

// Copies two rows of `count` values to two columns.
template <Index kCount, typename U>
HWY_INLINE void RowsToColumns(const U* re, const U* im, Index count, U* to, Index stride) {
  for (Index i = 0; i < (kCount ? kCount : count); i += 2, to += 2 * stride) {
#if HWY_TARGET == HWY_SCALAR
    to[0] = re[i], to[1] = im[i], to[stride] = re[i + 1], to[stride + 1] = im[i + 1];
#else
    const hn::FixedTag<U, 2> d2;
    const auto by_re = hn::Load(d2, re + i), by_im = hn::Load(d2, im + i);
    hn::Store(hn::InterleaveLower(d2, by_re, by_im), d2, to);
    hn::Store(hn::InterleaveUpper(d2, by_re, by_im), d2, to + stride);
#endif
  }
}

template <Index kWidth, typename T, typename U>
HWY_INLINE void SpreadWith(const Layout& layout, const MomentSums<T>& one,
                           const MomentSums<T>& other, const Equations<U>& base,
                           Equations<U>& total) {
  const Index count = layout.data_terms.size(), width = kWidth ? kWidth : layout.width;
  const Index half = padded(width), stride = total.gram.stride(), size = (half + 2) * 2 * half;
  const Index first_lu = layout.lu_row(0), lu_stride = one.lu.stride();
  const Index *const terms = layout.data_terms.data(), *const moment_of = layout.moment_of.data();
  const T *const ones = one.products[0], *const others = other.products[0];
  const T *const one_lu = one.lu[0], *const other_lu = other.lu[0];
  const U *const gram = base.gram[0], *const cross = base.cross[0];
  U *const new_gram = total.gram[0], *const new_cross = total.cross[0];
  // Takes `rows` rows of products from `at` on to those of G from `to` on, and from `twin` on.
  const auto spread_rows = [&](Index at, Index rows, Index to, Index twin) HWY_ATTR {
    const T *const p = ones + at, *const q = others + at;
    const U* from = gram + to;
    U *first = new_gram + to, *second = new_gram + twin;
    for (Index i = 0; i < rows; ++i, from += stride, first += stride, second += stride)
      AddThree<kWidth, true>(p + i * 2 * half, q + i * 2 * half, from, width, first, second);
  };
  for (Index a = 0; a < count; ++a) {
    const Index ap_a = terms[a] * width, lu_a = first_lu + 2 * terms[a];
    for (Index b = 0; b <= a; ++b) {  // the block of two terms is the same in either order
      const Index ap_b = terms[b] * width, lu_b = first_lu + 2 * terms[b];
      const Index moment = moment_of[a * count + b], at = moment * size;
      spread_rows(at, width, ap_a * stride + ap_b, ap_b * stride + ap_a);
      spread_rows(at + half * 2 * half, 2, lu_a * stride + ap_b, lu_b * stride + ap_a);
      const Index to = lu_a * stride + lu_b, twin = lu_b * stride + lu_a;
      U sums[3];  // such a block is symmetric too
      for (Index k = 0; k < 3; ++k) {
        sums[k] = gram[to + (k == 2 ? stride + 1 : k)] +
                  (one_lu[k * lu_stride + moment] + other_lu[k * lu_stride + moment]);
      }
      for (U* corner : {new_gram + to, new_gram + twin})
        corner[0] = sums[0], corner[1] = corner[stride] = sums[1], corner[stride + 1] = sums[2];
    }
  }
  const auto spread_cross = [&](Index at, Index rows, Index to) HWY_ATTR {
    for (Index i = 0; i < rows; ++i, at += 2 * half, to += half)
      AddThree<kWidth, false>(ones + at, others + at, cross + to, width, new_cross + to,
                              new_cross + to);
  };
  for (Index a = 0; a < count; ++a) {  // the first moments are the terms themselves
    const Index lu_a = first_lu + 2 * terms[a];
    spread_cross(a * size + half, width, terms[a] * width * half);
    spread_cross(a * size + half + half * 2 * half, 2, lu_a * half);
    for (Index b = 0; b < count; ++b) {
      const U* const re = new_gram + lu_a * stride + terms[b] * width;
      RowsToColumns<kWidth>(re, re + stride, width, new_gram + terms[b] * width * stride + lu_a,
                            stride);
    }
  }
}

template <typename U>
HWY_INLINE void SpreadRecent(const Layout& layout, const MomentSums<float>& one,
                             const MomentSums<float>& other, const Equations<U>& base,
                             Equations<U>& total) {
  if (layout.width == 8) return SpreadWith<8>(layout, one, other, base, total);
  if (layout.width == 16) return SpreadWith<16>(layout, one, other, base, total);
  SpreadWith<0>(layout, one, other, base, total);
}

void SpreadToFloats(const Layout& layout, const MomentSums<float>& one,
                    const MomentSums<float>& other, const Equations<float>& base,
                    Equations<float>& total) {
  SpreadRecent(layout, one, other, base, total);
}
void SpreadToDoubles(const Layout& layout, const MomentSums<float>& one,
                     const MomentSums<float>& other, const Equations<double>& base,
                     Equations<double>& total) {
  SpreadRecent(layout, one, other, base, total);
}
void SpreadOlderToFloats(const Layout& layout, const MomentSums<double>& one,
                         const MomentSums<double>& other, const Equations<float>& base,
                         Equations<float>& total) {
  SpreadWith<0>(layout, one, other, base, total);
}
void SpreadOlderToDoubles(const Layout& layout, const MomentSums<double>& one,
                          const MomentSums<double>& other, const Equations<double>& base,
                          Equations<double>& total) {
  SpreadWith<0>(layout, one, other, base, total);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

#define AMBC_SPREAD(From, To, Function)                                         \
  HWY_EXPORT(Function);                                                         \
  void spread_moments(const Layout& layout, const MomentSums<From>& one,        \
                      const MomentSums<From>& other, const Equations<To>& base, \
                      Equations<To>& total) {                                   \
    HWY_DYNAMIC_DISPATCH(Function)(layout, one, other, base, total);            \
  }

AMBC_SPREAD(float, float, SpreadToFloats)
AMBC_SPREAD(float, double, SpreadToDoubles)
AMBC_SPREAD(double, float, SpreadOlderToFloats)
AMBC_SPREAD(double, double, SpreadOlderToDoubles)

}  // namespace ambc
#endif
