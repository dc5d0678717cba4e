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
    for (Index k = 0; k < 3; ++k) {
      auto sum = hn::Zero(d);
      for (Index at = 0; at < chunk.count; at += hn::Lanes(d)) {
        const auto is_chosen = hn::Gt(hn::Load(d, chosen + at), hn::Zero(d));
        sum = hn::Add(sum,
                      hn::IfThenElseZero(is_chosen, hn::Load(d, weights + (3 + k) * kChunk + at)));
      }
      lu[i][k] += hn::GetLane(hn::SumOfLanes(d, sum));
    }
  }
}

HWY_INLINE void AddRun(const double* from, Index count, double* to) {
  const hn::CappedTag<double, kRowMultiple> d;
  const Index lanes = hn::Lanes(d);
  Index i = 0;
  for (; i + lanes <= count; i += lanes)
    hn::StoreU(hn::Add(hn::LoadU(d, from + i), hn::LoadU(d, to + i)), d, to + i);
  for (; i < count; ++i) to[i] += from[i];
}

void AddAll(const Matrix& from, Matrix& to) { AddRun(from[0], from.rows() * from.stride(), to[0]); }

void Spread(const Layout& layout, const Matrix& products, const Matrix& lu, Matrix& gram,
            Matrix& cross) {
  const Index count = layout.data_terms.size(), width = layout.width, half = padded(width);
  for (Index a = 0; a < count; ++a) {
    const Index ap_a = layout.ap_row(layout.data_terms[a]),
                lu_a = layout.lu_row(layout.data_terms[a]);
    for (Index b = 0; b < count; ++b) {
      const Index ap_b = layout.ap_row(layout.data_terms[b]),
                  lu_b = layout.lu_row(layout.data_terms[b]);
      const Index moment = layout.moment_of[a * count + b], top = moment * (half + 2);
      const double *by_re = products[top + half], *by_im = products[top + half + 1];
      for (Index i = 0; i < width; ++i) {
        double* row = gram[ap_a + i];
        AddRun(products[top + i], width, row + ap_b);
        row[lu_b] += by_re[i], row[lu_b + 1] += by_im[i];
        if (b == 0) AddRun(products[top + i] + half, half, cross[ap_a + i]);
      }
      for (Index i = 0; i < 2; ++i) {
        double* row = gram[lu_a + i];
        AddRun(products[top + half + i], width, row + ap_b);
        row[lu_b] += lu[moment][i], row[lu_b + 1] += lu[moment][i + 1];
        if (b == 0) AddRun(products[top + half + i] + half, half, cross[lu_a + i]);
      }
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(AddChunk);
HWY_EXPORT(AddAll);
HWY_EXPORT(Spread);

Sums::Sums(const Layout& layout)
    : layout_(layout),
      products_(layout.moments.size() * (padded(layout.width) + 2), 2 * padded(layout.width)),
      lu_(layout.moments.size(), 3) {}

void Sums::clear() { products_.clear(), lu_.clear(); }

void Sums::add(const Sums& other) {
  HWY_DYNAMIC_DISPATCH(AddAll)(other.products_, products_);
  HWY_DYNAMIC_DISPATCH(AddAll)(other.lu_, lu_);
}

void Sums::add(const Slots& slots, const Chunk& chunk, const std::uint8_t* places, Index count) {
  if (count) HWY_DYNAMIC_DISPATCH(AddChunk)(layout_, slots, chunk, places, count, products_, lu_);
}

void Sums::spread(Matrix& gram, Matrix& cross) const {
  HWY_DYNAMIC_DISPATCH(Spread)(layout_, products_, lu_, gram, cross);
}

}  // namespace ambc
#endif
