// Expectation propagation on a vector of slots. Compiled once for each instruction set.
// ambc/estimation/propagation.py is its plain twin, and gives each threshold's reason.
#if defined(AMBC_CROWD_PROPAGATION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_CROWD_PROPAGATION_INL_H
#undef AMBC_CROWD_PROPAGATION_INL_H
#else
#define AMBC_CROWD_PROPAGATION_INL_H
#endif

#include <hwy/contrib/math/math-inl.h>

#include "ambc/code.h"
#include "common/lanes-inl.h"
#include "crowd/alphabet.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::crowd {
namespace HWY_NAMESPACE {
using namespace lanes::HWY_NAMESPACE;

constexpr double kLeastPrecision = 0.05, kDamping = 0.5, kRange = 1e-5;

// A value for each of a symbol's axes.
struct Moments {
  V mean[2], doubt[2];
};

// A Gaussian's log-density along each axis is pull x - precision x^2 / 2.
struct Evidence {
  V pull[2], precision[2];
};

// One sender's bits, in rows from `first`, at the slots from `n`.
struct Bits {
  HWY_INLINE V operator[](Index bit) const { return Get(*rows, first + bit, n); }

  Reals* rows;
  Index first, n;
};

HWY_INLINE V Sure(V llr) { return hn::Clamp(llr, All(-kSureLlr), All(kSureLlr)); }

// The same as Weigh, for any constellation.
inline Moments WeighPoints(const Alphabet& alphabet, const Evidence& seen, const V* prior, V* llr) {
  const Index count = alphabet.points.size(), bits = alphabet.bits;
  V metrics[kMostPoints], best[kMostBits][2];
  for (Index bit = 0; bit < bits; ++bit) best[bit][0] = best[bit][1] = All(-3e38);
  for (Index p = 0; p < count; ++p) {
    const float at[2] = {alphabet.points[p].real(), alphabet.points[p].imag()};
    V metric = hn::Zero(d);
    for (Index a = 0; a < 2; ++a) {
      const V slope = hn::NegMulAdd(All(at[a] / 2), seen.precision[a], seen.pull[a]);
      metric = hn::MulAdd(All(at[a]), slope, metric);
    }
    for (Index bit = 0; bit < bits; ++bit)
      if (p >> (bits - 1 - bit) & 1) metric = hn::Sub(metric, prior[bit]);
    for (Index bit = 0; bit < bits; ++bit) {
      V& side = best[bit][p >> (bits - 1 - bit) & 1];
      side = hn::Max(side, metric);
    }
    metrics[p] = metric;
  }
  for (Index bit = 0; bit < bits; ++bit)
    llr[bit] = Sure(hn::Sub(hn::Sub(best[bit][0], best[bit][1]), prior[bit]));
  const V top = hn::Max(best[0][0], best[0][1]), zero = hn::Zero(d);
  V total = zero;
  Moments sums{{zero, zero}, {zero, zero}};
  for (Index p = 0; p < count; ++p) {
    const float at[2] = {alphabet.points[p].real(), alphabet.points[p].imag()};
    const V weight = hn::Exp(d, hn::Max(hn::Sub(metrics[p], top), All(-kSureLlr)));
    total = hn::Add(total, weight);
    for (Index a = 0; a < 2; ++a) {
      sums.mean[a] = hn::MulAdd(weight, All(at[a]), sums.mean[a]);
      sums.doubt[a] = hn::MulAdd(weight, All(at[a] * at[a]), sums.doubt[a]);
    }
  }
  for (Index a = 0; a < 2; ++a) {
    const V mean = sums.mean[a] = hn::Div(sums.mean[a], total);
    sums.doubt[a] = hn::Max(zero, hn::NegMulAdd(mean, mean, hn::Div(sums.doubt[a], total)));
  }
  return sums;
}

// A symbol's moments given `seen` and its bits' `prior`. `llr` gets what `seen` adds to each bit.
HWY_INLINE Moments Weigh(const Alphabet& alphabet, const Evidence& seen, const V* prior, V* llr) {
  if (!alphabet.has_a_bit_on_each_axis()) return WeighPoints(alphabet, seen, prior, llr);
  const V one = All(1.0), zero = hn::Zero(d);
  Moments moments{{zero, zero}, {zero, zero}};
  for (Index a = 0; a < alphabet.axes; ++a) {
    llr[a] = Sure(hn::Add(seen.pull[a], seen.pull[a]));
    const V total = Sure(hn::Add(llr[a], prior[a])), odds = hn::Exp(d, hn::Neg(hn::Abs(total)));
    const V right = hn::Div(one, hn::Add(one, odds)), wrong = hn::Mul(odds, right);
    moments.mean[a] = hn::CopySignToAbs(hn::Sub(right, wrong), total);
    moments.doubt[a] = hn::Mul(hn::Mul(All(4.0), right), wrong);
  }
  return moments;
}

HWY_INLINE Moments MomentsOfBits(const Alphabet& alphabet, const V* llr) {
  const V zero = hn::Zero(d);
  V unused[kMostBits];
  return Weigh(alphabet, {{zero, zero}, {zero, zero}}, llr, unused);
}

// Finds the symbols c in  observed = sum of way (c + image c*) + noise,  on real and imaginary
// parts. Call Begin(), Observe(), then Add() each sender and set its way, then Run().
class Propagator {
 public:
  Propagator(Index antennas, Index most_senders, Pace pace)
      : pace_(pace),
        antennas_(antennas),
        sides_(Blocks(2 * antennas)),
        columns_(Blocks(2 * most_senders + 1)),
        memory_(1, kLanes * ((2 * columns_ + sides_ + 1) * sides_ + kFigures * columns_)),
        slopes_(memory_[0]),
        white_(slopes_ + kLanes * columns_ * sides_),
        cover_(white_ + kLanes * columns_ * sides_),
        observed_(cover_ + kLanes * sides_ * sides_),
        by_axis_(observed_ + kLanes * sides_) {}

