#include <cfloat>

#include "ambc/code.h"
#include "code/trellis.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/viterbi.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// A state is the last six inputs. So the paths are kept in legs of six steps, counted from the
// block's end: for each state at a leg's end, the state where the best path to it began the leg.
constexpr Index kLeg = kTailBits;
// The metrics are brought back to zero after this many legs.
constexpr Index kLevelLegs = 3;
// The level of a block's largest LLR. A step moves a metric by up to twice this, and metrics lie
// within six steps each way of each other.
constexpr int kTopLevel = 511;
static_assert((24 + 2 * kLeg * kLevelLegs) * kTopLevel <= INT16_MAX);
// Where the other states start: too low to win against any path from state 0.
constexpr std::int16_t kUnreached = -25 * kTopLevel;
// A block with no larger LLR is not scaled up any further, so that the scale stays finite.
constexpr float kLeastLlr = 1e-30f;

void MakeSane(float* llr, Index count) {
  const hn::CappedTag<float, 16> d;
  for (Index i = 0; i < count; i += hn::Lanes(d)) {
    const auto value = hn::LoadU(d, llr + i);
    const auto finite = hn::IfThenElseZero(hn::Le(hn::Abs(value), hn::Set(d, FLT_MAX)), value);
    hn::StoreU(hn::Clamp(finite, hn::Set(d, -kSureLlr), hn::Set(d, kSureLlr)), d, llr + i);
  }
}

void Quantise(const float* llr, Index count, std::int16_t* levels) {
  const hn::CappedTag<float, 16> d;
  const hn::Rebind<std::int32_t, decltype(d)> whole;
  const hn::Rebind<std::int16_t, decltype(d)> narrow;
  const Index lanes = hn::Lanes(d);
  auto top = hn::Set(d, kLeastLlr);
  for (Index i = 0; i < count; i += lanes) top = hn::Max(top, hn::Abs(hn::LoadU(d, llr + i)));
  const auto scale = hn::Set(d, kTopLevel / hn::GetLane(hn::MaxOfLanes(d, top)));
  for (Index i = 0; i < count; i += lanes) {
    const auto level = hn::ConvertTo(whole, hn::Mul(hn::LoadU(d, llr + i), scale));
    hn::StoreU(hn::DemoteTo(narrow, level), narrow, levels + i);
  }
}

void ChoosePaths(const std::int16_t* levels, Index steps, Table<std::int16_t>& origins) {
  static constexpr BranchSigns<std::int16_t> kSigns;
  const hn::CappedTag<std::int16_t, kButterflies> d;
  using Vector = hn::Vec<decltype(d)>;
  constexpr Index kLanes = hn::MaxLanes(d);
  alignas(64) std::int16_t metrics[kStates], starts[kStates];
  std::fill_n(metrics, kStates, kUnreached);
  metrics[0] = 0;

  for (Index leg = 0, step = 0, legs = origins.rows(); leg < legs; ++leg) {
    const Vector base = hn::Set(d, leg % kLevelLegs ? 0 : metrics[0]);
    Vector now[kStates / kLanes], from[kStates / kLanes];
#pragma GCC unroll 8
    for (Index i = 0; i < kStates; i += kLanes) {
      now[i / kLanes] = hn::Sub(hn::Load(d, metrics + i), base);
      from[i / kLanes] = hn::Iota(d, i);
    }
    do {
      const Vector one = hn::Set(d, levels[2 * step]), other = hn::Set(d, levels[2 * step + 1]);
#pragma GCC unroll 4
      for (Index i = 0; i < kButterflies; i += kLanes) {
        const Index lower = i / kLanes, upper = (kButterflies + i) / kLanes;
        const Vector branch = hn::Add(hn::Mul(one, hn::Load(d, kSigns.of[0] + i)),
                                      hn::Mul(other, hn::Load(d, kSigns.of[1] + i)));
        const Vector even[2] = {hn::Add(now[lower], branch), hn::Sub(now[upper], branch)};
        const Vector odd[2] = {hn::Sub(now[lower], branch), hn::Add(now[upper], branch)};
        hn::StoreInterleaved2(hn::Max(even[0], even[1]), hn::Max(odd[0], odd[1]), d,
                              metrics + 2 * i);
        hn::StoreInterleaved2(hn::IfThenElse(hn::Gt(even[1], even[0]), from[upper], from[lower]),
                              hn::IfThenElse(hn::Gt(odd[1], odd[0]), from[upper], from[lower]), d,
                              starts + 2 * i);
      }
#pragma GCC unroll 8
      for (Index i = 0; i < kStates; i += kLanes)
        now[i / kLanes] = hn::Load(d, metrics + i), from[i / kLanes] = hn::Load(d, starts + i);
    } while (++step < steps - (legs - 1 - leg) * kLeg);
    std::int16_t* const row = origins[leg];
#pragma GCC unroll 8
    for (Index i = 0; i < kStates; i += kLanes) hn::StoreU(from[i / kLanes], d, row + i);
  }
}

void TraceBack(const Table<std::int16_t>& origins, Index steps, std::uint8_t* bytes) {
  unsigned state = 0, inputs = 0, count = 0;  // the latest input is the lowest
  for (Index leg = origins.rows() - 1, byte = (steps - kTailBits) / 8; byte > 0; --leg) {
    state = origins[leg][state];
    inputs |= state << count;
    count += kLeg;
    if (count >= 8) bytes[--byte] = inputs, inputs >>= 8, count -= 8;
  }
}

void RunViterbi(const float* llr, Index steps, std::int16_t* levels, Table<std::int16_t>& origins,
                std::uint8_t* bytes) {
  Quantise(llr, padded_llrs(steps), levels);
  ChoosePaths(levels, steps, origins);
  TraceBack(origins, steps, bytes);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(MakeSane);
HWY_EXPORT(RunViterbi);

void make_sane(float* llr, Index count) { HWY_DYNAMIC_DISPATCH(MakeSane)(llr, count); }

Viterbi::Viterbi(Index steps)
    : steps_(steps),
      levels_(1, padded_llrs(steps)),
      origins_((steps + kTailBits - 1) / kTailBits, kStates) {}

void Viterbi::run(const float* llr, std::uint8_t* bytes) {
  HWY_DYNAMIC_DISPATCH(RunViterbi)(llr, steps_, levels_[0], origins_, bytes);
}

}  // namespace ambc
#endif
