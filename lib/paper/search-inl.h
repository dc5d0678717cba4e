// The distances of the hypotheses, for one vector of slots. Compiled once for each instruction set.
#if defined(AMBC_SEARCH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_SEARCH_INL_H
#undef AMBC_SEARCH_INL_H
#else
#define AMBC_SEARCH_INL_H
#endif

#include <hwy/highway.h>

#include "paper/inner-inl.h"
#include "paper/posterior.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace search {
namespace hn = hwy::HWY_NAMESPACE;

using inner::d;
using inner::V;
constexpr hn::RebindToSigned<decltype(d)> di;
using VI = hn::Vec<decltype(di)>;
constexpr Index kLanes = hn::MaxLanes(d);

constexpr float kFar = 3e38f;
constexpr std::int32_t kLabelBits = 15;  // a bound's lowest bits hold its LU label

template <int kValue>
using Count = std::integral_constant<int, kValue>;

HWY_INLINE V Get(const float* table, Index i) { return hn::Load(d, table + i * kMaxLanes); }
HWY_INLINE void Put(V v, float* table, Index i) { hn::Store(v, d, table + i * kMaxLanes); }

// One vector of slots, up to its best hypotheses. kWidth, unless 0, is
// the layout's width, known when compiling. kAllInner says that the constant is the only outer
// term.
template <class Tags, Index kWidth, bool kAllInner>
class Search {
 public:
  static constexpr int n = Tags::kTerms, kStates = Tags::kStates;

