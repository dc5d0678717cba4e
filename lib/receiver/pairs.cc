#include "receiver/pairs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/pairs.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

// A span as whole vectors: its first and its last, and the shares of their samples that it covers.
struct Covered {
  HWY_INLINE Covered(double start, double stop)
      : first(Index(start) & -kLanes), last((Index(std::ceil(stop)) - 1) & -kLanes) {
    const V places = hn::Iota(d, 0);
    const auto up_to = [&](double time) HWY_ATTR {
      return hn::Min(hn::Max(hn::Sub(All(time), places), hn::Zero(d)), All(1.0));
    };
    head = hn::Sub(up_to(stop - first), up_to(start - first)), tail = up_to(stop - last);
  }

  Index first, last;
  V head, tail;
};

// For kRows of `a` and kColumns of `b`.
template <Index kRows, Index kColumns>
HWY_INLINE void SumSome(const Rows a, const Rows b, const Covered& span, Index row_step,
                        double* to) {
  C sums[kRows][2];
  AMBC_UNROLL for (Index i = 0; i < kRows; ++i) {
    const C own = Scaled(Get(a[i], span.first), span.head);
    sums[i][1] = Nothing();
    AMBC_UNROLL for (Index j = 0; j < kColumns; ++j) sums[i][j] =
        PlusConj(Nothing(), own, Get(b[j], span.first));
  }
  const auto add = [&](Index k, auto at_edge) HWY_ATTR {
    AMBC_UNROLL for (Index i = 0; i < kRows; ++i) {
      const C own = at_edge ? Scaled(Get(a[i], k), span.tail) : Get(a[i], k);
      AMBC_UNROLL for (Index j = 0; j < kColumns; ++j) sums[i][j] =
          PlusConj(sums[i][j], own, Get(b[j], k));
    }
  };
  for (Index k = span.first + kLanes; k < span.last; k += kLanes) add(k, std::false_type());
  if (span.last > span.first) add(span.last, std::true_type());
  AMBC_UNROLL for (Index i = 0; i < kRows; ++i) {
    float totals[4];
    PutTotals(d, sums[i][0].re, sums[i][0].im, sums[i][1].re, sums[i][1].im, totals);
    std::copy_n(totals, 2 * kColumns, to + i * row_step);
  }
}

void SumPairs(const Rows& left, const Rows& right, const Run& given, double* to, Index stride) {
  const Rows a = left, b = right;
  const Run run = given;
  const auto sum_all = [=](auto antennas, auto sources) HWY_ATTR {
    const auto edge = [&](Index n) {
      return std::min<double>(std::max(run.start + n * run.period, 0.0), run.samples);
    };
    for (Index n = 0; n < run.count; ++n) {
      const double start = edge(n), stop = edge(n + 1);
      if (HWY_UNLIKELY(start == stop)) {
        std::fill_n(to + n * stride, stride, 0.0);
        continue;
      }
      const Covered span(start, stop);
      for (Index i = 0, step = 2 * sources; i < antennas; i += 2) {
        for (Index j = 0; j < sources; j += 2) {
          const Rows rows = a.some(i, 2), columns = b.some(j, 2);
          double* const first = to + n * stride + i * step + 2 * j;
          if (i + 1 < antennas) {
            j + 1 < sources ? SumSome<2, 2>(rows, columns, span, step, first)
                            : SumSome<2, 1>(rows, columns, span, step, first);
          } else {
            j + 1 < sources ? SumSome<1, 2>(rows, columns, span, step, first)
                            : SumSome<1, 1>(rows, columns, span, step, first);
          }
        }
      }
    }
  };
  if (a.count != b.count) return sum_all(a.count, b.count);
  WithAntennas(a.count, [&](auto antennas) HWY_ATTR { sum_all(antennas, antennas); });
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
