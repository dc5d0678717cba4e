// The steps of a Chain, and each one's metrics. Compiled once for each instruction set.
#if defined(AMBC_RECEIVER_PLAN_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_RECEIVER_PLAN_INL_H
#undef AMBC_RECEIVER_PLAN_INL_H
#else
#define AMBC_RECEIVER_PLAN_INL_H
#endif

#include "common/lanes-inl.h"
#include "receiver/detect/chain.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

constexpr Index kFour = 4;
constexpr hn::CappedTag<float, kFour> four;
constexpr Index Fours(Index count) { return (count + kFour - 1) & -kFour; }

// Calls visit(tag) with the widest vectors that `count` values fill. That is a power of two.
template <typename Visit>
HWY_INLINE void WithLanes(Index count, const Visit& visit) {
  if (count >= kLanes) return visit(d);
  count >= kFour ? visit(four) : visit(hn::CappedTag<float, 1>());
}

// With the new symbol off its expected value by x + j y, its metric is
//     branches[label][dropped label] + x[label] pull_x[rest] + y[label] pull_y[rest].
template <typename Value>
struct Tables {
  HWY_INLINE Tables(Value* all, const Chain::Step& step)
      : pull_x(all + step.tables),
        pull_y(pull_x + Fours(step.rest)),
        x(pull_y + Fours(step.rest)),
        y(x + Fours(step.labels)),
        branches(y + Fours(step.labels)),
        end(branches + step.labels * Fours(step.dropped)) {}

  Value *const pull_x, *const pull_y, *const x, *const y, *const branches, *const end;
};

// From the best metric of each label, which it overwrites.
HWY_INLINE void WriteLlrs(float* best, const Chain::Digit& digit) {
  float* llr = digit.llr;
  for (Index bit = digit.labels / 2; bit; bit /= 2, llr += digit.bit_step) {
    float zero = best[0], one = best[bit];
    AMBC_NO_UNROLL for (Index label = 0; label < bit; ++label) {
      const float low = best[label], high = best[bit + label];
      zero = std::max(zero, low), one = std::max(one, high), best[label] = std::max(low, high);
    }
    *llr = zero - one;
  }
}

// For symbols that have at most kMost labels.
template <Index kMost>
class Planner {
 public:
  HWY_INLINE Planner(const std::vector<Lane>& lanes, float gain, Chain::Plan& plan)
      : lanes_(lanes), gain_(gain), plan_(plan) {
    for (std::size_t u = 0; u < lanes.size(); ++u) {
      const Sender& sender = *lanes[u].sender;
      for (std::size_t label = 0; label < sender.alphabet.points.size(); ++label) {
        const Sample point = sender.with_image(sender.alphabet.points[label]);
        points_[u].x[label] = point.real(), points_[u].y[label] = point.imag();
      }
      next_[u] = lanes[u].first;
    }
  }

  void plan(const std::vector<int>& order) {
    plan_.steps.clear(), plan_.digits.clear();
    for (std::size_t edge = 0; edge < order.size(); ++edge) {
      const int lane = order[edge], following = edge + 1 < order.size() ? order[edge + 1] : lane;
      const Index n = next_[lane]++;
      const bool unknown = n < lanes_[lane].stop && lanes_[lane].sender->unknown[n];
      if (unknown && !count_ && following == lane) {  // it meets no other
        WriteLlrs(alone(lane, n).x, digit_of(lane, n));
        continue;
      }
      if (unknown) add_step(lane, n, following == lane ? kNone : following);
      if (!unknown || following == lane) add_step(kNone, 0, following);
    }
    plan_.forward.resize(std::max<std::size_t>(plan_.forward.size(), kept_));
  }

 private:
  static constexpr int kNone = kMostTrellisSenders;  // a lane whose symbol has one label

  struct Points {
    alignas(16) float x[kMost], y[kMost];
  };

  // The labels to work on. Four are one vector, so with no more the loops fall away.
  HWY_INLINE Index written(int lane) const { return kMost == kFour ? kFour : held_[lane].labels; }

