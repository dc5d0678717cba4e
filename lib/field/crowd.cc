// The E-step for too many senders to try every combination: expectation propagation.
#include "field/frame.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "field/crowd.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "crowd/propagation-inl.h"
#include "field/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::field {
namespace HWY_NAMESPACE {

void DecideCrowd(Frame& f, double noise_var) {
  const crowd::Alphabet lu(f.fmt.lu_points), tag(f.fmt.tag_points);
  const bool advised = std::any_of(f.prior[0], f.prior[f.prior.rows()], [](float x) { return x; });
  crowd::HWY_NAMESPACE::Propagator propagator(f.antennas, f.senders,
                                              advised ? crowd::kWithCode : crowd::kAlone);
  // The real and the imaginary part of each c, as sums over its sender's axes.
  struct Part {
    Index axis, axes;
    double by_axis[2];
  };
  std::vector<Part> parts;
  for (Index u = 0, axis = 0; u < f.senders; ++u) {
    const crowd::Alphabet& alphabet = u ? tag : lu;
    const Complex first = alphabet.step(0, f.images[u]), second = alphabet.step(1, f.images[u]);
    parts.push_back({axis, alphabet.axes, {first.real(), second.real()}});
    parts.push_back({axis, alphabet.axes, {first.imag(), second.imag()}});
    axis += alphabet.axes;
  }
  const auto sum = [](const Part& part, const auto& of_axis) HWY_ATTR {
    V total = hn::Zero(d);
    for (Index a = 0; a < part.axes; ++a)
      total = hn::MulAdd(All(part.by_axis[a]), of_axis(part.axis + a), total);
    return total;
  };
  const Index axes = parts.back().axis + tag.axes;
  Reals covariance(axes * axes, kMaxLanes);

  for (Index n = f.pilots / kLanes * kLanes; n < f.reach; n += kLanes) {
    propagator.Begin();
    for (Index m = 0; m < f.antennas; ++m) propagator.Observe(m, Get(f.base, m, n));
    for (Index u = 0; u < f.senders; ++u) {
      const Index bit = f.fmt.first_bit(u);
      propagator.Add(u ? tag : lu, {&f.prior, bit, n}, {&f.llr, bit, n});
      for (Index m = 0; m < f.antennas; ++m)
        propagator.SetWay(m, Get(f.ways, u * f.antennas + m, n), f.images[u]);
    }
    const V one = All(1.0), time = Get(f.time, 0, n);
    if (f.phase_var > 0)
      propagator.Discount(f.turn, n, hn::Sub(one, hn::Sqrt(hn::Sub(one, Share(f, n)))));
    propagator.Run(All(noise_var));

    const auto data = hn::And(hn::Ge(time, All(f.pilots)), hn::Lt(time, All(f.reach)));
    for (Index bit = 0; bit < f.llr.rows(); ++bit) {
      const V llr = hn::Add(Get(f.llr, bit, n), Get(f.prior, bit, n));
      Put(hn::Clamp(llr, All(-kMaxLlr), All(kMaxLlr)), f.llr, bit, n);
    }
    const auto mean = [&](Index axis) HWY_ATTR { return propagator.Mean(axis); };
    for (Index u = 0; u < f.senders; ++u) {
      const C known = Get(f.sent, u, n);
      Put(C{hn::IfThenElse(data, sum(parts[2 * u], mean), known.re),
            hn::IfThenElse(data, sum(parts[2 * u + 1], mean), known.im)},
          f.sent, u, n);
    }
    for (Index a = 0; a < axes; ++a) {
      for (Index b = a; b < axes; ++b) {
        const V both = hn::IfThenElseZero(data, propagator.Covariance(a, b));
        Put(both, covariance, a * axes + b), Put(both, covariance, b * axes + a);
      }
    }
    for (Index a = 0; a < 2 * f.senders; ++a) {
      for (Index b = a; b < 2 * f.senders; ++b) {
        const auto with_b = [&](Index i) HWY_ATTR {
          return sum(parts[b], [&](Index j) HWY_ATTR { return Get(covariance, i * axes + j); });
        };
        Put(sum(parts[a], with_b), f.doubt, f.pair(a, b), n);
      }
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::field
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::field {

HWY_EXPORT(DecideCrowd);

void decide_crowd(Frame& f, double noise_var) { HWY_DYNAMIC_DISPATCH(DecideCrowd)(f, noise_var); }

}  // namespace ambc::field
#endif
