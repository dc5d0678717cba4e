// Expectation propagation, for slots with too many hypotheses to search (T. P. Minka, 2001; for
// detection, J. Cespedes, P. M. Olmos, M. Sanchez-Fernandez and F. Perez-Cruz, 2014).
//
// Each real axis of each symbol stands in as a Gaussian, its site, so that a linear filter can say
// what the slot shows of it while the others are unknown. Its site then moves to the Gaussian that,
// with that evidence, has the mean and variance that its constellation gives. A round costs one
// Cholesky factorisation of 2M rows. Its plain twin is ambc.reference.propagation.
#include "receiver/detect/detector.h"

#ifndef AMBC_RECEIVER_PACE
#define AMBC_RECEIVER_PACE
namespace ambc::receiver {

struct Pace {
  int rounds;
  double least_variance;  // of a site: a surer one would hold on to an early mistake
};
constexpr Pace kBesideCodePace{7, 1e-2}, kFullPace{14, 1e-3};
// A site keeps its place if its new precision would be below this, and else moves this share.
constexpr double kLeastPrecision = 0.05, kDamping = 0.5;
// The least noise, as a share of the signals: the range of a factorisation in single precision.
constexpr double kRange = 1e-5;

}  // namespace ambc::receiver
#endif

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/detect/propagation.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "receiver/detect/beliefs-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

// Finds the symbols c in  observed = sum of h (c + image c*) + noise,  on real and imaginary
// parts. Call Load(), then Reject() for each interferer and Discount() for phase noise, then Run().
class Propagator {
 public:
  Propagator(Index antennas, const std::vector<Sender*>& senders, Pace pace)
      : pace_(pace),
        antennas_(antennas),
        sides_(Tiles(2 * antennas)),
        columns_(Tiles(2 * senders.size() + 1)),
        memory_(1, kLanes * ((2 * columns_ + sides_ + 1) * sides_ + kFigures * columns_)),
        slopes_(memory_[0]),
        white_(slopes_ + kLanes * columns_ * sides_),
        cover_(white_ + kLanes * columns_ * sides_),
        observed_(cover_ + kLanes * sides_ * sides_),
        by_axis_(observed_ + kLanes * sides_) {
    for (Sender* sender : senders) {
      const Alphabet& alphabet = sender->alphabet;
      parts_.push_back(
          {sender,
           axes_,
           {Sample(alphabet.step(0, sender->image)), Sample(alphabet.step(1, sender->image))}});
      axes_ += alphabet.axes;
    }
  }

  // Takes the vector of slots from `n`. What is observed is the residual with these senders put
  // back.
  void Load(const Rows& residual, Index n) {
    n_ = n;
    for (Index m = 0; m < antennas_; ++m) {
      C observed = Get(residual[m], n);
      for (const Part& part : parts_) {
        const C to = All(part.sender->to_antennas[m]);
        observed = Plus(observed, to, Get(part.sender->signal(), n));
        const C channel = Times(to, Get(part.sender->illumination(), n));
        for (Index a = 0; a < part.sender->alphabet.axes; ++a) {
          const C slope = Times(channel, All(part.steps[a]));
          const Index row = (part.axis + a) * sides_ + 2 * m;
          Keep(slope.re, slopes_, row), Keep(slope.im, slopes_, row + 1);
        }
      }
      Keep(observed.re, observed_, 2 * m), Keep(observed.im, observed_, 2 * m + 1);
    }
  }

  // Whitens the interference along one direction in all that was loaded.
  void Reject(const Interference::Direction& direction) {
    for (Index axis = 0; axis <= axes_; ++axis) {
      float* const column = axis < axes_ ? slopes_ + kLanes * axis * sides_ : observed_;
      C along = Nothing();
      for (Index m = 0; m < antennas_; ++m)
        along =
            PlusConj(along, {At(column, 2 * m), At(column, 2 * m + 1)}, All(direction.along[m]));
      along = Scaled(along, Get(direction.root_cut, n_));
      for (Index m = 0; m < antennas_; ++m) {
        const C left =
            Minus({At(column, 2 * m), At(column, 2 * m + 1)}, All(direction.along[m]), along);
        Keep(left.re, column, 2 * m), Keep(left.im, column, 2 * m + 1);
      }
    }
  }

