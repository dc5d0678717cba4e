#include "ambc/code.h"
#include "code/trellis.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/bcjr.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<float, 16>;
using Vector = hn::Vec<Tag>;
constexpr Tag d;
constexpr Index kLanes = hn::MaxLanes(d);
constexpr BranchSigns<float> kSigns;
// Metrics are twice the log-likelihoods. They are brought back to zero after this many steps, which
// keeps their rounding near 1e-4.
constexpr Index kLevelSteps = 16;
constexpr float kUnreached = -1e9f;

void StartInStateZero(float* metrics) {
  std::fill_n(metrics, kStates, kUnreached);
  metrics[0] = 0;
}

HWY_INLINE void Level(float* metrics) {
  const Vector base = hn::Set(d, metrics[0]);
  for (Index i = 0; i < kStates; i += kLanes)
    hn::Store(hn::Sub(hn::Load(d, metrics + i), base), d, metrics + i);
}

// The products are exact, so fusing one with the sum changes no bit.
HWY_INLINE Vector Branch(Vector one, Vector other, Index i) {
  return hn::MulAdd(one, hn::Load(d, kSigns.of[0] + i),
                    hn::Mul(other, hn::Load(d, kSigns.of[1] + i)));
}

// From the metrics in the first row, fills the `steps` rows after it.
void Forward(const float* llr, Index steps, float* rows) {
  for (Index step = 0; step < steps; ++step, rows += kStates) {
    if (step % kLevelSteps == 0) Level(rows);
    const Vector one = hn::Set(d, llr[2 * step]), other = hn::Set(d, llr[2 * step + 1]);
#pragma GCC unroll 4
    for (Index i = 0; i < kButterflies; i += kLanes) {
      const Vector branch = Branch(one, other, i);
      const Vector lower = hn::Load(d, rows + i), upper = hn::Load(d, rows + kButterflies + i);
      hn::StoreInterleaved2(hn::Max(hn::Add(lower, branch), hn::Sub(upper, branch)),
                            hn::Max(hn::Sub(lower, branch), hn::Add(upper, branch)), d,
                            rows + kStates + 2 * i);
    }
  }
}

// Takes `after`, the backward metrics, one step back, and replaces that step's two LLRs.
HWY_INLINE void Backward(const float* forward, const float* after, float* before, float* llr) {
  const Vector one = hn::Set(d, llr[0]), other = hn::Set(d, llr[1]);
  const Vector none = hn::Set(d, 4 * kUnreached);
  Vector best[2][2] = {{none, none}, {none, none}};  // [output][its value]
#pragma GCC unroll 4
  for (Index i = 0; i < kButterflies; i += kLanes) {
    const Vector branch = Branch(one, other, i);
    const Vector lower = hn::Load(d, forward + i), upper = hn::Load(d, forward + kButterflies + i);
    Vector even, odd;
    hn::LoadInterleaved2(d, after + 2 * i, even, odd);
    hn::Store(hn::Max(hn::Add(even, branch), hn::Sub(odd, branch)), d, before + i);
    hn::Store(hn::Max(hn::Sub(even, branch), hn::Add(odd, branch)), d, before + kButterflies + i);
    const Vector straight = hn::Add(hn::Max(hn::Add(lower, even), hn::Add(upper, odd)), branch);
    const Vector crossed = hn::Sub(hn::Max(hn::Add(lower, odd), hn::Add(upper, even)), branch);
    for (int output = 0; output < 2; ++output) {
      const auto zero = hn::Gt(hn::Load(d, kSigns.of[output] + i), hn::Zero(d));
      best[output][0] = hn::Max(best[output][0], hn::IfThenElse(zero, straight, crossed));
      best[output][1] = hn::Max(best[output][1], hn::IfThenElse(zero, crossed, straight));
    }
  }
  for (int output = 0; output < 2; ++output) {
    const float gap = hn::GetLane(hn::MaxOfLanes(d, best[output][0])) -
                      hn::GetLane(hn::MaxOfLanes(d, best[output][1]));
    llr[output] = std::max(-kSureLlr, std::min(0.5f * gap - llr[output], kSureLlr));
  }
}

void RunBcjr(float* llr, Index steps, Table<float>& starts, Table<float>& window) {
  const Index length = window.rows() - 1;
  StartInStateZero(starts[0]);
  const auto fill_window = [&](Index w) HWY_ATTR {
    const Index count = std::min(length, steps - w * length);
    std::copy_n(starts[w], kStates, window[0]);
    Forward(llr + 2 * w * length, count, window[0]);
    return count;
  };
  for (Index w = 1; w < starts.rows(); ++w)
    std::copy_n(window[fill_window(w - 1)], kStates, starts[w]);

  alignas(64) float backward[2][kStates];
  float *after = backward[0], *before = backward[1];
  StartInStateZero(after);
  for (Index w = starts.rows() - 1; w >= 0; --w) {
    for (Index step = fill_window(w) - 1; step >= 0; --step) {
      Backward(window[step], after, before, llr + 2 * (w * length + step));
      if (step % kLevelSteps == 0) Level(before);
      std::swap(after, before);
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace {

// Steps. The default frame's block fits in one window, whose 64 KiB stay in cache.
constexpr Index kWindow = 256;

}  // namespace

HWY_EXPORT(RunBcjr);

Bcjr::Bcjr(Index steps)
    : steps_(steps),
      starts_((steps + kWindow - 1) / kWindow, kStates),
      window_(std::min(steps, kWindow) + 1, kStates) {}

void Bcjr::run(float* llr) { HWY_DYNAMIC_DISPATCH(RunBcjr)(llr, steps_, starts_, window_); }

}  // namespace ambc
#endif
