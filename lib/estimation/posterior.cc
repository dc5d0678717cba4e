#include "estimation/posterior.h"

#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimation/posterior.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

#include "estimation/inner-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using inner::d;
using inner::V;
constexpr hn::RebindToSigned<decltype(d)> di;
using VI = hn::Vec<decltype(di)>;
constexpr Index kLanes = hn::MaxLanes(d);

// Distances are in bits: a hypothesis this far behind the best has 2^-x of its weight.
constexpr float kSettled = 7;
constexpr float kNegligible = 16;
constexpr float kFloor = 100;  // keeps weights out of the slow subnormal range
constexpr float kMaxLlr = 60;
constexpr float kFar = 3e38f;

HWY_INLINE V Get(const float* table, Index i) { return hn::Load(d, table + i * kMaxLanes); }
HWY_INLINE void Put(V v, float* table, Index i) { hn::Store(v, d, table + i * kMaxLanes); }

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

#if HWY_TARGET != HWY_SCALAR
// Four values of `rows[0]`, and if there is room of `rows[4]`.
template <class D>
HWY_INLINE hn::Vec<D> LoadBlocks(D wide, const float* const* rows, Index at) {
  const hn::FixedTag<float, 4> d4;
  if constexpr (hn::MaxLanes(D()) == 4) {
    return hn::Load(wide, rows[0] + at);
  } else {
    return hn::Combine(wide, hn::Load(d4, rows[4] + at), hn::Load(d4, rows[0] + at));
  }
}
#endif

// Transposes the chunk's slots into lanes. Spare lanes repeat the last slot.
void Gather(const Layout& layout, const Slots& slots, const Chunk& chunk, Table<float>& lanes) {
  const Index values = slots.rows.stride(), filled = (chunk.count + kLanes - 1) / kLanes * kLanes;
  float* const to = lanes[0];
  const auto slot = [&](Index i) { return chunk.slot[std::min(i, chunk.count - 1)]; };
#if HWY_TARGET == HWY_SCALAR
  for (Index i = 0; i < filled; ++i) {
    for (Index v = 0; v < values; ++v) to[v * kChunk + i] = slots.rows[slot(i)][v];
  }
#else
  constexpr hn::CappedTag<float, 8> wide;
  constexpr Index kWide = hn::MaxLanes(wide);
  for (Index i = 0; i < filled; i += kWide) {
    const float* from[kWide];
    for (Index j = 0; j < kWide; ++j) from[j] = slots.rows[slot(i + j)];
    for (Index v = 0; v < values; v += 4) {
      const auto r0 = LoadBlocks(wide, from, v), r1 = LoadBlocks(wide, from + 1, v);
      const auto r2 = LoadBlocks(wide, from + 2, v), r3 = LoadBlocks(wide, from + 3, v);
      const auto low_even = hn::InterleaveLower(wide, r0, r2),
                 low_odd = hn::InterleaveLower(wide, r1, r3);
      const auto high_even = hn::InterleaveUpper(wide, r0, r2),
                 high_odd = hn::InterleaveUpper(wide, r1, r3);
      float* corner = to + v * kChunk + i;
      hn::Store(hn::InterleaveLower(wide, low_even, low_odd), wide, corner);
      hn::Store(hn::InterleaveUpper(wide, low_even, low_odd), wide, corner + kChunk);
      hn::Store(hn::InterleaveLower(wide, high_even, high_odd), wide, corner + 2 * kChunk);
      hn::Store(hn::InterleaveUpper(wide, high_even, high_odd), wide, corner + 3 * kChunk);
    }
  }
#endif
  float* const extra = to + values * kChunk;
  for (Index i = 0; slots.turning && i < filled; ++i) {
    for (Index axis = 0; axis < 2; ++axis) extra[axis * kChunk + i] = slots.turns[axis][slot(i)];
  }
  const Index label_mask = (1 << layout.lu_bits) - 1;
  for (Index i = 0; chunk.lu_known && i < filled; ++i) {
    for (Index axis = 0; axis < 2; ++axis)
      extra[(2 + axis) * kChunk + i] = slots.lu_points[axis][chunk.lu_label[i] & label_mask];
  }
}

// One vector of slots, from their distances to what the caller wants of them. kWidth, unless 0, is
// the layout's width, known when compiling. kAllInner says that the constant is the only outer
// term.
template <class Tags, Index kWidth, bool kAllInner>
class Lanes {
  static constexpr int n = Tags::kTerms, kStates = Tags::kStates;
  static constexpr int kInnerMoments = 1 + n * (n + 1) / 2;  // of terms that are +-1