  // The same for the phase noise. The rows are the scene's.
  void Discount(const Rows& direction, const float* roots) {
    const V share = hn::Mul(Get(roots, n_), Get(roots, n_));
    const V cut = hn::Sub(All(1.0), hn::Sqrt(hn::Max(hn::Sub(All(1.0), share), hn::Zero(d))));
    for (Index axis = 0; axis <= axes_; ++axis) {
      float* const column = axis < axes_ ? slopes_ + kLanes * axis * sides_ : observed_;
      V along = hn::Zero(d);
      for (Index m = 0; m < antennas_; ++m)
        along = PlusInner(along, Get(direction[m], n_), {At(column, 2 * m), At(column, 2 * m + 1)});
      for (Index m = 0; m < antennas_; ++m) {
        const C left = Minus({At(column, 2 * m), At(column, 2 * m + 1)}, Get(direction[m], n_),
                             hn::Mul(cut, along));
        Keep(left.re, column, 2 * m), Keep(left.im, column, 2 * m + 1);
      }
    }
  }

  void Run(V noise_var) {
    for (const Part& part : parts_) {
      const Alphabet& alphabet = part.sender->alphabet;
      V prior[kMostBits];
      for (Index bit = 0; bit < alphabet.bits; ++bit)
        prior[bit] = Get(part.sender->prior_llr[bit], n_);
      const Moments moments = MomentsOfBits(alphabet, prior);
      for (Index a = 0; a < alphabet.axes; ++a) {
        Of(part.axis + a, kSiteMean, moments.mean[a]);
        Of(part.axis + a, kSiteVar, hn::Max(moments.variance[a], All(pace_.least_variance)));
      }
    }
    const int rounds = parts_.size() > 1 ? pace_.rounds : 1;
    for (int round = 1; round <= rounds; ++round) {
      Cover();
      Factorise(hn::Mul(noise_var, All(0.5)));
      Whiten();
      for (const Part& part : parts_) Update(part, round == rounds);
    }
  }

 private:
  // An axis is taken as a Gaussian, its site, while the others are found.
  enum Figure { kSiteMean, kSiteVar, kFigures };
  struct Part {
    Sender* sender;
    Index axis;       // its first
    Sample steps[2];  // what a step along each adds to what it sends
  };
  // The loops hold 4 x 2 sums in registers. Rows and columns of zeros fill the last tile.
  static constexpr Index kTile = 4;
  static constexpr Index Tiles(Index n) { return (n + kTile - 1) / kTile * kTile; }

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
    for (Index i = 0; i < sides; i += kTile) {
      for (Index j = 0; j < i + kTile; j += 2) {
        V sums[kTile][2];
        for (auto& pair : sums) pair[0] = pair[1] = hn::Zero(d);
        for (Index a = 0; a < axes; ++a) {
          const V var = Of(a, kSiteVar);
          const V first = hn::Mul(var, At(slopes_, a * sides + j));
          const V second = hn::Mul(var, At(slopes_, a * sides + j + 1));
#pragma GCC unroll 4
          for (Index k = 0; k < kTile; ++k) {
            const V slope = At(slopes_, a * sides + i + k);
            sums[k][0] = hn::MulAdd(slope, first, sums[k][0]);
            sums[k][1] = hn::MulAdd(slope, second, sums[k][1]);
          }
        }
#pragma GCC unroll 4
        for (Index k = 0; k < kTile; ++k)
          Keep(sums[k][0], cover_, (i + k) * sides + j),
              Keep(sums[k][1], cover_, (i + k) * sides + j + 1);
      }
      V left[kTile];
      for (Index k = 0; k < kTile; ++k) left[k] = At(observed_, i + k);
      for (Index a = 0; a < axes; ++a) {
#pragma GCC unroll 4
        for (Index k = 0; k < kTile; ++k)
          left[k] = hn::NegMulAdd(Of(a, kSiteMean), At(slopes_, a * sides + i + k), left[k]);
      }
      for (Index k = 0; k < kTile; ++k) Keep(left[k], slopes_, axes * sides + i + k);
    }
    std::fill(slopes_ + kLanes * (axes + 1) * sides, slopes_ + kLanes * Tiles(axes + 1) * sides,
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
    for (Index a = 0; a <= axes_; a += kTile) {
      const float* const from = slopes_ + kLanes * a * sides;
      float* const to = white_ + kLanes * a * sides;
      for (Index i = 0; i < sides; i += 2) {
        const float *upper = cover_ + kLanes * i * sides, *lower = upper + kLanes * sides;
        V sums[kTile][2];
#pragma GCC unroll 4
        for (Index c = 0; c < kTile; ++c)
          sums[c][0] = At(from, c * sides + i), sums[c][1] = At(from, c * sides + i + 1);
        for (Index k = 0; k < i; ++k) {
#pragma GCC unroll 4
          for (Index c = 0; c < kTile; ++c) {
            const V done = At(to, c * sides + k);
            sums[c][0] = hn::NegMulAdd(At(upper, k), done, sums[c][0]);
            sums[c][1] = hn::NegMulAdd(At(lower, k), done, sums[c][1]);
          }
        }
#pragma GCC unroll 4
        for (Index c = 0; c < kTile; ++c) {
          const V first = hn::Mul(sums[c][0], At(upper, i));
          Keep(first, to, c * sides + i);
          const V second = hn::NegMulAdd(At(lower, i), first, sums[c][1]);
          Keep(hn::Mul(second, At(lower, i + 1)), to, c * sides + i + 1);
        }
      }
    }
  }

