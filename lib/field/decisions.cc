// The E-step: every combination of the senders' symbols, as a tree with a level for each sender.
#include "field/frame.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "field/decisions.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/contrib/math/math-inl.h>

#include "field/lanes-inl.h"

#ifndef AMBC_FIELD_TREE_ROWS
#define AMBC_FIELD_TREE_ROWS
namespace ambc::field {

constexpr Index kMostPoints = 16;

// Where each table begins in the frame's scratch. An axis is a symbol's real or imaginary part.
struct TreeRows {
  explicit TreeRows(const FieldFormat& fmt)
      : axes(2 * fmt.senders),
        slope(curve + axes * axes),
        own(slope + fmt.senders * axes),
        first(own + fmt.senders * kMostPoints),
        second(first + fmt.senders * axes),
        marginal(second + axes * axes),
        leaves(marginal + fmt.senders * kMostPoints) {}

  const Index axes;
  const Index curve = 0;  // [pair]: the log-likelihood is slope c - c curve c / 2
  const Index slope;      // [level][axis], given the symbols above that level
  const Index own;        // [sender][point]: its part of the curve, and its prior
  const Index first;      // [level][axis]: weighted sums under a node
  const Index second;     // [pair]: the same of products, over the whole tree
  const Index marginal;   // [sender][point]
  const Index leaves;     // [hypothesis]
};

}  // namespace ambc::field
#endif

HWY_BEFORE_NAMESPACE();
namespace ambc::field {
namespace HWY_NAMESPACE {

// Decides a vector of slots at a time.
class Tree : TreeRows {
 public:
  Tree(Frame& frame, double noise_var) : TreeRows(frame.fmt), f(frame), gain_(2 / noise_var) {
    for (Index u = 0; u < f.senders; ++u) {
      count_[u] = f.fmt.points(u).size(), bits_[u] = f.fmt.bits(u);
      last_bit_[u] = f.fmt.first_bit(u + 1) - 1;
      for (Index p = 0; p < count_[u]; ++p) {
        const Complex point = f.fmt.points(u)[p];
        points_[u][p] = point + f.images[u] * std::conj(point);
      }
    }
  }

  void Decide(Index n) {
    Metric(n);
    Priors(n);
    leaf_ = leaves;
    Exponentiate(Descend(0, hn::Zero(d), All(-3e38)));
    std::fill(f.tree[second], f.tree[leaves], 0.0f);
    leaf_ = leaves;
    Conclude(n, hn::Div(All(1.0), Ascend(0)));
  }

 private:
  HWY_INLINE V At(Index row) const { return Get(f.tree, row); }
  HWY_INLINE C Pair(Index row) const { return {At(row), At(row + 1)}; }
  HWY_INLINE void Set(Index row, V value) { Put(value, f.tree, row); }
  HWY_INLINE C Point(Index u, Index p) const {
    return {hn::Set(d, points_[u][p].real()), hn::Set(d, points_[u][p].imag())};
  }

  void Metric(Index n) {
    const V share = Share(f, n), gain = All(gain_);
    const V phase = hn::Mul(share, Inner(f, f.turn, 0, f.base, 0, n).re);
    C lean[kMostSenders];  // of a sender's two axes towards the phase noise
    for (Index v = 0; v < f.senders; ++v) {
      lean[v] = Inner(f, f.turn, 0, f.ways, v * f.antennas, n);
      const C match = Minus(Inner(f, f.base, 0, f.ways, v * f.antennas, n), lean[v], phase);
      Set(slope + 2 * v, hn::Mul(gain, match.re));
      Set(slope + 2 * v + 1, hn::Mul(gain, match.im));
      const C shared = Scaled(lean[v], share);
      for (Index u = 0; u <= v; ++u) {
        const C both = Inner(f, f.ways, u * f.antennas, f.ways, v * f.antennas, n);
        const C real = Scaled(Minus(both, shared, lean[u].re), gain);
        const C imag = Scaled(Minus(C{hn::Neg(both.im), both.re}, shared, lean[u].im), gain);
        const Index row = curve + 2 * u * axes + 2 * v;
        Set(row, real.re), Set(row + 1, real.im);
        Set(row + axes, imag.re), Set(row + axes + 1, imag.im);
      }
    }
  }