  void Begin() { senders_.clear(), axes_ = 0; }
  void Observe(Index antenna, C value) {
    Keep(value.re, observed_, 2 * antenna), Keep(value.im, observed_, 2 * antenna + 1);
  }
  // The sender's axes follow the last one's. Its `llr` will be what the slot adds to its `prior`.
  void Add(const Alphabet& alphabet, Bits prior, Bits llr) {
    senders_.push_back({&alphabet, prior, llr, axes_});
    axes_ += alphabet.axes;
  }
  // Of the sender that was added last.
  void SetWay(Index antenna, C way, Complex image) {
    const Sender& sender = senders_.back();
    for (Index a = 0; a < sender.alphabet->axes; ++a) {
      const C slope = Times(way, All(sender.alphabet->step(a, image)));
      const Index row = (sender.axis + a) * sides_ + 2 * antenna;
      Keep(slope.re, slopes_, row), Keep(slope.im, slopes_, row + 1);
    }
  }
  // Takes this share of their part along `direction`, of unit length, from all that was given.
  void Discount(const Signals& direction, Index n, V share) {
    for (Index axis = 0; axis <= axes_; ++axis) {
      float* const column = axis < axes_ ? slopes_ + kLanes * axis * sides_ : observed_;
      V along = hn::Zero(d);
      for (Index m = 0; m < antennas_; ++m)
        along = PlusInner(along, Get(direction, m, n), {At(column, 2 * m), At(column, 2 * m + 1)});
      for (Index m = 0; m < antennas_; ++m) {
        const C left = Minus({At(column, 2 * m), At(column, 2 * m + 1)}, Get(direction, m, n),
                             hn::Mul(share, along));
        Keep(left.re, column, 2 * m), Keep(left.im, column, 2 * m + 1);
      }
    }
  }

  void Run(V noise_var) {
    for (const Sender& sender : senders_) {
      V prior[kMostBits];
      for (Index bit = 0; bit < sender.alphabet->bits; ++bit) prior[bit] = sender.prior[bit];
      const Moments moments = MomentsOfBits(*sender.alphabet, prior);
      for (Index a = 0; a < sender.alphabet->axes; ++a) {
        Of(sender.axis + a, kSiteMean, moments.mean[a]);
        Of(sender.axis + a, kSiteVar, hn::Max(moments.doubt[a], All(pace_.least_doubt)));
      }
    }
    const int rounds = senders_.size() > 1 ? pace_.rounds : 1;
    for (int round = 1; round <= rounds; ++round) {
      Cover();
      Factorise(hn::Mul(noise_var, All(0.5)));
      Whiten();
      for (const Sender& sender : senders_) Update(sender, round == rounds);
    }
  }

  V Mean(Index axis) const { return Of(axis, kMean); }
  // The Gaussian's correlation, with the variances of the constellations.
  V Covariance(Index a, Index b) const {
    if (a == b) return Of(a, kDoubt);
    return hn::Neg(hn::Mul(Product(a, b), hn::Mul(Of(a, kSpread), Of(b, kSpread))));
  }