  // Moves a sender's sites towards those that give its constellation's moments.
  HWY_INLINE void Update(const Part& part, bool last) {
    const Alphabet& alphabet = part.sender->alphabet;
    const V one = All(1.0), zero = hn::Zero(d);
    Evidence seen{{zero, zero}, {zero, zero}};
    V prior[kMostBits], llr[kMostBits];
    for (Index a = 0, axis = part.axis; a < alphabet.axes; ++a, ++axis) {
      const V gain = Product(axis, axis),
              unexplained = hn::NegMulAdd(Of(axis, kSiteVar), gain, one);
      const V alone = hn::Div(one, hn::Max(unexplained, All(kRange)));
      seen.precision[a] = hn::Mul(gain, alone);
      seen.pull[a] = hn::Mul(hn::MulAdd(gain, Of(axis, kSiteMean), Product(axis, axes_)), alone);
    }
    for (Index bit = 0; bit < alphabet.bits; ++bit)
      prior[bit] = Get(part.sender->prior_llr[bit], n_);
    const Moments moments = Weigh(alphabet, seen, prior, llr);
    for (Index bit = 0; last && bit < alphabet.bits; ++bit)
      Put(llr[bit], part.sender->llr[bit], n_);
    for (Index a = 0, axis = part.axis; !last && a < alphabet.axes; ++a, ++axis) {
      const V mean = Of(axis, kSiteMean), var = Of(axis, kSiteVar);
      // The site's precision is 1 / variance - precision, which is `room` / variance.
      const V variance = hn::Max(moments.variance[a], All(pace_.least_variance));
      const V room = hn::NegMulAdd(variance, seen.precision[a], one);
      const auto fine = hn::Gt(room, hn::Mul(All(kLeastPrecision), variance));
      const V scale = hn::Div(one, hn::IfThenElse(fine, room, one));
      const V new_mean = hn::Mul(hn::NegMulAdd(variance, seen.pull[a], moments.mean[a]), scale);
      const V step = hn::IfThenElseZero(fine, All(kDamping));
      Of(axis, kSiteMean, hn::MulAdd(step, hn::Sub(new_mean, mean), mean));
      Of(axis, kSiteVar, hn::MulAdd(step, hn::Sub(hn::Mul(variance, scale), var), var));
    }
  }

  const Pace pace_;
  const Index antennas_, sides_, columns_;
  Table<float> memory_;
  // Of vectors: [axis][side] twice, [side][side], [side] and [axis][Figure].
  float *const slopes_, *const white_, *const cover_, *const observed_, *const by_axis_;
  std::vector<Part> parts_;
  Index axes_ = 0, n_ = 0;
};

void Propagate(Scene& scene, const std::vector<Sender*>& senders, double noise_var, Pace pace) {
  Propagator propagator(scene.model.antennas, senders, pace);
  const Rows residual = scene.residual();
  for (Index n = senders[0]->first_datum / kLanes * kLanes; n < scene.reach(); n += kLanes) {
    propagator.Load(residual, n);
    for (const auto& direction : scene.interference().directions()) propagator.Reject(direction);
    if (scene.noise().phase_ratio)
      propagator.Discount(scene.white_phase_direction(), scene.phase_roots());
    propagator.Run(All(noise_var));
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(Propagate);

namespace {

class Propagation : public Detector {
 public:
  explicit Propagation(Scene& scene) : scene_(scene) {}

  void detect(const std::vector<Sender*>& senders, double noise_var, Effort effort) override {
    const Pace pace = effort == Effort::kFull ? kFullPace : kBesideCodePace;
    HWY_DYNAMIC_DISPATCH(Propagate)(scene_, senders, noise_var, pace);
  }

 private:
  Scene& scene_;
};

}  // namespace

std::unique_ptr<Detector> make_propagation(Scene& scene) {
  return std::make_unique<Propagation>(scene);
}

}  // namespace ambc::receiver
#endif
