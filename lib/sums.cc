#include "sums.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sums.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// A chunk is summed in single precision, and chunks in double, so long frames lose nothing.
template <class D>
HWY_INLINE void Flush(D d, hn::Vec<D> sum, double* to) {
  HWY_ALIGN float values[kMaxLanes];
  hn::Store(sum, d, values);
  const hn::CappedTag<double, hn::MaxLanes(D())> wide;
  const hn::Rebind<float, decltype(wide)> half;
  for (std::size_t i = 0; i < hn::Lanes(d); i += hn::Lanes(wide)) {
    hn::Store(hn::Add(hn::Load(wide, to + i), hn::PromoteTo(wide, hn::Load(half, values + i))),
              wide, to + i);
  }
}

// Adds one moment's weighted products of each part of r and s with the first `columns` of a row.
template <class D>
HWY_INLINE void AddMoment(D d, const float* const* rows, const std::uint8_t* places, Index count,
                          const float* weights, Index width, Index columns, double* to,
                          Index stride) {
  for (Index column = 0; column < columns; column += hn::Lanes(d)) {
    for (Index top = 0; top < width; top += kRowMultiple) {
      hn::Vec<D> sum[kRowMultiple], by_re = hn::Zero(d), by_im = hn::Zero(d);
      for (auto& s : sum) s = hn::Zero(d);
      for (Index i = 0; i < count; ++i) {
        const float* weight = weights + places[i];
        const auto row = hn::Load(d, rows[i] + column);
        const auto weighted = hn::Mul(row, hn::Set(d, weight[0]));
        for (Index j = 0; j < kRowMultiple; ++j)
          sum[j] = hn::MulAdd(hn::Set(d, rows[i][top + j]), weighted, sum[j]);
        by_re = hn::MulAdd(hn::Set(d, weight[kChunk]), row, by_re);
        by_im = hn::MulAdd(hn::Set(d, weight[2 * kChunk]), row, by_im);
      }
      for (Index j = 0; j < kRowMultiple; ++j) Flush(d, sum[j], to + (top + j) * stride + column);
      if (top > 0) continue;
      Flush(d, by_re, to + padded(width) * stride + column);
      Flush(d, by_im, to + (padded(width) + 1) * stride + column);
    }
  }
}

void AddChunk(const Layout& layout, const Slots& slots, const Chunk& chunk,
              const std::uint8_t* places, Index count, Matrix& products, Matrix& lu) {
  const hn::CappedTag<float, kMaxLanes> d;
  const float* rows[kChunk];
  HWY_ALIGN float chosen[kChunk] = {};
  for (Index i = 0; i < count; ++i) {
    rows[i] = slots.rows[chunk.slot[places[i]]];
    chosen[places[i]] = 1;
  }
  const Index half = padded(layout.width);
  for (std::size_t i = 0; i < layout.moments.size(); ++i) {
    const float* weights = chunk.moments[i * kLuProducts];
    double* to = products[i * (half + 2)];
    if (layout.moments[i].a == 0) {
      AddMoment(d, rows, places, count, weights, layout.width, 2 * half, to, 2 * half);
    } else {  // B has no products of two tag terms, so y is not needed
      AddMoment(hn::CappedTag<float, kRowMultiple>(), rows, places, count, weights, layout.width,
                half, to, 2 * half);
    }
    // The products of s with itself stay in their lanes until `spread`, which runs less often.
    auto re_re = hn::Zero(d), re_im = re_re, im_im = re_re;
    for (Index at = 0; at < chunk.count; at += hn::Lanes(d)) {
      const auto is_chosen = hn::Load(d, chosen + at);
      re_re = hn::MulAdd(is_chosen, hn::Load(d, weights + 3 * kChunk + at), re_re);
      re_im = hn::MulAdd(is_chosen, hn::Load(d, weights + 4 * kChunk + at), re_im);
      im_im = hn::MulAdd(is_chosen, hn::Load(d, weights + 5 * kChunk + at), im_im);
    }
    Flush(d, re_re, lu[3 * i]), Flush(d, re_im, lu[3 * i + 1]), Flush(d, im_im, lu[3 * i + 2]);
  }
}