 private:
  // An axis is taken as a Gaussian, its site, while the others are found.
  enum Figure { kSiteMean, kSiteVar, kMean, kDoubt, kSpread, kFigures };
  struct Sender {
    const Alphabet* alphabet;
    Bits prior, llr;
    Index axis;
  };
  // The loops hold 4 x 2 sums in registers. Rows and columns of zeros fill the last block.
  static constexpr Index kBlock = 4;
  static constexpr Index Blocks(Index n) { return (n + kBlock - 1) / kBlock * kBlock; }

  static HWY_INLINE V At(const float* from, Index i) { return hn::Load(d, from + kLanes * i); }
  static HWY_INLINE void Keep(V value, float* to, Index i) { hn::Store(value, d, to + kLanes * i); }
  HWY_INLINE V Of(Index axis, Figure figure) const {
    return At(by_axis_, kFigures * axis + figure);
  }
  HWY_INLINE void Of(Index axis, Figure figure, V value) {
    Keep(value, by_axis_, kFigures * axis + figure);
  }
  HWY_INLINE V Product(Index a, Index b) const {
    const float *left = white_ + kLanes * a * sides_, *right = white_ + kLanes * b * sides_;
    V sums[2] = {hn::Zero(d), hn::Zero(d)};
    for (Index i = 0; i < sides_; i += 2)
      for (Index k = 0; k < 2; ++k)
        sums[k] = hn::MulAdd(At(left, i + k), At(right, i + k), sums[k]);
    return hn::Add(sums[0], sums[1]);
  }

  // The lower triangle of what is observed's covariance, and after the slopes what the means leave.
  void Cover() {
    const Index sides = sides_, axes = axes_;
    for (Index i = 0; i < sides; i += kBlock) {
      for (Index j = 0; j < i + kBlock; j += 2) {
        V sums[kBlock][2];
        for (auto& pair : sums) pair[0] = pair[1] = hn::Zero(d);
        for (Index a = 0; a < axes; ++a) {
          const V var = Of(a, kSiteVar);
          const V first = hn::Mul(var, At(slopes_, a * sides + j));
          const V second = hn::Mul(var, At(slopes_, a * sides + j + 1));
#pragma GCC unroll 4
          for (Index k = 0; k < kBlock; ++k) {
            const V slope = At(slopes_, a * sides + i + k);
            sums[k][0] = hn::MulAdd(slope, first, sums[k][0]);
            sums[k][1] = hn::MulAdd(slope, second, sums[k][1]);
          }
        }
#pragma GCC unroll 4
        for (Index k = 0; k < kBlock; ++k)
          Keep(sums[k][0], cover_, (i + k) * sides + j),
              Keep(sums[k][1], cover_, (i + k) * sides + j + 1);
      }
      V left[kBlock];
      for (Index k = 0; k < kBlock; ++k) left[k] = At(observed_, i + k);
      for (Index a = 0; a < axes; ++a) {
#pragma GCC unroll 4
        for (Index k = 0; k < kBlock; ++k)
          left[k] = hn::NegMulAdd(Of(a, kSiteMean), At(slopes_, a * sides + i + k), left[k]);
      }
      for (Index k = 0; k < kBlock; ++k) Keep(left[k], slopes_, axes * sides + i + k);
    }
    std::fill(slopes_ + kLanes * (axes + 1) * sides, slopes_ + kLanes * Blocks(axes + 1) * sides,
              0.0f);
  }

  // Adds the noise, then Cholesky's in place. The diagonal holds its reciprocals.
  void Factorise(V noise) {
    const Index sides = sides_;
    V trace = hn::Zero(d);
    for (Index i = 0; i < sides; ++i) trace = hn::Add(trace, At(cover_, i * (sides + 1)));
    noise = hn::MulAdd(All(kRange / (2 * antennas_)), trace, noise);
    for (Index j = 0; j < sides; ++j) {
      V inverse = noise;
      for (Index i = j; i < sides; ++i) {
        V sum = At(cover_, i * sides + j);
        for (Index k = 0; k < j; ++k)
          sum = hn::NegMulAdd(At(cover_, i * sides + k), At(cover_, j * sides + k), sum);
        if (i == j) inverse = hn::Div(All(1.0), hn::Sqrt(hn::Max(hn::Add(sum, noise), noise)));
        Keep(i == j ? inverse : hn::Mul(sum, inverse), cover_, i * sides + j);
      }
    }
  }