 public:
  HWY_INLINE Lanes(const Layout& layout, const Slots& slots, const Metric& metric, Chunk& chunk,
                   Scratch& scratch, Index place)
      : layout_(layout),
        slots_(slots),
        metric_(metric),
        chunk_(chunk),
        scratch_(scratch),
        place_(place),
        lu_known_(chunk.lu_known),
        candidates_(chunk.lu_known ? 1 : layout.lu_points.size()),
        lanes_(scratch.lanes[0] + place) {}

  // The part of each term's vector that does not depend on the LU. The first takes in -y.
  HWY_INLINE void ApPart() {
    float* const part = scratch_.ap_part[0];
    const float* const theta = Theta(0);
    // Two values of each of kTerms terms at a time: enough sums to keep the multipliers busy.
    const auto add_terms = [&](Index first, auto terms) HWY_ATTR {
      constexpr int kTerms = terms;
      for (Index y = 0; y < Width(); y += 2) {
        V sum[kTerms][2];
        AMBC_UNROLL for (int a = 0; a < kTerms; ++a) sum[a][0] = sum[a][1] = hn::Zero(d);
        for (Index i = 0; i < Width(); ++i) {
          const V r = Lane(i);
          AMBC_UNROLL for (int k = 0; k < 2 * kTerms; ++k) {
            const float by = theta[((first + k / 2) * (Width() + 2) + i) * Stride() + y + k % 2];
            sum[k / 2][k % 2] = hn::MulAdd(hn::Set(d, by), r, sum[k / 2][k % 2]);
          }
        }
        AMBC_UNROLL for (int k = 0; k < 2 * kTerms; ++k)
            Put(sum[k / 2][k % 2], part, (first + k / 2) * Stride() + y + k % 2);
      }
    };
    Index first = 0;
    for (; first + 2 < OuterTerms(); first += 2) add_terms(first, std::integral_constant<int, 2>());
    if (first + 1 < OuterTerms()) add_terms(first++, std::integral_constant<int, 1>());
    add_terms(first, std::integral_constant<int, 1 + n>());
    for (Index y = 0; y < Width(); ++y) {
      const float* w = metric_.whiten[y / 2] + 2 * (y % 2);
      const Index pair = Stride() + (y & ~1);
      const V real = hn::NegMulAdd(hn::Set(d, w[0]), Lane(pair), Get(part, y));
      Put(hn::NegMulAdd(hn::Set(d, w[1]), Lane(pair + 1), real), part, y);
    }
  }

  // Stores every hypothesis's distance, and finds the best one and its rivals.
  HWY_INLINE void Search() {
    V best = hn::Set(d, kFar), second = best, other_lu = best;
    VI best_block = hn::Zero(di);
    const std::int32_t* const numbers = scratch_.numbers;
    float* const distances = scratch_.distances[0];
    for (Index c = 0, block = 0; c < candidates_; ++c) {
      V q[n + 1][n + 1];
      if (c % 2 == 0) candidates_ == 1 ? Vectors<1>(c) : Vectors<2>(c);
      const float* const vectors = scratch_.vectors[c % 2 * (OuterTerms() + n) * Stride()];
      InnerProducts(vectors, q);
      const V best_before = best;
      V candidate_least = hn::Set(d, kFar);
      for (Index state = 0; state < OuterCount(); ++state, ++block) {
        OuterProducts(vectors, state, q);
        V distance[kStates];
        Tags::Distances(q, distance);
        V least = hn::Set(d, kFar);
        AMBC_UNROLL for (int i = 0; i < kStates; ++i) {
          // The state rides in the lowest bits, so that the minimum also says whose it is.
          const VI cleared = hn::And(hn::BitCast(di, distance[i]), hn::Set(di, -kStates));
          const V marked = hn::BitCast(d, hn::Or(cleared, hn::Set(di, numbers[i])));
          Put(marked, distances, block * kStates + i);
          second = hn::Min(second, hn::Max(least, marked));
          least = hn::Min(least, marked);
        }
        Put(least, scratch_.block_least[0], block);
        second = hn::Min(second, hn::Max(best, least));
        best_block = hn::IfThenElse(hn::RebindMask(di, hn::Lt(least, best)),
                                    hn::Set(di, block * kStates), best_block);
        best = hn::Min(best, least);
        candidate_least = hn::Min(candidate_least, least);
      }
      other_lu = hn::Min(other_lu, hn::Max(best_before, candidate_least));
    }
    best_ = best, second_ = second, other_lu_ = other_lu;
    VI number = hn::Or(best_block, hn::And(hn::BitCast(di, best), hn::Set(di, kStates - 1)));
    if (lu_known_) {
      const VI label = hn::LoadU(di, chunk_.lu_label + place_);
      number = hn::Or(number, hn::ShiftLeftSame(label, layout_.tags * layout_.tag_bits));
    }
    hn::StoreU(number, di, chunk_.best + place_);
    hn::StoreU(best, d, chunk_.distance + place_);
  }

