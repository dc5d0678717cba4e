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

// The level of a block's largest LLR. A step moves a metric by up to twice this, metrics lie within
// six steps each way of each other, and they are brought back to zero after kWord steps.
constexpr int kTopLevel = 511;
static_assert((24 + 2 * kWord) * kTopLevel <= INT16_MAX);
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

// Row w of `choices` covers steps from w kWord, the last one in the lowest bit. It has the even
// states, then the odd ones. A bit is set where the better path comes from the upper 32 states.
void ChoosePaths(const std::int16_t* levels, Index steps, std::int16_t* choices) {
  static constexpr BranchSigns<std::int16_t> kSigns;
  const hn::CappedTag<std::int16_t, kButterflies> d;
  using Vector = hn::Vec<decltype(d)>;
  constexpr Index kLanes = hn::MaxLanes(d), kHalf = kButterflies / kLanes;
  alignas(64) std::int16_t metrics[kStates];
  std::fill_n(metrics, kStates, kUnreached);
  metrics[0] = 0;

  for (Index first = 0; first < steps; first += kWord, choices += kStates) {
    Vector now[2 * kHalf], words[2 * kHalf];
    for (Index v = 0; v < 2 * kHalf; ++v) {
      now[v] = hn::Sub(hn::Load(d, metrics + v * kLanes), hn::Set(d, metrics[0]));
      words[v] = hn::Zero(d);
    }
    for (Index step = first; step < std::min(first + kWord, steps); ++step) {
      const Vector one = hn::Set(d, levels[2 * step]), other = hn::Set(d, levels[2 * step + 1]);
      const auto choose = [&](Vector lower, Vector upper, Vector& word) HWY_ATTR {
        word = hn::Sub(hn::Add(word, word), hn::VecFromMask(d, hn::Gt(upper, lower)));
        return hn::Max(lower, upper);
      };
#pragma GCC unroll 4
      for (Index v = 0; v < kHalf; ++v) {
        const Vector branch = hn::Add(hn::Mul(one, hn::Load(d, kSigns.of[0] + v * kLanes)),
                                      hn::Mul(other, hn::Load(d, kSigns.of[1] + v * kLanes)));
        const Vector lower = now[v], upper = now[kHalf + v];
        const Vector even = choose(hn::Add(lower, branch), hn::Sub(upper, branch), words[v]);
        const Vector odd = choose(hn::Sub(lower, branch), hn::Add(upper, branch), words[kHalf + v]);
        hn::StoreInterleaved2(even, odd, d, metrics + 2 * v * kLanes);
      }
#pragma GCC unroll 8
      for (Index v = 0; v < 2 * kHalf; ++v) now[v] = hn::Load(d, metrics + v * kLanes);
    }
    for (Index v = 0; v < 2 * kHalf; ++v) hn::StoreU(words[v], d, choices + v * kLanes);
  }
}

void TraceBack(const std::int16_t* choices, Index steps, std::uint8_t* bytes) {
  // The path's inputs, the earliest one highest. Its state is the top six of these eight bits.
  std::size_t path = 0;
  const std::size_t last = steps - 1, word_steps = kWord;
  for (std::size_t byte = (steps - kTailBits) / 8; byte-- > 0;) {
#pragma GCC unroll 8
    for (std::size_t bit = 8; bit-- > 0;) {
      const std::size_t step = 8 * byte + bit + kTailBits;
      const std::size_t age = std::min(step | (word_steps - 1), last) - step;
      const std::int16_t* row = choices + step / word_steps * kStates;
      const std::uint16_t word = row[path >> 3 | (path & 4) << 3];
      path = path >> 1 | (word >> age & 1) << 7;
    }
    bytes[byte] = path;
  }
}

void RunViterbi(const float* llr, Index steps, std::int16_t* levels, std::int16_t* choices,
                std::uint8_t* bytes) {
  Quantise(llr, padded_llrs(steps), levels);
  ChoosePaths(levels, steps, choices);
  TraceBack(choices, steps, bytes);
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
      choices_((steps + kWord - 1) / kWord, kStates) {}

void Viterbi::run(const float* llr, std::uint8_t* bytes) {
  HWY_DYNAMIC_DISPATCH(RunViterbi)(llr, steps_, levels_[0], choices_[0], bytes);
}

}  // namespace ambc
#endif