  void Priors(Index n) {
    for (Index u = 0; u < f.senders; ++u) {
      const Index row = curve + 2 * u * (axes + 1), bits = bits_[u], last = last_bit_[u];
      for (Index p = 0; p < count_[u]; ++p) {
        const C point = Point(u, p);
        const C bent{PlusInner(hn::Zero(d), Pair(row), point),
                     PlusInner(hn::Zero(d), Pair(row + axes), point)};
        V value = hn::Mul(All(-0.5), PlusInner(hn::Zero(d), bent, point));
        for (Index bit = 0; bit < bits; ++bit)
          if (p >> bit & 1) value = hn::Sub(value, Get(f.prior, last - bit, n));
        Set(own + u * kMostPoints + p, value);
      }
    }
  }

  // A vector's store may alias any member, so the tree's loops work on copies of what they need.
  struct Level {
    float* tree;
    const std::complex<float>* points;
    Index count, axes;

    HWY_INLINE V At(Index row) const { return hn::Load(d, tree + row * kMaxLanes); }
    HWY_INLINE void Set(Index row, V value) const { hn::Store(value, d, tree + row * kMaxLanes); }
    HWY_INLINE void Add(Index row, V value) const { Set(row, hn::Add(At(row), value)); }
    HWY_INLINE C Point(Index p) const {
      return {hn::Set(d, points[p].real()), hn::Set(d, points[p].imag())};
    }
  };
  HWY_INLINE Level LevelOf(Index u) { return {f.tree[0], points_[u], count_[u], axes}; }

  // Writes the leaves' log-likelihoods under a node of a level above the last. Returns the best.
  V Descend(Index u, V above, V best) {
    const Level t = LevelOf(u), last = LevelOf(f.senders - 1);
    const Index here = slope + u * t.axes, row = curve + 2 * u * t.axes,
                mine = own + u * kMostPoints;
    const bool ends = u + 2 == f.senders;
    const C lean{t.At(here + 2 * u), t.At(here + 2 * u + 1)};
    for (Index p = 0; p < t.count; ++p) {
      const C point = t.Point(p);
      const V value = PlusInner(hn::Add(above, t.At(mine + p)), lean, point);
      const auto below = [&](Index a) HWY_ATTR {
        const V less = hn::NegMulAdd(t.At(row + a), point.re, t.At(here + a));
        return hn::NegMulAdd(t.At(row + t.axes + a), point.im, less);
      };
      if (!ends) {
        for (Index a = 2 * u + 2; a < t.axes; ++a) t.Set(here + t.axes + a, below(a));
        best = Descend(u + 1, value, best);
        continue;
      }
      const C next{below(t.axes - 2), below(t.axes - 1)};
      const Index leaf = leaf_;
      for (Index q = 0; q < last.count; ++q) {
        const V whole =
            PlusInner(hn::Add(value, t.At(mine + kMostPoints + q)), next, last.Point(q));
        t.Set(leaf + q, whole);
        best = hn::Max(best, whole);
      }
      leaf_ = leaf + last.count;
    }
    return best;
  }

  // Replaces the leaves by their likelihoods beside the best.
  void Exponentiate(V best) {
    const Level t = LevelOf(0);
    for (Index leaf = leaves, stop = leaf_; leaf < stop; ++leaf)
      t.Set(leaf, hn::Exp(d, hn::Max(hn::Sub(t.At(leaf), best), All(-kMaxLlr - 9))));
  }

