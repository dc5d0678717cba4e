#include "estimation/sums.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimation/sums.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Adds one moment's weighted products of each part of r and s with the first `columns` of a row.
template <class D>
HWY_INLINE void AddMoment(D d, const float* const* rows, const std::uint8_t* places, Index count,
                          const float* weights, Index half, Index columns, float* to) {
  const Index stride = 2 * half;
  for (Index column = 0; column < columns; column += hn::Lanes(d)) {
    float* const lu = to + half * stride + column;
    for (Index top = 0; top < half; top += kRowMultiple) {
      float* const ap = to + top * stride + column;
      hn::Vec<D> sum[kRowMultiple], by_re = hn::Load(d, lu), by_im = hn::Load(d, lu + stride);
      for (Index j = 0; j < kRowMultiple; ++j) sum[j] = hn::Load(d, ap + j * stride);
      for (Index i = 0; i < count; ++i) {
        const float* weight = weights + places[i];
        const auto row = hn::Load(d, rows[i] + column);
        const auto weighted = hn::Mul(row, hn::Set(d, weight[0]));
        for (Index j = 0; j < kRowMultiple; ++j)
          sum[j] = hn::MulAdd(hn::Set(d, rows[i][top + j]), weighted, sum[j]);
        by_re = hn::MulAdd(hn::Set(d, weight[kChunk]), row, by_re);
        by_im = hn::MulAdd(hn::Set(d, weight[2 * kChunk]), row, by_im);
      }
      for (Index j = 0; j < kRowMultiple; ++j) hn::Store(sum[j], d, ap + j * stride);
      if (top == 0) hn::Store(by_re, d, lu), hn::Store(by_im, d, lu + stride);
    }
  }
}

// kHalf, unless 0, is the padded width, known when compiling.
template <Index kHalf>
HWY_INLINE void AddChunkWith(const Layout& layout, const Slots& slots, const Chunk& chunk,
                             const std::uint8_t* places, Index count, MomentSums<float>& sums) {
  const hn::CappedTag<float, kMaxLanes> d;
  const float* rows[kChunk];
  HWY_ALIGN float chosen[kChunk] = {};
  for (Index i = 0; i < count; ++i) {
    rows[i] = slots.rows[chunk.slot[places[i]]];
    chosen[places[i]] = 1;
  }
  const Index half = kHalf ? kHalf : padded(layout.width), end = chunk.count;
  for (std::size_t i = 0; i < layout.moments.size(); ++i) {
    const float* weights = chunk.moments[i * kLuProducts];
    float* to = sums.products[i * (half + 2)];
    if (layout.moments[i].a == 0) {
      AddMoment(d, rows, places, count, weights, half, 2 * half, to);
    } else {  // B has no products of two tag terms, so y is not needed
      AddMoment(hn::CappedTag<float, kRowMultiple>(), rows, places, count, weights, half, half, to);
    }
    // The products of s with itself stay in their lanes until they are spread, which is rarer.
    float* const lu = sums.lu[3 * i];
    hn::Vec<decltype(d)> sum[3];
    for (Index k = 0; k < 3; ++k) sum[k] = hn::Load(d, lu + k * kMaxLanes);
    for (Index at = 0; at < end; at += hn::Lanes(d)) {
      const auto is_chosen = hn::Load(d, chosen + at);
      for (Index k = 0; k < 3; ++k)
        sum[k] = hn::MulAdd(is_chosen, hn::Load(d, weights + (3 + k) * kChunk + at), sum[k]);
    }
    for (Index k = 0; k < 3; ++k) hn::Store(sum[k], d, lu + k * kMaxLanes);
  }
}

void AddChunk(const Layout& layout, const Slots& slots, const Chunk& chunk,
              const std::uint8_t* places, Index count, MomentSums<float>& sums) {
  if (layout.width <= 8) return AddChunkWith<8>(layout, slots, chunk, places, count, sums);
  AddChunkWith<0>(layout, slots, chunk, places, count, sums);
}

template <class D>
HWY_INLINE hn::Vec<D> LoadSum(D d, const double* a, const double* b) {
  return hn::Add(hn::LoadU(d, a), hn::LoadU(d, b));
}
template <class D>
HWY_INLINE hn::Vec<D> LoadSum(D d, const float* a, const float* b) {
  const hn::Rebind<float, D> narrow;
  return hn::PromoteTo(d, hn::Add(hn::LoadU(narrow, a), hn::LoadU(narrow, b)));
}

