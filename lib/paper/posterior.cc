#include "paper/posterior.h"

#include <numeric>

#include "paper/gather.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/posterior.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

#include "paper/search-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using namespace search;

// Distances are in bits: a hypothesis this far behind the best has 2^-x of its weight.
constexpr float kSettled = 7;
constexpr float kNegligible = 16;
constexpr float kFloor = 100;  // keeps weights out of the slow subnormal range
constexpr float kMaxLlr = 60;

// 2^x for x <= 0, to 4e-6.
HWY_INLINE V Exp2(V x) {
  const V magic = hn::Set(d, 12582912.0f);  // adding it leaves the nearest integer in the low bits
  x = hn::Max(x, hn::Set(d, -kFloor));
  const V shifted = hn::Add(x, magic);
  const V f = hn::Sub(x, hn::Sub(shifted, magic));
  V p = hn::MulAdd(hn::Set(d, 0.00958285f), f, hn::Set(d, 0.05590642f));
  p = hn::MulAdd(p, f, hn::Set(d, 0.24024099f));
  p = hn::MulAdd(p, f, hn::Set(d, 0.69312419f));
  p = hn::MulAdd(p, f, hn::Set(d, 1.0f));
  return hn::BitCast(d, hn::Add(hn::BitCast(di, p), hn::ShiftLeft<23>(hn::BitCast(di, shifted))));
}

// What the caller wants of one vector of slots, once they have been searched.
template <class Tags, Index kWidth, bool kAllInner>
class Lanes : public Search<Tags, kWidth, kAllInner> {
  using Base = Search<Tags, kWidth, kAllInner>;
  using Base::Before, Base::Behind, Base::Lane, Base::OuterCount, Base::Width;
  using Base::best_, Base::other_lu_, Base::second_, Base::tried_;
  using Base::chunk_, Base::layout_, Base::place_, Base::scratch_;
  using Base::kStates, Base::n;
  static constexpr int kInnerMoments = 1 + n * (n + 1) / 2;  // of terms that are +-1

 public:
  HWY_INLINE Lanes(const Layout& layout, const Slots& slots, const Metric& metric, Chunk& chunk,
                   Scratch& scratch, Index place)
      : Base(layout, slots, metric, chunk, scratch, place) {}

  HWY_INLINE void Slack() {
    // An error in theta moves a slot's predictions in proportion to what was sent in it.
    const V one = hn::Set(d, 1);
    V power = one;
    for (Index i = 0; i < Width(); ++i) power = hn::MulAdd(Lane(i), Lane(i), power);
    const V size = hn::Sqrt(hn::Max(hn::Mul(power, hn::Set(d, 1.0f / (1 + Width() / 2))), one));
    const V own = hn::Sqrt(hn::Max(best_, one));
    const auto slack_to = [&](V rival) HWY_ATTR {
      const V reach = hn::Add(hn::Sqrt(hn::Max(rival, one)), own);
      return hn::Div(hn::Sub(hn::Sub(rival, best_), hn::Set(d, kSettled)), hn::Mul(reach, size));
    };
    hn::StoreU(slack_to(second_), d, chunk_.slack + place_);
    if (!chunk_.lu_known) hn::StoreU(slack_to(other_lu_), d, chunk_.lu_slack + place_);

    const auto settled = Behind(second_, kSettled);
    const VI mark = hn::Set(di, kSettledMark), before = Before();
    const VI best = hn::Or(hn::LoadU(di, chunk_.best + place_),
                           hn::IfThenElseZero(hn::RebindMask(di, settled), mark));
    hn::StoreU(best, di, chunk_.best + place_);
    chunk_.settled |= inner::PlacesOf(settled) << place_;
    chunk_.was_settled |= inner::PlacesOf(hn::RebindMask(d, hn::TestBit(before, mark))) << place_;
    chunk_.unchanged |= inner::PlacesOf(hn::RebindMask(d, hn::Eq(before, best))) << place_;
    chunk_.sure |= inner::PlacesOf(Behind(second_, kNegligible)) << place_;
    chunk_.lu_sure |= inner::PlacesOf(Behind(other_lu_, kNegligible)) << place_;
  }

