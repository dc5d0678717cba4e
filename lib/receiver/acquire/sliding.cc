#include "receiver/acquire/sliding.h"

#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/acquire/sliding.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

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

void BestLikelihoods(float* to, Row sums, const float* energies, const std::vector<Index>& edges,
                     const std::vector<Choices>& choices, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    V total = hn::Zero(d);
    for (std::size_t i = 0; i < choices.size(); ++i) {
      const Index first = edges[i] + k, stop = edges[i + 1] + k;
      const C before = Get(sums, first), after = Get(sums, stop);
      const V re = hn::Sub(after.re, before.re), im = hn::Sub(after.im, before.im);
      const V energy = hn::Sub(hn::LoadU(d, energies + stop), hn::LoadU(d, energies + first));
      V best = hn::Set(d, std::numeric_limits<float>::lowest());
      for (Index c = 0; c < choices[i].count; ++c) {
        const Sample point = choices[i].points[c];
        const C twice = All(2.0f * point);
        const V cost = hn::Mul(hn::Set(d, -std::norm(point)), energy);
        best = hn::Max(best, hn::MulAdd(twice.re, re, hn::MulAdd(twice.im, im, cost)));
      }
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

HWY_EXPORT(AddCorrelations);
HWY_EXPORT(BestLikelihoods);

void add_correlations(float* to, Row sums, const std::vector<Index>& edges,
                      const std::vector<Sample>& gains, Index n) {
  HWY_DYNAMIC_DISPATCH(AddCorrelations)(to, sums, edges, gains, n);
}

void best_likelihoods(float* to, Row sums, const float* energies, const std::vector<Index>& edges,
                      const std::vector<Choices>& choices, Index n) {
  HWY_DYNAMIC_DISPATCH(BestLikelihoods)(to, sums, energies, edges, choices, n);
}

}  // namespace ambc::receiver
#endif