  HWY_INLINE Chain::Digit digit_of(int lane, Index n) const {
    Sender& sender = *lanes_[lane].sender;
    return {1 << sender.alphabet.bits, std::int32_t(sender.llr.stride()), sender.llr[0] + n};
  }

  // For each label of another lane's symbol: the metric's slope by the new symbol's parts.
  HWY_INLINE void pull(int lane, int other, float* __restrict x, float* __restrict y) const {
    const Index span = next_[lane] - lanes_[lane].first + next_[other] - lanes_[other].first - 1;
    const float* const sums =
        lanes_[std::max(lane, other)].shared[std::min(lane, other)] + span * Lane::kSharedSums;
    const auto all = [&](float value) HWY_ATTR { return hn::Set(four, value); };
    const Index across = lane < other ? 1 : 2;
    for (Index label = 0; label < written(other); label += hn::MaxLanes(four)) {
      const auto re = hn::Mul(all(-2 * gain_), hn::Load(four, errors_[other].x + label));
      const auto im = hn::Mul(all(-2 * gain_), hn::Load(four, errors_[other].y + label));
      hn::StoreU(hn::MulAdd(all(sums[0]), re, hn::Mul(all(sums[across]), im)), four, x + label);
      hn::StoreU(hn::MulAdd(all(sums[3 - across]), re, hn::Mul(all(sums[3]), im)), four, y + label);
    }
  }

  // Writes the pulls of the symbols that stay, as sums over their digits.
  HWY_INLINE void pull_all(int lane, const Tables<float>& tables) const {
    Index size = 1;
    for (Index place = 0; place < count_; size *= held_[digits_[place++]].labels) {
      const int other = digits_[place];
      Points own;
      if (!place) {
        pull(lane, other, tables.pull_x, tables.pull_y);
        continue;
      }
      pull(lane, other, own.x, own.y);
      const Index labels = held_[other].labels;
      WithLanes(size, [&](auto tag) HWY_ATTR {
        for (Index i = 0; i < size; i += hn::MaxLanes(tag)) {
          const auto x = hn::LoadU(tag, tables.pull_x + i), y = hn::LoadU(tag, tables.pull_y + i);
          for (Index label = 0, at = i; label < kMost; ++label, at += size) {
            if (label == labels) break;
            hn::StoreU(hn::Add(x, hn::Set(tag, own.x[label])), tag, tables.pull_x + at);
            hn::StoreU(hn::Add(y, hn::Set(tag, own.y[label])), tag, tables.pull_y + at);
          }
        }
      });
    }
  }

  // Takes up the lane's symbol `n`. The result's x has each label's metric by itself.
  HWY_INLINE Points alone(int lane, Index n) {
    const Sender& sender = *lanes_[lane].sender;
    const float* const sums = lanes_[lane].own + (n - lanes_[lane].first) * Lane::kOwnSums;
    const Index bits = sender.alphabet.bits;
    const auto all = [&](float value) HWY_ATTR { return hn::Set(four, value); };
    const hn::RebindToSigned<decltype(four)> whole;
    const Sample mean = sender.sent(n);
    Points own;
    for (Index label = 0; label < kMost; label += hn::MaxLanes(four)) {
      const auto x = hn::Sub(hn::Load(four, points_[lane].x + label), all(mean.real()));
      const auto y = hn::Sub(hn::Load(four, points_[lane].y + label), all(mean.imag()));
      hn::Store(x, four, errors_[lane].x + label);
      hn::Store(y, four, errors_[lane].y + label);
      const auto by_x =
          hn::NegMulAdd(all(2 * sums[3]), y, hn::NegMulAdd(all(sums[2]), x, all(2 * sums[0])));
      const auto by_y = hn::NegMulAdd(all(sums[4]), y, all(2 * sums[1]));
      auto metric = hn::Mul(all(gain_), hn::MulAdd(by_x, x, hn::Mul(by_y, y)));
      for (Index bit = 0; bit < bits && sender.has_prior_llr; ++bit) {
        const auto ones =
            hn::TestBit(hn::Iota(whole, label), hn::Set(whole, 1 << (bits - 1 - bit)));
        metric = hn::Sub(
            metric, hn::IfThenElseZero(hn::RebindMask(four, ones), all(sender.prior_llr[bit][n])));
      }
      hn::Store(metric, four, own.x + label);
    }
    return own;
  }