  HWY_INLINE void Moments() {
    const Index count = kAllInner ? kInnerMoments : layout_.moments.size();
    float* const sums = scratch_.sums[0];
    float* const out = chunk_.moments[0] + place_;
    // First the moments of the tag terms under each LU candidate.
    V total = hn::Zero(d);
    Index live[16], live_count = 0;
    for (Index c = 0; c < tried_; ++c) {
      bool started = false;
      for (Index state = 0; state < OuterCount(); ++state) {
        V p[kStates], moment[n + 1][n + 1];
        if (!Weights(c * OuterCount() + state, kNegligible, p)) continue;
        Tags::Moments(p, moment);
        total = hn::Add(total, moment[0][0]);
        Index at = c * count;
        if constexpr (kAllInner) {  // in the layout's order
          AMBC_UNROLL for (int a = 0; a <= n; ++a) {
            AMBC_UNROLL for (int b = a ? a + 1 : 0; b <= n; ++b) Put(moment[a][b], sums, at++);
          }
        } else {
          const float* factor = layout_.outer_factors.data() + state * count;
          for (Index i = 0; i < count; ++i, ++at) {
            const Layout::Moment& m = layout_.moments[i];
            const V before = started ? Get(sums, at) : hn::Zero(d);
            Put(hn::MulAdd(hn::Set(d, factor[i]), moment[m.inner_a][m.inner_b], before), sums, at);
          }
        }
        started = true;
      }
      if (started) live[live_count++] = c;
    }
    const V scale = hn::Div(hn::Set(d, 1), total);
    if (live_count == 1 && hn::AllTrue(d, Behind(other_lu_, kNegligible))) {
      const float* const own = sums + live[0] * count * kMaxLanes;
      for (Index i = 0; i < count; ++i)
        hn::Store(hn::Mul(Get(own, i), scale), d, out + i * kLuProducts * kChunk);
      return;
    }
    V products[16][kLuProducts];
    for (Index j = 0; j < live_count; ++j) {
      const float* const s = scratch_.candidates[2 * live[j]];
      const V re = Get(s, 0), im = Get(s, 1), by_re = hn::Mul(scale, re),
              by_im = hn::Mul(scale, im);
      V* const to = products[j];
      to[0] = scale, to[1] = by_re, to[2] = by_im;
      to[3] = hn::Mul(by_re, re), to[4] = hn::Mul(by_re, im), to[5] = hn::Mul(by_im, im);
    }
    for (Index i = 0; i < count; ++i) {
      V mean[kLuProducts];
      AMBC_UNROLL for (V& each : mean) each = hn::Zero(d);
      for (Index j = 0; j < live_count; ++j) {
        const V sum = Get(sums, live[j] * count + i);
        AMBC_UNROLL for (Index k = 0; k < kLuProducts; ++k) mean[k] =
            hn::MulAdd(sum, products[j][k], mean[k]);
      }
      AMBC_UNROLL for (Index k = 0; k < kLuProducts; ++k)
          hn::Store(mean[k], d, out + (i * kLuProducts + k) * kChunk);
    }
  }

  HWY_INLINE void SoftBits() {
    const int low = layout_.inner_bits, high = layout_.tags * layout_.tag_bits;
    const int bits = high + layout_.lu_bits;
    float* const sums = scratch_.sums[0];  // [bit of the hypothesis's number][its value]
    const auto tally = [&](V weight, int bit, int value) HWY_ATTR {
      Put(hn::Add(Get(sums, 2 * bit + value), weight), sums, 2 * bit + value);
    };
    for (int i = 0; i < 2 * bits; ++i) Put(hn::Set(d, 1e-30f), sums, i);
    V by_state[kStates];
    for (V& s : by_state) s = hn::Zero(d);
    for (Index block = 0; block < tried_ * OuterCount(); ++block) {
      V p[kStates], total = hn::Zero(d);
      if (!Weights(block, kFloor, p)) continue;
      AMBC_UNROLL for (int i = 0; i < kStates; ++i) {
        by_state[i] = hn::Add(by_state[i], p[i]);
        total = hn::Add(total, p[i]);
      }
      for (int bit = low; bit < high; ++bit) tally(total, bit, block >> (bit - low) & 1);
      const VI label = hn::Load(di, scratch_.labels[block >> (high - low)]);
      for (int bit = high; bit < bits; ++bit) {
        const auto is_one = hn::RebindMask(d, hn::TestBit(label, hn::Set(di, 1 << (bit - high))));
        tally(hn::IfThenZeroElse(is_one, total), bit, 0);
        tally(hn::IfThenElseZero(is_one, total), bit, 1);
      }
    }
    AMBC_UNROLL for (int bit = hwy::FloorLog2(kStates) - 1; bit >= 0; --bit) {
      V zeros = hn::Zero(d), ones = zeros;
      const int half = 1 << bit;
      AMBC_UNROLL for (int i = 0; i < half; ++i) {  // and sums the bit out
        zeros = hn::Add(zeros, by_state[i]), ones = hn::Add(ones, by_state[i + half]);
        by_state[i] = hn::Add(by_state[i], by_state[i + half]);
      }
      tally(zeros, bit, 0), tally(ones, bit, 1);
    }
    for (int bit = 0; bit < bits; ++bit) {
      const V zeros = Get(sums, 2 * bit), ones = Get(sums, 2 * bit + 1);
      const V llr = bit >= high && tried_ == 1
                        ? hn::CopySign(hn::Set(d, kMaxLlr), hn::Sub(zeros, ones))
                        : hn::Log(d, hn::Div(zeros, ones));
      hn::Store(hn::Clamp(llr, hn::Set(d, -kMaxLlr), hn::Set(d, kMaxLlr)), d,
                chunk_.llr[bits - 1 - bit] + place_);
    }
  }

