#include "receiver/detect/chain.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/detect/chain.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "receiver/detect/plan-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

// Where a state lies before a step, by its dropped label and the rest.
HWY_INLINE Index Before(const Chain::Step& step, Index label, Index rest) {
  const Index lower = step.lower;
  return (rest & -lower) * step.dropped + label * lower + (rest & (lower - 1));
}

// old[label] gets the states with that dropped label, and the rests from `r` on.
template <Index kDropped, class D>
HWY_INLINE void LoadDropped(D tag, const Chain::Step& step, const float* before, Index r,
                            hn::Vec<D>* old) {
  constexpr Index kWide = hn::MaxLanes(D());
  if constexpr (kDropped == 4)
    return hn::LoadInterleaved4(tag, before + 4 * r, old[0], old[1], old[2], old[3]);
  if constexpr (kDropped == 2) return hn::LoadInterleaved2(tag, before + 2 * r, old[0], old[1]);
  for (Index i = 0; i < step.dropped; ++i) {
    float each[kWide];
    for (Index k = 0; k < kWide && step.lower < kWide; ++k)
      each[k] = before[Before(step, i, r + k)];
    old[i] = hn::LoadU(tag, step.lower < kWide ? each : before + Before(step, i, r));
  }
}

// The way back.
template <Index kDropped, class D>
HWY_INLINE void StoreDropped(D tag, const Chain::Step& step, const hn::Vec<D>* old, Index r,
                             float* before) {
  constexpr Index kWide = hn::MaxLanes(D());
  if constexpr (kDropped == 4)
    return hn::StoreInterleaved4(old[0], old[1], old[2], old[3], tag, before + 4 * r);
  if constexpr (kDropped == 2) return hn::StoreInterleaved2(old[0], old[1], tag, before + 2 * r);
  for (Index i = 0; i < step.dropped; ++i) {
    float each[kWide];
    hn::StoreU(old[i], tag, step.lower < kWide ? each : before + Before(step, i, r));
    for (Index k = 0; k < kWide && step.lower < kWide; ++k)
      before[Before(step, i, r + k)] = each[k];
  }
}

// One step, from the states before it to those after it, or with kBack the other way. It has so
// many labels, or any if that is 0; and it drops the lowest digit, or any if kDropped is 0.
template <bool kBack, Index kLabels, Index kDropped, class D>
HWY_INLINE void TakeStep(D tag, const Chain::Step step, const float* all, float* __restrict before,
                         float* __restrict after) {
  const Tables tables(all, step);
  const Index labels = kLabels ? kLabels : step.labels,
              dropped = kDropped ? kDropped : step.dropped;
  for (Index r = 0; r < step.rest; r += hn::MaxLanes(tag)) {
    hn::Vec<D> old[kDropped ? kDropped : kMostPoints];
    if constexpr (!kBack) LoadDropped<kDropped>(tag, step, before, r, old);
    const auto pull_x = hn::LoadU(tag, tables.pull_x + r),
               pull_y = hn::LoadU(tag, tables.pull_y + r);
    for (Index label = 0; label < labels; ++label) {
      const float* const branches = tables.branches + label * Fours(dropped);
      float* const row = after + label * step.rest + r;
      const auto beside = [&](hn::Vec<D> metric) HWY_ATTR {
        return hn::MulAdd(hn::Set(tag, tables.x[label]), pull_x,
                          hn::MulAdd(hn::Set(tag, tables.y[label]), pull_y, metric));
      };
      if constexpr (kBack) {
        const auto later = beside(hn::LoadU(tag, row));
        for (Index i = 0; i < dropped; ++i) {
          const auto own = hn::Add(later, hn::Set(tag, branches[i]));
          old[i] = label ? hn::Max(old[i], own) : own;
        }
      } else {
        auto best = hn::Add(old[0], hn::Set(tag, branches[0]));
        for (Index i = 1; i < dropped; ++i)
          best = hn::Max(best, hn::Add(old[i], hn::Set(tag, branches[i])));
        hn::StoreU(beside(best), tag, row);
      }
    }
    if constexpr (kBack) StoreDropped<kDropped>(tag, step, old, r, before);
  }
}

