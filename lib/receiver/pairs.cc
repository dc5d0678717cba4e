#include "receiver/pairs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/pairs.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

// For kRows of `a` and kColumns of `b`. A sample at a span's edge counts by its share.
template <Index kRows, Index kColumns>
HWY_INLINE void SumSome(const Rows a, const Rows b, const Run run, Index row_step, double* to,
                        Index stride) {
  const V places = hn::Iota(d, 0), one = All(1.0), zero = hn::Zero(d);
  const double samples = run.samples;
  double stop = std::min(std::max(run.start, 0.0), samples);
  for (Index n = 1; n <= run.count; ++n, to += stride) {
    const double start = stop;
    stop = std::min(std::max(run.start + n * run.period, 0.0), samples);
    C sums[kRows][2];
    AMBC_UNROLL for (auto& row : sums) row[0] = row[1] = Nothing();
    const auto add = [&](Index k, auto at_edge) HWY_ATTR {
      AMBC_UNROLL for (Index i = 0; i < kRows; ++i) {
        C own = Get(a[i], k);
        if constexpr (at_edge) {
          const V low = hn::Max(hn::Sub(All(start - k), places), zero);
          const V high = hn::Min(hn::Sub(All(stop - k), places), one);
          own = Scaled(own, hn::Max(hn::Sub(high, low), zero));
        }
        AMBC_UNROLL for (Index j = 0; j < kColumns; ++j) sums[i][j] =
            PlusConj(sums[i][j], own, Get(b[j], k));
      }
    };
    Index k = Index(start) / kLanes * kLanes;
    const Index whole = stop;
    if (k < start) add(k, std::true_type()), k += kLanes;
    for (; k + kLanes <= whole; k += kLanes) add(k, std::false_type());
    if (k < stop) add(k, std::true_type());
    AMBC_UNROLL for (Index i = 0; i < kRows; ++i) {
      float totals[4];
      PutTotals(d, sums[i][0].re, sums[i][0].im, sums[i][1].re, sums[i][1].im, totals);
      std::copy_n(totals, 2 * kColumns, to + i * row_step);
    }
  }
}

void SumPairs(const Rows& a, const Rows& b, const Run& run, double* to, Index stride) {
  for (Index i = 0; i < a.count; i += 2) {
    for (Index j = 0; j < b.count; j += 2) {
      const Rows rows = a.some(i, 2), columns = b.some(j, 2);
      const Index step = 2 * b.count;
      double* const first = to + i * step + 2 * j;
      if (i + 1 < a.count) {
        j + 1 < b.count ? SumSome<2, 2>(rows, columns, run, step, first, stride)
                        : SumSome<2, 1>(rows, columns, run, step, first, stride);
      } else {
        j + 1 < b.count ? SumSome<1, 2>(rows, columns, run, step, first, stride)
                        : SumSome<1, 1>(rows, columns, run, step, first, stride);
      }
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(SumPairs);

void make_room(Matrix& sums, Index count, Index pairs) {
  if (sums.rows() < count || sums.stride() != padded(2 * pairs)) sums = Matrix(count, 2 * pairs);
}

void sum_pairs(Rows a, Rows b, const Run& run, double* to) {
  HWY_DYNAMIC_DISPATCH(SumPairs)(a, b, run, to, padded(2 * a.count * b.count));
}

void covariance_of(const Matrix& sums, Index first, Index count, Matrix& covariance) {
  ambc::multiply(1.0 / count, transposed(sums, first), covariance.rows(), count, sums[first],
                 nullptr, covariance[0], covariance.stride());
}

}  // namespace ambc::receiver
#endif