  HWY_INLINE void Slack() {
    // An error in theta moves a slot's predictions in proportion to what was sent in it.
    V power = hn::Set(d, 1);
    for (Index i = 0; i < Width(); ++i) power = hn::MulAdd(Lane(i), Lane(i), power);
    const V size =
        hn::Sqrt(hn::Max(hn::Mul(power, hn::Set(d, 1.0f / (1 + layout_.antennas))), hn::Set(d, 1)));
    hn::StoreU(hn::Sub(second_, best_), d, chunk_.lead + place_);
    hn::StoreU(SlackTo(second_, size), d, chunk_.slack + place_);
    hn::StoreU(SlackTo(other_lu_, size), d, chunk_.lu_slack + place_);
  }

  // If every lane is sure of its LU symbol, keeps only that candidate's distances, as the first.
  HWY_INLINE void DropOtherLuSymbols() {
    if (lu_known_ || !hn::AllTrue(d, hn::Gt(hn::Sub(other_lu_, best_), hn::Set(d, kNegligible))))
      return;
    const VI label =
        hn::ShiftRightSame(hn::LoadU(di, chunk_.best + place_), layout_.tags * layout_.tag_bits);
    const auto keep = [&](float* table, Index size) HWY_ATTR {
      for (Index i = 0; i < size; ++i) {
        V kept = Get(table, i);
        for (Index c = 1; c < candidates_; ++c) {
          kept = hn::IfThenElse(hn::RebindMask(d, hn::Eq(label, hn::Set(di, c))),
                                Get(table, c * size + i), kept);
        }
        Put(kept, table, i);
      }
    };
    keep(scratch_.distances[0], OuterCount() * kStates);
    keep(scratch_.block_least[0], OuterCount());
    for (Index axis = 0; axis < 2; ++axis) {
      hn::Store(hn::GatherIndex(d, slots_.lu_points[axis], label), d,
                lanes_ + (2 * Stride() + 2 + axis) * kChunk);
    }
    lu_known_ = true, candidates_ = 1;
  }