// While BPSK and QPSK senders take turns, the loops are known when compiling.
template <bool kBack>
HWY_INLINE void Take(const Chain::Step& step, const float* all, float* before, float* after) {
  WithLanes(step.lower < kFour ? step.rest : step.lower, [&](auto tag) HWY_ATTR {
    const auto is = [&](Index labels, Index dropped) {
      return step.labels == labels && step.dropped == dropped && step.lower == 1;
    };
    is(4, 4)   ? TakeStep<kBack, 4, 4>(tag, step, all, before, after)
    : is(2, 2) ? TakeStep<kBack, 2, 2>(tag, step, all, before, after)
    : is(4, 2) ? TakeStep<kBack, 4, 2>(tag, step, all, before, after)
    : is(2, 4) ? TakeStep<kBack, 2, 4>(tag, step, all, before, after)
               : TakeStep<kBack, 0, 0>(tag, step, all, before, after);
  });
}

// Takes the first state's metric off all, which keeps them near zero. `to` gets them too, or with
// kAdd gains them.
template <bool kAdd>
HWY_INLINE void Level(float* states, Index count, float* to) {
  WithLanes(count, [&](auto tag) HWY_ATTR {
    const auto level = hn::Set(tag, *states);
    for (Index r = 0; r < count; r += hn::MaxLanes(tag)) {
      const auto own = hn::Sub(hn::LoadU(tag, states + r), level);
      hn::StoreU(own, tag, states + r);
      hn::StoreU(kAdd ? hn::Add(own, hn::LoadU(tag, to + r)) : own, tag, to + r);
    }
  });
}

// Writes the LLRs of the states' symbols. It takes the `metrics` from the highest digit down, and
// folds each away.
HWY_INLINE void Judge(const Chain::Digit* digits, Index count, float* metrics, Index states) {
  for (const Chain::Digit* digit = digits; digit < digits + count; ++digit) {
    const Index labels = digit->labels, rest = states /= labels;
    float best[kMostPoints];
    WithLanes(rest, [&](auto tag) HWY_ATTR {
      for (Index label = 0; label < labels; ++label) {
        auto most = hn::LoadU(tag, metrics + label * rest);
        for (Index r = 0; r < rest; r += hn::MaxLanes(tag)) {
          const auto own = hn::LoadU(tag, metrics + label * rest + r);
          most = hn::Max(most, own);
          hn::StoreU(hn::Max(own, hn::LoadU(tag, metrics + r)), tag, metrics + r);
        }
        best[label] = hn::GetLane(hn::MaxOfLanes(tag, most));
      }
    });
    if (digit->llr) WriteLlrs(best, *digit);
  }
}

void SearchChain(const std::vector<Lane>& lanes, const std::vector<int>& order, float gain,
                 Chain::Plan& plan) {
  const auto is_large = [](const Lane& lane) {
    return lane.sender->alphabet.points.size() > kFour;
  };
  std::any_of(lanes.begin(), lanes.end(), is_large)
      ? Planner<kMostPoints>(lanes, gain, plan).plan(order)
      : Planner<kFour>(lanes, gain, plan).plan(order);
  HWY_ALIGN float both[2][Index{1} << kMostExactBits];
  float *states = both[0], *next = both[1], *kept = plan.forward.data();
  const float* const tables = plan.tables.data();
  *states = 0;
  for (const Chain::Step& step : plan.steps) {
    const Index count = step.dropped * step.rest;
    if (step.judged) Level<false>(states, count, kept), kept += padded(count);
    Take<false>(step, tables, states, next), std::swap(states, next);
  }
  *states = 0;
  for (auto step = plan.steps.rbegin(); step != plan.steps.rend(); ++step) {
    Take<true>(*step, tables, next, states), std::swap(states, next);
    if (const Index count = step->dropped * step->rest; step->judged)
      Level<true>(states, count, kept -= padded(count));
  }
  for (const Chain::Step& step : plan.steps) {  // apart, since none of this waits for another step
    const Index count = step.dropped * step.rest;
    if (step.judged)
      Judge(&plan.digits[step.digits], step.judged, kept, count), kept += padded(count);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(SearchChain);

void Chain::search(const std::vector<Lane>& lanes, const std::vector<int>& order, float gain) {
  HWY_DYNAMIC_DISPATCH(SearchChain)(lanes, order, gain, plan_);
}

}  // namespace ambc::receiver
#endif