HWY_INLINE double SumOfRows(const double* one, const double* other) {
  const hn::CappedTag<double, kRowMultiple> d;
  auto sum = hn::Zero(d);
  for (Index i = 0; i < kMaxLanes; i += hn::Lanes(d))
    sum = hn::Add(sum, hn::Add(hn::Load(d, one + i), hn::Load(d, other + i)));
  return hn::GetLane(hn::SumOfLanes(d, sum));
}

// to = a + b + c for `count` values. kCount, unless 0, is that count, known when compiling.
template <Index kCount>
HWY_INLINE void AddThree(const double* a, const double* b, const double* c, Index count,
                         double* to) {
  const hn::CappedTag<double, kCount ? kCount : 2> d;  // counts are even
  for (Index i = 0; i < (kCount ? kCount : count); i += hn::Lanes(d)) {
    hn::StoreU(hn::Add(hn::Add(hn::LoadU(d, a + i), hn::LoadU(d, b + i)), hn::LoadU(d, c + i)), d,
               to + i);
  }
}

template <Index kWidth>
HWY_INLINE void SpreadWith(const Layout& layout, const Sums& one, const Sums& other,
                           const Equations& base, Equations& total) {
  const Index count = layout.data_terms.size(), width = kWidth ? kWidth : layout.width;
  const Index half = padded(width), stride = total.gram.stride();
  const double *const gram = base.gram[0], *const cross = base.cross[0];
  double *const new_gram = total.gram[0], *const new_cross = total.cross[0];
  double* const lu = total.lu[0];
  for (Index i = 0; i < one.lu.rows(); ++i) lu[i] = SumOfRows(one.lu[i], other.lu[i]);
  for (Index a = 0; a < count; ++a) {
    const Index ap_a = layout.ap_row(layout.data_terms[a]),
                lu_a = layout.lu_row(layout.data_terms[a]);
    for (Index b = 0; b < count; ++b) {
      const Index ap_b = layout.ap_row(layout.data_terms[b]),
                  lu_b = layout.lu_row(layout.data_terms[b]);
      const Index moment = layout.moment_of[a * count + b];
      const double *const p = one.products[moment * (half + 2)],
                          *const q = other.products[moment * (half + 2)];
      const auto spread_row = [&](Index from, Index row) HWY_ATTR {
        const Index at = from * 2 * half, to = row * stride + ap_b;
        AddThree<kWidth>(p + at, q + at, gram + to, width, new_gram + to);
        if (b == 0)
          AddThree<kWidth>(p + at + half, q + at + half, cross + row * half, width,
                           new_cross + row * half);
      };
      for (Index i = 0; i < width; ++i) spread_row(i, ap_a + i);
      for (Index i = 0; i < 2; ++i) {
        spread_row(half + i, lu_a + i);
        const Index to = (lu_a + i) * stride + lu_b;
        new_gram[to] = gram[to] + lu[3 * moment + i];
        new_gram[to + 1] = gram[to + 1] + lu[3 * moment + i + 1];
      }
    }
  }
  for (Index row = 0, first = layout.lu_row(0), end = layout.columns; row < first; ++row) {
    for (Index column = first; column < end; column += 2) {
      new_gram[row * stride + column] = new_gram[column * stride + row];
      new_gram[row * stride + column + 1] = new_gram[(column + 1) * stride + row];
    }
  }
}

void Spread(const Layout& layout, const Sums& one, const Sums& other, const Equations& base,
            Equations& total) {
  switch (layout.width) {
    case 4:
      return SpreadWith<4>(layout, one, other, base, total);
    case 8:
      return SpreadWith<8>(layout, one, other, base, total);
    case 16:
      return SpreadWith<16>(layout, one, other, base, total);
    default:
      return SpreadWith<0>(layout, one, other, base, total);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(AddChunk);
HWY_EXPORT(Spread);

void add_slots(const Layout& layout, const Slots& slots, const Chunk& chunk,
               const std::uint8_t* places, Index count, Sums& sums) {
  if (count)
    HWY_DYNAMIC_DISPATCH(AddChunk)(layout, slots, chunk, places, count, sums.products, sums.lu);
}

void spread(const Layout& layout, const Sums& one, const Sums& other, const Equations& base,
            Equations& total) {
  HWY_DYNAMIC_DISPATCH(Spread)(layout, one, other, base, total);
}

}  // namespace ambc
#endif
