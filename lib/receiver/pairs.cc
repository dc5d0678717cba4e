#include "receiver/pairs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/pairs.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

// For one row and kCount others. A sample at a span's edge counts by its share.
template <Index kCount>
HWY_INLINE void SumSome(Row a, Rows b, const Run run, double* to, Index stride) {
  const V places = hn::Iota(d, 0), one = All(1.0), zero = hn::Zero(d);
  for (Index n = 0; n < run.count; ++n, to += stride) {
    const double start = std::clamp<double>(run.start + n * run.period, 0, run.samples);
    const double stop = std::clamp<double>(run.start + (n + 1) * run.period, 0, run.samples);
    C sums[kCount];
    for (C& sum : sums) sum = Nothing();
    for (Index k = start; k < stop; k += kLanes) {
      const V low = hn::Max(hn::Sub(All(start - k), places), zero);
      const V high = hn::Min(hn::Sub(All(stop - k), places), one);
      const C own = Scaled(Get(a, k), hn::Max(hn::Sub(high, low), zero));
      for (Index j = 0; j < kCount; ++j) sums[j] = PlusConj(sums[j], own, Get(b[j], k));
    }
    for (Index j = 0; j < kCount; ++j)
      to[2 * j] = Total(sums[j].re), to[2 * j + 1] = Total(sums[j].im);
  }
}

void SumPairs(const Rows& a, const Rows& b, const Run& run, Matrix& to) {
  for (Index i = 0; i < a.count; ++i) {
    double* const first = to[0] + 2 * i * b.count;
    Index j = 0;
    for (; j + 4 <= b.count; j += 4)
      SumSome<4>(a[i], b.some(j, 4), run, first + 2 * j, to.stride());
    for (; j + 2 <= b.count; j += 2)
      SumSome<2>(a[i], b.some(j, 2), run, first + 2 * j, to.stride());
    if (j < b.count) SumSome<1>(a[i], b.some(j, 1), run, first + 2 * j, to.stride());
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(SumPairs);

void sum_pairs(Rows a, Rows b, const Run& run, Matrix& to) {
  const Index sides = 2 * a.count * b.count;
  if (to.rows() < run.count || to.stride() != padded(sides)) to = Matrix(run.count, sides);
  for (Index n = 0; n < run.count; ++n) std::fill(to[n] + sides, to[n] + to.stride(), 0.0);
  HWY_DYNAMIC_DISPATCH(SumPairs)(a, b, run, to);
}

void covariance_of(const Matrix& sums, Index first, Index count, Matrix& covariance) {
  ambc::multiply(1.0 / count, transposed(sums, first), covariance.rows(), count, sums[first],
                 nullptr, covariance[0], covariance.stride());
}

}  // namespace ambc::receiver
#endif