  HWY_INLINE void fill(int lane, Index n, int dropped, const Tables<float>& tables) {
    const auto all = [&](float value) HWY_ATTR { return hn::Set(four, value); };
    const Points own = alone(lane, n), errors = errors_[lane];
    const Index labels = digit_of(lane, n).labels, others = held_[dropped].labels;
    const Index count = kMost == kFour ? kFour : labels;
    std::copy_n(errors.x, count, tables.x), std::copy_n(errors.y, count, tables.y);
    Points beside{};
    if (others > 1) pull(lane, dropped, beside.x, beside.y);
    for (Index other = 0; other < written(dropped); other += hn::MaxLanes(four)) {
      const auto x = hn::Load(four, beside.x + other), y = hn::Load(four, beside.y + other);
      for (Index label = 0; label < count; ++label)
        hn::StoreU(hn::MulAdd(all(errors.x[label]), x,
                              hn::MulAdd(all(errors.y[label]), y, all(own.x[label]))),
                   four, tables.branches + label * Fours(others) + other);
    }
    count_ ? pull_all(lane, tables) : void(*tables.pull_x = *tables.pull_y = 0);
  }

  // Adds a lane's symbol `n`, and drops another lane's. Either may be none.
  HWY_INLINE void add_step(int lane, Index n, int dropped) {
    const std::int32_t labels = lane == kNone ? 1 : digit_of(lane, n).labels;
    Chain::Step step{labels, held_[dropped].labels, 1, 0, used_, 0, 0};
    if (labels == 1 && step.dropped == 1) return;
    if (held_[dropped].llr) {  // its last chance, and as good a one for the others
      step.digits = plan_.digits.size(), step.judged = count_, kept_ += padded(states_);
      for (Index place = count_; place--; held_[digits_[place]].llr = nullptr)
        plan_.digits.push_back(held_[digits_[place]]);
    }
    if (step.dropped > 1) {
      Index place = 0;
      while (digits_[place] != dropped) step.lower *= held_[digits_[place++]].labels;
      for (--count_; place < count_; ++place) digits_[place] = digits_[place + 1];
    }
    step.rest = states_ >> __builtin_ctz(step.dropped), states_ = step.rest * labels;
    if (step.dropped == 1) step.lower = step.rest;
    constexpr Index kRoom = 3 << kMostExactBits;  // more than any step's tables take
    if (Index(plan_.tables.size()) < used_ + kRoom) plan_.tables.resize(2 * (used_ + kRoom));
    const Tables tables(plan_.tables.data(), step);
    used_ += padded(tables.end - tables.pull_x), plan_.steps.push_back(step);
    lane == kNone ? std::fill(tables.pull_x, tables.end, 0.0f) : fill(lane, n, dropped, tables);
    held_[dropped] = {};
    if (lane != kNone) held_[lane] = digit_of(lane, n), digits_[count_++] = lane;
  }

  const std::vector<Lane>& lanes_;
  const float gain_;
  Chain::Plan& plan_;
  // [lane]: its points; those less its latest symbol's expected value; and its next edge.
  Points points_[kNone] = {}, errors_[kNone] = {};
  Index next_[kNone] = {};
  Chain::Digit held_[kNone + 1];  // [lane]: its symbol in the states
  int digits_[kNone];             // the lanes in the states, the lowest digit first
  Index count_ = 0, states_ = 1, kept_ = 0;
  std::int32_t used_ = 0;
};

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#endif