// to = a + b + c for `count` values. kCount, unless 0, is that count, known when compiling.
template <Index kCount, typename T>
HWY_INLINE void AddThree(const T* a, const T* b, const double* c, Index count, double* to) {
  const hn::CappedTag<double, kCount ? kCount : 2> d;  // counts are even
  for (Index i = 0; i < (kCount ? kCount : count); i += hn::Lanes(d)) {
    hn::StoreU(hn::Add(LoadSum(d, a + i, b + i), hn::LoadU(d, c + i)), d, to + i);
  }
}

// `lu` is working memory. `base` and `total` may be the same.
template <Index kWidth, typename T>
HWY_INLINE void SpreadWith(const Layout& layout, const MomentSums<T>& one,
                           const MomentSums<T>& other, double* lu, const Equations& base,
                           Equations& total) {
  const hn::CappedTag<double, kRowMultiple> d;
  for (Index i = 0; i < one.lu.rows(); ++i) {
    auto sum = hn::Zero(d);
    for (Index at = 0; at < kMaxLanes; at += hn::Lanes(d))
      sum = hn::Add(sum, LoadSum(d, one.lu[i] + at, other.lu[i] + at));
    lu[i] = hn::GetLane(hn::SumOfLanes(d, sum));
  }
  const Index count = layout.data_terms.size(), width = kWidth ? kWidth : layout.width;
  const Index half = padded(width), stride = total.gram.stride();
  const double *const gram = base.gram[0], *const cross = base.cross[0];
  double *const new_gram = total.gram[0], *const new_cross = total.cross[0];
  for (Index a = 0; a < count; ++a) {
    const Index ap_a = layout.ap_row(layout.data_terms[a]),
                lu_a = layout.lu_row(layout.data_terms[a]);
    for (Index b = 0; b < count; ++b) {
      const Index ap_b = layout.ap_row(layout.data_terms[b]),
                  lu_b = layout.lu_row(layout.data_terms[b]);
      const Index moment = layout.moment_of[a * count + b];
      const T *const p = one.products[moment * (half + 2)], *const q =
                                                                other.products[moment * (half + 2)];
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

void SpreadRecent(const Layout& layout, const MomentSums<float>& one,
                  const MomentSums<float>& other, double* lu, const Equations& base,
                  Equations& total) {
  if (layout.width == 8) return SpreadWith<8>(layout, one, other, lu, base, total);
  SpreadWith<0>(layout, one, other, lu, base, total);
}

void SpreadOlder(const Layout& layout, const MomentSums<double>& one,
                 const MomentSums<double>& other, double* lu, Equations& total) {
  SpreadWith<0>(layout, one, other, lu, total, total);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace {

constexpr Index kMostRecent = 512;  // slots

void add_to(const Table<float>& from, Matrix& to) {
  for (Index i = 0; i < from.rows() * from.stride(); ++i) to[0][i] += from[0][i];
}

}  // namespace

HWY_EXPORT(AddChunk);
HWY_EXPORT(SpreadRecent);
HWY_EXPORT(SpreadOlder);

Sums::Sums(const Layout& layout)
    : layout_(layout), recent_(layout), older_(layout), lu_totals_(recent_.lu.rows()) {}

void Sums::clear() {
  recent_.clear();
  if (has_older_) older_.clear();
  recent_count_ = 0, has_older_ = false;
}

void Sums::add(const Slots& slots, const Chunk& chunk, const std::uint8_t* places, Index count) {
  if (count == 0) return;
  if (recent_count_ + count > kMostRecent) {
    add_to(recent_.products, older_.products), add_to(recent_.lu, older_.lu);
    recent_.clear();
    recent_count_ = 0, has_older_ = true;
  }
  HWY_DYNAMIC_DISPATCH(AddChunk)(layout_, slots, chunk, places, count, recent_);
  recent_count_ += count;
}

void Sums::spread(const Sums& other, const Equations& base, Equations& total) {
  double* const lu = lu_totals_.data();
  HWY_DYNAMIC_DISPATCH(SpreadRecent)(layout_, recent_, other.recent_, lu, base, total);
  if (has_older_ || other.has_older_)
    HWY_DYNAMIC_DISPATCH(SpreadOlder)(layout_, older_, other.older_, lu, total);
}

}  // namespace ambc
#endif