  HWY_INLINE void Moments() {
    const Index count = kAllInner ? kInnerMoments : layout_.moments.size();
    float* const sums = scratch_.sums[0];
    float* const out = chunk_.moments[0] + place_;
    // First the moments of the tag terms under each LU candidate.
    V total = hn::Zero(d);
    Index live[16], live_count = 0;
    for (Index c = 0; c < candidates_; ++c) {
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
    const auto add_candidate = [&](Index c, auto is_first) HWY_ATTR {
      V re, im;
      Candidate(c, re, im);
      const V by_re = hn::Mul(scale, re), by_im = hn::Mul(scale, im);
      const V products[kLuProducts] = {
          scale, by_re, by_im, hn::Mul(by_re, re), hn::Mul(by_re, im), hn::Mul(by_im, im)};
      for (Index i = 0; i < count; ++i) {
        const V sum = Get(sums, c * count + i);
        for (Index k = 0; k < kLuProducts; ++k) {
          float* to = out + (i * kLuProducts + k) * kChunk;
          hn::Store(hn::MulAdd(sum, products[k], is_first ? hn::Zero(d) : hn::Load(d, to)), d, to);
        }
      }
    };
    for (Index j = 0; j < live_count; ++j)
      j ? add_candidate(live[j], std::false_type()) : add_candidate(live[j], std::true_type());
  }

  HWY_INLINE void SoftBits() {
    const int bits = layout_.lu_bits + layout_.tags * layout_.tag_bits, low = layout_.inner_bits;
    float* const sums = scratch_.sums[0];  // [bit of the hypothesis's number][its value]
    for (int i = 0; i < 2 * bits; ++i) Put(hn::Set(d, 1e-30f), sums, i);
    V by_state[kStates];
    for (V& s : by_state) s = hn::Zero(d);
    for (Index block = 0; block < candidates_ * OuterCount(); ++block) {
      V p[kStates], total = hn::Zero(d);
      if (!Weights(block, kFloor, p)) continue;
      AMBC_UNROLL for (int i = 0; i < kStates; ++i) {
        by_state[i] = hn::Add(by_state[i], p[i]);
        total = hn::Add(total, p[i]);
      }
      for (int bit = low; bit < bits; ++bit) Tally(total, bit, block >> (bit - low));
    }
    for (int bit = 0; bit < low; ++bit) {
      for (int i = 0; i < kStates; ++i) Tally(by_state[i], bit, i >> bit);
    }
    for (int bit = 0; bit < bits; ++bit) {
      const V llr = hn::Log(d, hn::Div(Get(sums, 2 * bit), Get(sums, 2 * bit + 1)));
      hn::Store(hn::Clamp(llr, hn::Set(d, -kMaxLlr), hn::Set(d, kMaxLlr)), d,
                chunk_.llr[bits - 1 - bit] + place_);
    }
  }

 private:
  HWY_INLINE Index Width() const { return kWidth ? kWidth : layout_.width; }
  HWY_INLINE Index Stride() const { return padded(Width()); }
  HWY_INLINE Index OuterTerms() const { return kAllInner ? 1 : layout_.outer_terms; }
  HWY_INLINE Index OuterCount() const { return kAllInner ? 1 : layout_.outer_count; }
  HWY_INLINE const float* Theta(Index term) const {
    return metric_.theta[0] + term * (Width() + 2) * Stride();
  }
  HWY_INLINE V Lane(Index row) const { return hn::Load(d, lanes_ + row * kChunk); }

  HWY_INLINE void Candidate(Index c, V& re, V& im) const {
    const V x = lu_known_ ? Lane(2 * Stride() + 2) : hn::Set(d, slots_.lu_points[0][c]);
    const V y = lu_known_ ? Lane(2 * Stride() + 3) : hn::Set(d, slots_.lu_points[1][c]);
    re = x, im = y;
    if (!slots_.turning) return;
    const V cos = Lane(2 * Stride()), sin = Lane(2 * Stride() + 1);
    re = hn::NegMulAdd(y, sin, hn::Mul(x, cos));
    im = hn::MulAdd(x, sin, hn::Mul(y, cos));
  }

  // Each term's vector under kCount LU candidates from `first` on.
  template <int kCount>
  HWY_INLINE void Vectors(Index first) {
    V re[kCount], im[kCount];
    AMBC_UNROLL for (int c = 0; c < kCount; ++c) Candidate(first + c, re[c], im[c]);
    const Index width = Width(), stride = Stride(), terms = OuterTerms() + n;
    const float* const part = scratch_.ap_part[0];
    float* const vectors = scratch_.vectors[0];
    const float* theta = Theta(0) + width * stride;
    for (Index a = 0; a < terms; ++a, theta += (width + 2) * stride) {
      for (Index y = 0, at = a * stride; y < width; ++y, ++at) {
        const V own = Get(part, at), by_re = hn::Set(d, theta[y]);
        const V by_im = hn::Set(d, theta[stride + y]);
        AMBC_UNROLL for (int c = 0; c < kCount; ++c) {
          Put(hn::MulAdd(by_im, im[c], hn::MulAdd(by_re, re[c], own)), vectors,
              c * terms * stride + at);
        }
      }
    }
  }

  // The inner terms' products with each other.
  HWY_INLINE void InnerProducts(const float* vectors, V (&q)[n + 1][n + 1]) const {
    AMBC_UNROLL for (int a = 0; a < n; ++a) {
      AMBC_UNROLL for (int b = a; b < n; ++b) q[a + 1][b + 1] = hn::Zero(d);
    }
    for (Index y = 0; y < Width(); ++y) {
      V w[n];
      AMBC_UNROLL for (int a = 0; a < n; ++a) {
        w[a] = Get(vectors, (OuterTerms() + a) * Stride() + y);
        AMBC_UNROLL for (int b = 0; b <= a; ++b) q[b + 1][a + 1] =
            hn::MulAdd(w[a], w[b], q[b + 1][a + 1]);
      }
    }
  }

  // The products of the outer terms' sum, in one of their states, with itself and the inner terms.
  HWY_INLINE void OuterProducts(const float* vectors, Index state, V (&q)[n + 1][n + 1]) const {
    const Index stride = Stride(), outer = OuterTerms();
    const float* const value = layout_.outer_values.data() + state * outer;
    for (V& product : q[0]) product = hn::Zero(d);
    for (Index y = 0; y < Width(); ++y) {
      V sum = Get(vectors, y);
      for (Index a = 1; a < outer; ++a)
        sum = hn::MulAdd(hn::Set(d, value[a]), Get(vectors, a * stride + y), sum);
      q[0][0] = hn::MulAdd(sum, sum, q[0][0]);
      AMBC_UNROLL for (int a = 0; a < n; ++a) {
        q[0][a + 1] = hn::MulAdd(sum, Get(vectors, (outer + a) * stride + y), q[0][a + 1]);
      }
    }
  }

  // A block's weights beside the best hypothesis's, unless all are below 2^-cut in every lane.
  HWY_INLINE bool Weights(Index block, float cut, V (&p)[kStates]) const {
    const V behind = hn::Sub(Get(scratch_.block_least[0], block), best_);
    if (hn::AllTrue(d, hn::Gt(behind, hn::Set(d, cut)))) return false;
    const float* const distances = scratch_.distances[block * kStates];
    AMBC_UNROLL for (int i = 0; i < kStates; ++i) p[i] = Exp2(hn::Sub(best_, Get(distances, i)));
    return true;
  }

  HWY_INLINE void Tally(V weight, int bit, Index value) {
    const Index at = 2 * bit + (value & 1);
    Put(hn::Add(Get(scratch_.sums[0], at), weight), scratch_.sums[0], at);
  }

  HWY_INLINE V SlackTo(V rival, V size) const {
    const V one = hn::Set(d, 1);
    const V reach = hn::Add(hn::Sqrt(hn::Max(rival, one)), hn::Sqrt(hn::Max(best_, one)));
    return hn::Div(hn::Sub(hn::Sub(rival, best_), hn::Set(d, kSettled)), hn::Mul(reach, size));
  }

  const Layout& layout_;
  const Slots& slots_;
  const Metric& metric_;
  Chunk& chunk_;
  Scratch& scratch_;
  const Index place_;
  bool lu_known_;
  Index candidates_;
  float* const lanes_;
  V best_, second_, other_lu_;
};

template <class Tags, Index kWidth = 0, bool kAllInner = false>
HWY_NOINLINE void EvaluateWith(const Layout& layout, const Slots& slots, const Metric& metric,
                               Want want, Chunk& chunk, Scratch& scratch) {
  for (Index place = 0; place < chunk.count; place += kLanes) {
    Lanes<Tags, kWidth, kAllInner> lanes(layout, slots, metric, chunk, scratch, place);
    lanes.ApPart();
    lanes.Search();
    if (want == Want::kSoftBits) lanes.SoftBits();
    if (want == Want::kMoments) lanes.Slack(), lanes.DropOtherLuSymbols(), lanes.Moments();
  }
}

void Evaluate(const Layout& layout, const Slots& slots, const Metric& metric, Want want,
              Chunk& chunk, Scratch& scratch) {
  constexpr decltype(&EvaluateWith<inner::Psk8>) kByInner[] = {
      EvaluateWith<inner::Bits<1>>, EvaluateWith<inner::Bits<2>>, EvaluateWith<inner::Bits<3>>,
      EvaluateWith<inner::Bits<4>>, EvaluateWith<inner::Psk8>};
  Gather(layout, slots, chunk, scratch.lanes);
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
    : moments(layout.moments.size() * kLuProducts, kChunk),
      llr(layout.lu_bits + layout.tags * layout.tag_bits, kChunk) {}

Scratch::Scratch(const Layout& layout)
    : lanes(2 * padded(layout.width) + 4, kChunk),
      ap_part(layout.data_terms.size() * padded(layout.width), kMaxLanes),
      vectors(2 * ap_part.rows(), kMaxLanes),
      distances(layout.lu_points.size() * layout.outer_count << layout.inner_bits, kMaxLanes),
      block_least(layout.lu_points.size() * layout.outer_count, kMaxLanes),
      sums(std::max<Index>(layout.lu_points.size() * layout.moments.size(),
                           2 * (layout.lu_bits + layout.tags * layout.tag_bits)),
           kMaxLanes) {
  std::iota(std::begin(numbers), std::end(numbers), 0);
}

HWY_EXPORT(Evaluate);

void evaluate(const Layout& layout, const Slots& slots, const Metric& metric, Want want,
              Chunk& chunk, Scratch& scratch) {
  HWY_DYNAMIC_DISPATCH(Evaluate)(layout, slots, metric, want, chunk, scratch);
}

}  // namespace ambc
#endif
