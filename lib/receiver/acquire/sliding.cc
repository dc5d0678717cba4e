#include "receiver/acquire/sliding.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/acquire/sliding.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

constexpr hn::CappedTag<float, kRowMultiple> q;
using Side = hn::Vec<decltype(q)>;

void AccumulateRow(float* row, Index count) {
  Index k = 0;
#if HWY_TARGET != HWY_SCALAR
  const hn::FixedTag<float, 4> four;
  for (auto total = hn::Zero(four); k + 4 <= count; k += 4) {
    auto own = hn::LoadU(four, row + k);
    own = hn::Add(own, hn::ShiftLeftLanes<1>(four, own));
    own = hn::Add(own, hn::ShiftLeftLanes<2>(four, own));
    hn::StoreU(hn::Add(total, own), four, row + k);
    total = hn::Add(total, hn::Broadcast<3>(own));
  }
#endif
  for (k = std::max<Index>(k, 1); k < count; ++k) row[k] += row[k - 1];
}

void AccumulateRows(float* rows, Index stride, Index count) {
  for (Index side = 0; side < stride; side += hn::MaxLanes(q)) {
    auto total = hn::Zero(q);
    for (float* at = rows + side; at < rows + count * stride; at += stride)
      hn::Store(total = hn::Add(total, hn::Load(q, at)), q, at);
  }
}

template <Index kVectors>
HWY_INLINE void SomeCorrelations(float* to, Row sums, const std::vector<Index>& edges,
                                 const std::vector<Sample>& gains, Index first) {
  C totals[kVectors];
  for (C& total : totals) total = Nothing();
  for (std::size_t e = 0; e < edges.size(); ++e) {
    const C by = All(gains[e]);
    for (Index v = 0; v < kVectors; ++v)
      totals[v] = Plus(totals[v], by, Get(sums, edges[e] + first + v * kLanes));
  }
  for (Index v = 0, k = first; v < kVectors; ++v, k += kLanes)
    hn::StoreU(hn::Add(Power(totals[v]), hn::LoadU(d, to + k)), d, to + k);
}

void AddCorrelations(float* to, Row sums, const std::vector<Index>& edges,
                     const std::vector<Sample>& gains, Index n) {
  constexpr Index kAtOnce = 5;  // so many chains of additions overlap in time
  Index k = 0;
  for (; k + kAtOnce * kLanes <= n; k += kAtOnce * kLanes)
    SomeCorrelations<kAtOnce>(to, sums, edges, gains, k);
  for (; k < n; k += kLanes) SomeCorrelations<1>(to, sums, edges, gains, k);
}

template <Index kCount>
HWY_INLINE void SumEdges(const float* sums, Index stride, const Edges& edges, Index step,
                         Side (&totals)[kCount]) {
  AMBC_UNROLL for (Side& total : totals) total = hn::Zero(q);
  for (std::size_t e = 0; e < edges.places.size(); ++e) {
    const float* const first = sums + edges.places[e] * stride;
    AMBC_UNROLL for (Index i = 0; i < kCount; ++i) totals[i] =
        hn::MulAdd(hn::Set(q, edges.gains[e]), hn::LoadU(q, first + i * step), totals[i]);
  }
}

void CorrelateRows(float* to, const float* sums, Index stride, const Edges (&halves)[2], Index step,
                   bool slips, Index count) {
  for (Index k = 0; k < count; k += kStartsAtOnce, sums += kStartsAtOnce * step) {
    Side powers[2][kStartsAtOnce];
    AMBC_UNROLL for (Index i = 0; i < kStartsAtOnce; ++i) powers[0][i] = powers[1][i] = hn::Zero(q);
    for (Index side = 0; side < stride; side += hn::MaxLanes(q)) {
      Side early[kStartsAtOnce], late[kStartsAtOnce + 1];
      SumEdges(sums + side, stride, halves[0], step, early);
      SumEdges(sums + side, stride, halves[1], step, late);
      AMBC_UNROLL for (Index i = 0; i < 2 * kStartsAtOnce; ++i) {
        const Side whole = hn::Add(early[i / 2], late[(i + 1) / 2]);
        Side& power = powers[i % 2][i / 2];
        power = hn::MulAdd(whole, whole, power);
      }
    }
    float energies[2][kStartsAtOnce];
    AMBC_UNROLL for (Index i = 0; i < 2 * kStartsAtOnce; i += 4) {
      const Side* const own = powers[i / kStartsAtOnce] + i % kStartsAtOnce;
      PutTotals(q, own[0], own[1], own[2], own[3], energies[i / kStartsAtOnce] + i % kStartsAtOnce);
    }
    constexpr hn::CappedTag<float, 4> four;
    for (Index i = 0; i < kStartsAtOnce; i += hn::MaxLanes(four)) {
      const auto most =
          hn::Max(hn::LoadU(four, energies[0] + i), hn::LoadU(four, energies[slips] + i));
      hn::StoreU(most, four, to + k + i);
    }
  }
}

void BestLikelihoods(float* to, Row sums, const float* energies, const std::int32_t* edges,
                     const Choices* choices, Index symbols, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    V total = hn::Zero(d);
    C before = Get(sums, edges[0] + k);
    V earlier = Get(energies, edges[0] + k);
    for (Index i = 0; i < symbols; ++i) {
      const C after = Get(sums, edges[i + 1] + k), z = Less(after, before);
      const V later = Get(energies, edges[i + 1] + k), energy = hn::Sub(later, earlier);
      before = after, earlier = later;
      const auto [points, count] = choices[i];
      const auto likelihood = [&](const Choice& own) HWY_ATTR {
        return PlusInner(hn::Mul(hn::Set(d, own.cost), energy), All(own.twice), z);
      };
      V best = likelihood(points[0]);
      if (count > 1) best = hn::Max(best, likelihood(points[1]));
      AMBC_NO_UNROLL for (Index c = 2; c < count; ++c) best = hn::Max(best, likelihood(points[c]));
      total = hn::Add(total, best);
    }
    hn::StoreU(total, d, to + k);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(AccumulateRow);
HWY_EXPORT(AccumulateRows);
HWY_EXPORT(AddCorrelations);
HWY_EXPORT(CorrelateRows);
HWY_EXPORT(BestLikelihoods);

void accumulate_row(float* row, Index count) { HWY_DYNAMIC_DISPATCH(AccumulateRow)(row, count); }

void accumulate_rows(Table<float>& rows, Index count) {
  HWY_DYNAMIC_DISPATCH(AccumulateRows)(rows[0], rows.stride(), count);
}

void add_correlations(float* to, Row sums, const std::vector<Index>& edges,
                      const std::vector<Sample>& gains, Index n) {
  HWY_DYNAMIC_DISPATCH(AddCorrelations)(to, sums, edges, gains, n);
}

void correlate_rows(float* to, const Table<float>& sums, Index first, const Edges (&halves)[2],
                    Index step, bool slips, Index count) {
  const Index stride = sums.stride();
  HWY_DYNAMIC_DISPATCH(CorrelateRows)(to, sums[first], stride, halves, step * stride, slips, count);
}

void best_likelihoods(float* to, Row sums, const float* energies, const std::int32_t* edges,
                      const Choices* choices, Index symbols, Index n) {
  HWY_DYNAMIC_DISPATCH(BestLikelihoods)(to, sums, energies, edges, choices, symbols, n);
}

}  // namespace ambc::receiver
#endif