  HWY_INLINE Search(const Layout& layout, const Slots& slots, const Metric& metric, Chunk& chunk,
                    Scratch& scratch, Index place)
      : layout_(layout),
        slots_(slots),
        metric_(metric),
        chunk_(chunk),
        scratch_(scratch),
        place_(place),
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
    for (; first + 2 < OuterTerms(); first += 2) add_terms(first, Count<2>());
    if (first + 1 < OuterTerms()) add_terms(first++, Count<1>());
    add_terms(first, Count<1 + n>());
    for (Index y = 0; y < Width(); ++y) {
      const V own = hn::Set(d, metric_.whiten[0][y]), other = hn::Set(d, metric_.whiten[1][y]);
      const V remainder = hn::NegMulAdd(own, Lane(Stride() + y), Get(part, y));
      Put(hn::NegMulAdd(other, Lane(Stride() + (y ^ 1)), remainder), part, y);
    }
  }

  // A lower bound on the distances under each LU symbol. In the plane of the LU's direct path, the
  // tags can shorten the error by no more than their vectors' parts along it.
  HWY_INLINE void BoundLuSymbols() {
    const Index terms = OuterTerms() + n;
    float* const in_plane = scratch_.in_plane[0];
    const float *const part = scratch_.ap_part[0], *const plane = metric_.lu_plane[0];
    for (Index a = 0; a < terms; ++a) {
      V u = hn::Zero(d), v = u;
      for (Index y = 0; y < Width(); ++y) {
        u = hn::MulAdd(hn::Set(d, plane[y]), Get(part, a * Stride() + y), u);
        v = hn::MulAdd(hn::Set(d, plane[Stride() + y]), Get(part, a * Stride() + y), v);
      }
      Put(u, in_plane, 2 * a), Put(v, in_plane, 2 * a + 1);
    }
    for (Index label = 0, count = layout_.lu_points.size(); label < count; ++label) {
      V re = hn::Set(d, slots_.lu_points[0][label]), im = hn::Set(d, slots_.lu_points[1][label]);
      Rotate(re, im);
      const auto error = [&](int axis) HWY_ATTR {
        const float* gain = metric_.lu_gain[axis];
        return hn::MulAdd(hn::Set(d, gain[0]), re,
                          hn::MulAdd(hn::Set(d, gain[1]), im, Get(in_plane, axis)));
      };
      const V u = error(0), v = error(1);
      const V squared = hn::MulAdd(u, u, hn::MulAdd(v, v, hn::Set(d, 1e-12f)));
      V left = squared;
      for (Index a = 1; a < terms; ++a) {
        const V along = hn::MulAdd(u, Get(in_plane, 2 * a), hn::Mul(v, Get(in_plane, 2 * a + 1)));
        left = hn::Sub(left, hn::Abs(along));
      }
      const V length = hn::Sub(hn::Div(left, hn::Sqrt(squared)), hn::Set(d, metric_.lu_echoes));
      const V bound = hn::Mul(hn::Max(length, hn::Zero(d)), length);
      const VI cleared = hn::And(hn::BitCast(di, bound), hn::Set(di, INT32_MAX - kLabelBits));
      hn::Store(hn::Or(cleared, hn::Set(di, label)), di, scratch_.bounds[label]);
    }
  }

  // Finds the best hypothesis. With `rivals` it also stores the distances of all LU symbols that
  // might come within `cut` of it, and finds lower bounds on those of its rivals. Unless `bounded`,
  // it takes all LU symbols in the order of their labels.
  HWY_INLINE void FindBest(bool bounded, float cut, bool rivals) {
    const int lu_shift = layout_.tags * layout_.tag_bits;
    const Index most = chunk_.lu_known ? 1 : layout_.lu_points.size();
    V best = hn::Set(d, kFar), second = best, other_lu = best, best_re = hn::Zero(d),
      best_im = best_re;
    VI number = hn::Zero(di);
    VI bound = chunk_.lu_known ? hn::ShiftRightSame(Before(), lu_shift)
               : bounded       ? Above(hn::Set(di, -1))
                               : hn::Zero(di);
    Index attempt = 0;
    for (Index block = 0;;) {
      const VI label = hn::And(bound, hn::Set(di, (1 << layout_.lu_bits) - 1));
      V re = LookUp(slots_.lu_points[0], label), im = LookUp(slots_.lu_points[1], label);
      Rotate(re, im);
      hn::Store(label, di, scratch_.labels[attempt]);
      Put(re, scratch_.candidates[0], 2 * attempt),
          Put(im, scratch_.candidates[0], 2 * attempt + 1);
      V q[n + 1][n + 1];
      InnerProducts(re, im, q);
      const V best_before = best;
      V candidate_least = hn::Set(d, kFar);
      for (Index state = 0; state < OuterCount(); ++state, ++block) {
        if (!kAllInner) OuterProducts(state, q);
        const V least = Least(q, block, rivals, second);
        second = hn::Min(second, hn::Max(best, least));
        const VI first = hn::Or(hn::ShiftLeftSame(label, lu_shift), hn::Set(di, state * kStates));
        number = hn::IfThenElse(hn::RebindMask(di, hn::Lt(least, best)), first, number);
        best = hn::Min(best, least);
        candidate_least = hn::Min(candidate_least, least);
      }
      other_lu = hn::Min(other_lu, hn::Max(best_before, candidate_least));
      const auto wins = hn::Lt(best, best_before);
      best_re = hn::IfThenElse(wins, re, best_re), best_im = hn::IfThenElse(wins, im, best_im);
      if (++attempt == most) break;
      bound = bounded ? Above(bound) : hn::Set(di, attempt);
      const V remainder = hn::BitCast(d, hn::AndNot(hn::Set(di, kLabelBits), bound));
      if (!hn::AllTrue(d, hn::Gt(hn::Sub(remainder, best), hn::Set(d, cut)))) continue;
      second = hn::Min(second, remainder), other_lu = hn::Min(other_lu, remainder);
      break;
    }
    tried_ = attempt, best_ = best, second_ = second, other_lu_ = other_lu;
    number = hn::Or(number, hn::And(hn::BitCast(di, best), hn::Set(di, kStates - 1)));
    hn::StoreU(number, di, chunk_.best + place_);
    hn::StoreU(best, d, chunk_.distance + place_);
    hn::StoreU(best_re, d, chunk_.lu[0] + place_), hn::StoreU(best_im, d, chunk_.lu[1] + place_);
  }

 protected:
  HWY_INLINE Index Width() const { return kWidth ? kWidth : layout_.width; }
  HWY_INLINE Index Stride() const { return padded(Width()); }
  HWY_INLINE Index OuterTerms() const { return kAllInner ? 1 : layout_.outer_terms; }
  HWY_INLINE Index OuterCount() const { return kAllInner ? 1 : layout_.outer_count; }
  HWY_INLINE const float* Theta(Index term) const {
    return metric_.theta[0] + term * (Width() + 2) * Stride();
  }
  HWY_INLINE V Lane(Index row) const { return hn::Load(d, lanes_ + row * kChunk); }

  HWY_INLINE VI Before() const { return hn::LoadU(di, chunk_.before + place_); }
  HWY_INLINE auto Behind(V rival, float by) const {
    return hn::Gt(hn::Sub(rival, best_), hn::Set(d, by));
  }

  const Layout& layout_;
  const Slots& slots_;
  const Metric& metric_;
  Chunk& chunk_;
  Scratch& scratch_;
  const Index place_;
  float* const lanes_;
  Index tried_;  // how many LU symbols each lane has weighed
  V best_, second_, other_lu_;

 private:
  HWY_INLINE V LookUp(const float* table, VI label) const {
    if (1 << layout_.lu_bits > kLanes) return hn::GatherIndex(d, table, label);
    return hn::TableLookupLanes(hn::LoadU(d, table), hn::IndicesFromVec(d, label));
  }

  HWY_INLINE void Rotate(V& re, V& im) const {
    if (!slots_.rotating) return;
    const V cos = Lane(2 * Stride()), sin = Lane(2 * Stride() + 1), x = re;
    re = hn::NegMulAdd(im, sin, hn::Mul(x, cos));
    im = hn::MulAdd(x, sin, hn::Mul(im, cos));
  }

  // The least of the LU symbols' bounds above this one.
  HWY_INLINE VI Above(VI last) const {
    VI least = hn::Set(di, INT32_MAX);
    for (Index label = 0; label < 1 << layout_.lu_bits; ++label) {
      const VI bound = hn::Load(di, scratch_.bounds[0] + label * kMaxLanes);
      least = hn::IfThenElse(hn::Gt(bound, last), hn::Min(least, bound), least);
    }
    return least;
  }

  // The inner terms' products with each other under one LU symbol. With kAllInner also those with
  // the constant; else it stores every term's vector.
  HWY_INLINE void InnerProducts(V re, V im, V (&q)[n + 1][n + 1]) const {
    constexpr int kFirst = kAllInner ? 0 : 1;
    const Index stride = Stride(), outer = OuterTerms();
    const float *const part = scratch_.ap_part[0], *const theta = Theta(0) + Width() * stride;
    float* const vectors = scratch_.vectors[0];
    AMBC_UNROLL for (int a = kFirst; a <= n; ++a) {
      AMBC_UNROLL for (int b = a; b <= n; ++b) q[a][b] = hn::Zero(d);
    }
    const Index width = Width();
    AMBC_NO_UNROLL for (Index y = 0; y < width; ++y) {
      const auto vector = [&](Index term) HWY_ATTR {
        const float* by = theta + term * (Width() + 2) * stride + y;
        const V sum = hn::MulAdd(hn::Set(d, by[stride]), im,
                                 hn::MulAdd(hn::Set(d, by[0]), re, Get(part, term * stride + y)));
        if (!kAllInner) Put(sum, vectors, term * stride + y);
        return sum;
      };
      for (Index a = 0; !kAllInner && a < outer; ++a) vector(a);
      V w[n + 1];
      AMBC_UNROLL for (int a = kFirst; a <= n; ++a) {
        w[a] = vector(outer - 1 + a);
        AMBC_UNROLL for (int b = kFirst; b < a; ++b) q[b][a] = hn::MulAdd(w[a], w[b], q[b][a]);
        // Where only the squares' sum matters, two registers hold it.
        const int own = Tags::kSquaresAreOne && a > 1 ? kFirst + (a - kFirst) % 2 : a;
        q[own][own] = hn::MulAdd(w[a], w[a], q[own][own]);
      }
    }
  }

  // The products of the outer terms' sum, in one of their states, with itself and the inner terms.
  HWY_INLINE void OuterProducts(Index state, V (&q)[n + 1][n + 1]) const {
    const float* const vectors = scratch_.vectors[0];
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

  // The least distance of a block. The state rides in its lowest bits, so that the minimum also
  // says whose it is. With `rivals` it stores them all, and lowers `second` to the next least.
  HWY_INLINE V Least(const V (&q)[n + 1][n + 1], Index block, bool rivals, V& second) const {
    V distance[kStates], least = hn::Set(d, kFar);
    Tags::Distances(q, distance);
    const auto marked = [&](int i) HWY_ATTR {
      const VI cleared = hn::And(hn::BitCast(di, distance[i]), hn::Set(di, -kStates));
      return hn::BitCast(d, hn::Or(cleared, hn::Set(di, scratch_.numbers[i])));
    };
    if (!rivals) {
      AMBC_UNROLL for (int i = 0; i < kStates; ++i) least = hn::Min(least, marked(i));
      return least;
    }
    float* const distances = scratch_.distances[block * kStates];
    AMBC_UNROLL for (int i = 0; i < kStates; ++i) {
      const V next = marked(i);
      Put(next, distances, i);
      second = hn::Min(second, hn::Max(least, next));
      least = hn::Min(least, next);
    }
    Put(least, scratch_.block_least[0], block);
    return least;
  }
};

}  // namespace search
}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#endif