  // Adds up the leaves under a node of a level above the last, and returns their sum.
  V Ascend(Index u) {
    const Level t = LevelOf(u), last = LevelOf(f.senders - 1);
    const Index here = first + u * t.axes, row = second + 2 * u * t.axes;
    const Index tally = marginal + u * kMostPoints;
    const bool ends = u + 2 == f.senders;
    V total = hn::Zero(d);
    C sum = Nothing();
    for (Index a = 2 * u + 2; a < t.axes; ++a) t.Set(here + a, total);
    for (Index p = 0; p < t.count; ++p) {
      const C point = t.Point(p);
      const auto add = [&](Index a, V below) HWY_ATTR {
        t.Add(here + a, below);
        t.Set(row + a, hn::MulAdd(point.re, below, t.At(row + a)));
        t.Set(row + t.axes + a, hn::MulAdd(point.im, below, t.At(row + t.axes + a)));
      };
      V weight = hn::Zero(d);
      if (ends) {
        C below = Nothing();
        const Index leaf = leaf_;
        for (Index q = 0; q < last.count; ++q) {
          const V likelihood = t.At(leaf + q);
          t.Add(tally + kMostPoints + q, likelihood);
          weight = hn::Add(weight, likelihood);
          below = Plus(below, last.Point(q), likelihood);
        }
        leaf_ = leaf + last.count;
        add(t.axes - 2, below.re), add(t.axes - 1, below.im);
      } else {
        weight = Ascend(u + 1);
        for (Index a = 2 * u + 2; a < t.axes; ++a) add(a, t.At(here + t.axes + a));
      }
      t.Add(tally + p, weight);
      total = hn::Add(total, weight);
      sum = Plus(sum, point, weight);
    }
    t.Set(here + 2 * u, sum.re), t.Set(here + 2 * u + 1, sum.im);
    return total;
  }

  void Conclude(Index n, V scale) {
    const V time = Get(f.time, 0, n);
    const auto data = hn::And(hn::Ge(time, All(f.pilots)), hn::Lt(time, All(f.reach)));
    for (Index u = 0; u < f.senders; ++u) {
      const Index tally = marginal + u * kMostPoints, row = second + 2 * u * (axes + 1);
      for (Index p = 0; p < count_[u]; ++p) {
        const C point = Point(u, p), weighted = Scaled(point, At(tally + p));
        Set(row, hn::MulAdd(weighted.re, point.re, At(row)));
        Set(row + 1, hn::MulAdd(weighted.re, point.im, At(row + 1)));
        Set(row + axes + 1, hn::MulAdd(weighted.im, point.im, At(row + axes + 1)));
      }
      for (Index bit = 0; bit < bits_[u]; ++bit) {
        V zero = hn::Zero(d), one = zero;
        for (Index p = 0; p < count_[u]; ++p) {
          if (p >> bit & 1) continue;
          zero = hn::Add(zero, At(tally + p)), one = hn::Add(one, At(tally + (p | 1 << bit)));
        }
        const V llr = hn::Log(d, hn::Div(zero, one));
        Put(hn::Clamp(llr, All(-kMaxLlr), All(kMaxLlr)), f.llr, last_bit_[u] - bit, n);
      }
      const C mean = Scaled(Pair(first + 2 * u), scale), known = Get(f.sent, u, n);
      Put(C{hn::IfThenElse(data, mean.re, known.re), hn::IfThenElse(data, mean.im, known.im)},
          f.sent, u, n);
    }
    for (Index a = 0; a < axes; ++a) {
      const V mean = hn::Mul(At(first + a), scale);
      for (Index b = a; b < axes; ++b) {
        const V doubt = hn::NegMulAdd(mean, At(first + b), At(second + f.pair(a, b)));
        Put(hn::IfThenElseZero(data, hn::Mul(doubt, scale)), f.doubt, f.pair(a, b), n);
      }
    }
  }

  Frame& f;
  const double gain_;
  Index count_[kMostSenders], bits_[kMostSenders], last_bit_[kMostSenders], leaf_ = 0;
  std::complex<float> points_[kMostSenders][kMostPoints];
};

void Decide(Frame& f, double noise_var) {
  Tree tree(f, noise_var);
  for (Index n = f.pilots / kLanes * kLanes; n < f.reach; n += kLanes) tree.Decide(n);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::field
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::field {

HWY_EXPORT(Decide);

Index tree_rows(const FieldFormat& fmt) {
  return TreeRows(fmt).leaves + (Index{1} << fmt.first_bit(fmt.senders));
}
void decide(Frame& f, double noise_var) { HWY_DYNAMIC_DISPATCH(Decide)(f, noise_var); }

}  // namespace ambc::field
#endif