 private:
  // A block's weights beside the best hypothesis's, unless all are below 2^-cut in every lane.
  HWY_INLINE bool Weights(Index block, float cut, V (&p)[kStates]) const {
    if (hn::AllTrue(d, Behind(Get(scratch_.block_least[0], block), cut))) return false;
    const float* const distances = scratch_.distances[block * kStates];
    AMBC_UNROLL for (int i = 0; i < kStates; ++i) p[i] = Exp2(hn::Sub(best_, Get(distances, i)));
    return true;
  }
};

template <class Tags, Index kWidth = 0, bool kAllInner = false>
HWY_NOINLINE void EvaluateWith(const Layout& layout, const Slots& slots, const Metric& metric,
                               Want want, Chunk& chunk, Scratch& scratch) {
  const float cut = want == Want::kSoftBits ? kFloor : kNegligible;
  // A weak LU's bounds would seldom spare a whole vector of slots any symbol.
  const bool bounded = !chunk.lu_known && metric.lu_span > 4 * cut;
  for (Index place = 0; place < chunk.count; place += kLanes) {
    Lanes<Tags, kWidth, kAllInner> lanes(layout, slots, metric, chunk, scratch, place);
    lanes.ApPart();
    if (bounded) lanes.BoundLuSymbols();
    lanes.FindBest(bounded, cut, want != Want::kDecisions);
    if (want == Want::kSoftBits) lanes.SoftBits();
    if (want == Want::kMoments) lanes.Slack(), lanes.Moments();
  }
}

void Evaluate(const Layout& layout, const Slots& slots, const Metric& metric, Want want,
              Chunk& chunk, Scratch& scratch) {
  constexpr decltype(&EvaluateWith<inner::Psk8>) kByInner[] = {
      EvaluateWith<inner::Bits<1>>, EvaluateWith<inner::Bits<2>>, EvaluateWith<inner::Bits<3>>,
      EvaluateWith<inner::Bits<4>>, EvaluateWith<inner::Psk8>};
  gather(slots, chunk, scratch.lanes);
  chunk.settled = chunk.was_settled = chunk.unchanged = chunk.sure = chunk.lu_sure = 0;
  // Four antennas with two or more QPSK tags is the usual case, and gets unrolled loops.
  if (layout.width == 8 && layout.inner == Inner::kBits4) {
    const auto usual = layout.outer_terms == 1 ? EvaluateWith<inner::Bits<4>, 8, true>
                                               : EvaluateWith<inner::Bits<4>, 8>;
    return usual(layout, slots, metric, want, chunk, scratch);
  }
  kByInner[static_cast<int>(layout.inner)](layout, slots, metric, want, chunk, scratch);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

Chunk::Chunk(const Layout& layout)
    : llr(layout.lu_bits + layout.tags * layout.tag_bits, kChunk),
      moments(layout.moments.size() * kLuProducts, kChunk) {}

Scratch::Scratch(const Layout& layout)
    : lanes(2 * padded(layout.width) + 2, kChunk),
      ap_part(layout.data_terms.size() * padded(layout.width), kMaxLanes),
      vectors(ap_part.rows(), kMaxLanes),
      distances(layout.lu_points.size() * layout.outer_count << layout.inner_bits, kMaxLanes),
      block_least(layout.lu_points.size() * layout.outer_count, kMaxLanes),
      sums(std::max<Index>(layout.lu_points.size() * layout.moments.size(),
                           2 * (layout.lu_bits + layout.tags * layout.tag_bits)),
           kMaxLanes),
      in_plane(2 * layout.data_terms.size(), kMaxLanes),
      candidates(2 * layout.lu_points.size(), kMaxLanes),
      bounds(layout.lu_points.size(), kMaxLanes),
      labels(layout.lu_points.size(), kMaxLanes) {
  std::iota(std::begin(numbers), std::end(numbers), 0);
}

HWY_EXPORT(Evaluate);

void evaluate(const Layout& layout, const Slots& slots, const Metric& metric, Want want,
              Chunk& chunk, Scratch& scratch) {
  HWY_DYNAMIC_DISPATCH(Evaluate)(layout, slots, metric, want, chunk, scratch);
}

}  // namespace ambc
#endif
