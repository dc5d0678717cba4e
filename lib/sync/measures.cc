// What the reader asks of each frame before and after it is decoded.
#include <cstring>

#include "ambc/sync.h"
#include "common/linalg.h"
#include "common/threads.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/measures.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "common/moves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <typename Real>
HWY_INLINE double Inner(const Real* x, const Real* y, Index count) {
  const hn::ScalableTag<double> d;
  const Index lanes = hn::Lanes(d);
  hn::Vec<decltype(d)> sums[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
  Index i = 0;
  while (i + 4 * lanes <= count) {
    for (auto& sum : sums)
      sum = hn::MulAdd(LoadWide(d, x + i), LoadWide(d, y + i), sum), i += lanes;
  }
  double total =
      hn::GetLane(hn::SumOfLanes(d, hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3]))));
  for (; i < count; ++i) total += double{x[i]} * y[i];
  return total;
}
double InnerFloat(const float* x, const float* y, Index count) { return Inner(x, y, count); }
double InnerDouble(const double* x, const double* y, Index count) { return Inner(x, y, count); }

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace {

constexpr Index kFrames = 8;  // fewer do not repay a thread

}  // namespace

HWY_EXPORT(InnerFloat);
HWY_EXPORT(InnerDouble);

double inner_product(const float* x, const float* y, Index count) {
  return HWY_DYNAMIC_DISPATCH(InnerFloat)(x, y, count);
}
double inner_product(const double* x, const double* y, Index count) {
  return HWY_DYNAMIC_DISPATCH(InnerDouble)(x, y, count);
}

void look_up_points(const std::vector<std::complex<float>>& points, const std::uint8_t* labels,
                    Index step, Index count, std::complex<float>* to) {
  std::complex<float> table[256];
  std::copy_n(points.begin(), std::min(points.size(), std::size(table)), table);
  AMBC_UNROLL for (Index n = 0; n < count; ++n)
      std::memcpy(to + n, table + labels[n * step], sizeof *to);
}

void probe_trainings(const Probe& probe, const float* rx, Index frames, Index frame_step,
                     Index width, int threads, double* energies) {
  const Index groups = probe.ends.size(), rows = probe.ends.back();
  share_runs(frames, kFrames, threads, [&](Index first, Index count) {
    Matrix training(probe.slots, width), along(rows, width);
    for (Index frame = first; frame < first + count; ++frame) {
      double* const to = energies + frame * (groups + 1);
      widen(rx + frame * frame_step, probe.slots, width, 1, training);
      along.clear();
      multiply_add(1, {probe.rows, probe.slots, 1}, rows, probe.slots, training[0], along[0],
                   along.stride());
      for (Index group = 0, row = 0; group < groups; row = probe.ends[group++])
        to[group] =
            inner_product(along[row], along[row], (probe.ends[group] - row) * along.stride());
      to[groups] = squared_norm(training, probe.slots);
    }
  });
}

}  // namespace ambc
#endif