  // Divides each column of the slopes by the factor.
  void Whiten() {
    const Index sides = sides_;
    for (Index a = 0; a <= axes_; a += kBlock) {
      const float* const from = slopes_ + kLanes * a * sides;
      float* const to = white_ + kLanes * a * sides;
      for (Index i = 0; i < sides; i += 2) {
        const float *upper = cover_ + kLanes * i * sides, *lower = upper + kLanes * sides;
        V sums[kBlock][2];
#pragma GCC unroll 4
        for (Index c = 0; c < kBlock; ++c)
          sums[c][0] = At(from, c * sides + i), sums[c][1] = At(from, c * sides + i + 1);
        for (Index k = 0; k < i; ++k) {
#pragma GCC unroll 4
          for (Index c = 0; c < kBlock; ++c) {
            const V done = At(to, c * sides + k);
            sums[c][0] = hn::NegMulAdd(At(upper, k), done, sums[c][0]);
            sums[c][1] = hn::NegMulAdd(At(lower, k), done, sums[c][1]);
          }
        }
#pragma GCC unroll 4
        for (Index c = 0; c < kBlock; ++c) {
          const V first = hn::Mul(sums[c][0], At(upper, i));
          Keep(first, to, c * sides + i);
          const V second = hn::NegMulAdd(At(lower, i), first, sums[c][1]);
          Keep(hn::Mul(second, At(lower, i + 1)), to, c * sides + i + 1);
        }
      }
    }
  }

  // Moves a sender's sites towards those that give its constellation's moments.
  HWY_INLINE void Update(const Sender& sender, bool last) {
    const Alphabet& alphabet = *sender.alphabet;
    const V one = All(1.0), zero = hn::Zero(d);
    Evidence seen{{zero, zero}, {zero, zero}};
    V alone[2] = {one, one}, prior[kMostBits], llr[kMostBits];
    for (Index a = 0, axis = sender.axis; a < alphabet.axes; ++a, ++axis) {
      const V gain = Product(axis, axis), rest = hn::NegMulAdd(Of(axis, kSiteVar), gain, one);
      alone[a] = hn::Div(one, hn::Max(rest, All(kRange)));
      seen.precision[a] = hn::Mul(gain, alone[a]);
      seen.pull[a] = hn::Mul(hn::MulAdd(gain, Of(axis, kSiteMean), Product(axis, axes_)), alone[a]);
    }
    for (Index bit = 0; bit < alphabet.bits; ++bit) prior[bit] = sender.prior[bit];
    const Moments moments = Weigh(alphabet, seen, prior, llr);
    for (Index bit = 0; last && bit < alphabet.bits; ++bit)
      Put(llr[bit], *sender.llr.rows, sender.llr.first + bit, sender.llr.n);
    for (Index a = 0, axis = sender.axis; a < alphabet.axes; ++a, ++axis) {
      const V mean = Of(axis, kSiteMean), var = Of(axis, kSiteVar);
      if (last) {
        Of(axis, kMean, moments.mean[a]), Of(axis, kDoubt, moments.doubt[a]);
        Of(axis, kSpread, hn::Sqrt(hn::Mul(hn::Mul(moments.doubt[a], var), alone[a])));
        continue;
      }
      // The site's precision is 1 / doubt - precision, which is `room` / doubt.
      const V doubt = hn::Max(moments.doubt[a], All(pace_.least_doubt));
      const V room = hn::NegMulAdd(doubt, seen.precision[a], one);
      const auto fine = hn::Gt(room, hn::Mul(All(kLeastPrecision), doubt));
      const V scale = hn::Div(one, hn::IfThenElse(fine, room, one));
      const V new_mean = hn::Mul(hn::NegMulAdd(doubt, seen.pull[a], moments.mean[a]), scale);
      const V step = hn::IfThenElseZero(fine, All(kDamping));
      Of(axis, kSiteMean, hn::MulAdd(step, hn::Sub(new_mean, mean), mean));
      Of(axis, kSiteVar, hn::MulAdd(step, hn::Sub(hn::Mul(doubt, scale), var), var));
    }
  }

  const Pace pace_;
  const Index antennas_, sides_, columns_;
  Reals memory_;
  // Of vectors: [axis][side] twice, [side][side], [side] and [axis][Figure].
  float *const slopes_, *const white_, *const cover_, *const observed_, *const by_axis_;
  std::vector<Sender> senders_;
  Index axes_ = 0;
};

}  // namespace HWY_NAMESPACE
}  // namespace ambc::crowd
HWY_AFTER_NAMESPACE();

#endif
