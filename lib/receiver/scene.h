// A window as the sum of its senders, motion and noise, and the one metric that weighs them.
//
// The scene holds the residual: the samples less motion and every sender's expected signal. A fit
// or a detector changes one part of that, and sees all the others through the residual. The metric
// is the residual's energy, with four refinements:
//   - Each sample has a weight, by whose root every row here is scaled.
//   - Other transmitters are weighed down by their direction and in time (interference.h).
//   - Phase noise rotates all that arrives, so it lies in one real direction of the 2M. The metric
//     discounts that direction as far as phase noise outweighs the noise in it.
//   - A fit trusts a sample less where symbols in it are uncertain, since those count as noise.
// Its plain twin is ambc.reference.scene.
#pragma once

#include <utility>

#include "cancel/signals.h"
#include "receiver/interference.h"
#include "receiver/metric.h"
#include "receiver/slot_pairs.h"
#include "receiver/stretches.h"

namespace ambc::receiver {

// Which parts of the model apply.
struct Model {
  Index antennas, samples, sps;
  bool from_radio;  // with phase noise. Perfect slots have none, but a leak whose images may change
  bool lu_illuminates;  // whether the tags reflect the LU too
  // Whether the illumination changes from sample to sample, and not by slots.
  bool wideband = false;
  int threads = 1;  // that share a wideband window's samples

  // Whether each symbol is one sample.
  bool in_step() const { return sps == 1; }
  // The samples over whose sums the noise counts.
  Index noise_span() const { return wideband ? 1 : sps; }
};

// Variances in one sample, as far as they show in sums over slots.
struct Noise {
  double variance = 0;     // at one antenna; infinite if the window holds no usable numbers
  double phase_power = 0;  // over all antennas; 0 unless it stands out from chance
  double phase_ratio = 0;  // the phase's variance over the noise's in one real direction
  double fit_error = 0;    // the fit's own, in a sample that it has not seen, over `variance`
};

// What the direct paths differ by from the canceller's: Legendre polynomials in time, on the
// illumination.
struct Motion {
  Small gains;    // [antenna][term]
  int order = 0;  // of the highest polynomial that stands out from the noise
};

// Each is [sample][antenna], without the weights, or null if it is not wanted.
struct Reading {
  Sample* error;     // the discounted residual
  Sample* senders;   // their sum
  Sample* expected;  // all that arrives, less the residual
  Sample* cleaned;   // the residual without the phase noise
};

class Scene {
 public:
  explicit Scene(const Model& model);

  // Starts a window, with no sender in it. `orders` polynomials of motion may be fitted.
  void begin(const Signals& signals, Index samples, int orders);
  // Takes the first `samples` of the same window anew, from a canceller that has absorbed the
  // motion.
  void reload(const Signals& signals, Index samples);
  // Moves the window on by `count` samples, in whole blocks, which the `signals` give. The residual
  // of the others stays as it is.
  void slide(const Signals& signals, Index count);
  // Fits and detectors see only the samples before `reach`. Within a window it may not shrink once
  // a sender has joined.
  void set_reach(Index reach);
  Index reach() const { return reach_; }
  // The same in whole blocks: how far every row is valid.
  Index length() const { return blocks(reach_); }

  // Narrows the scene to `count` samples from `first`, both in whole blocks, and to one sender
  // whose times count from there. Earlier senders stay subtracted as they are, and may come back
  // so.
  void attend(Sender& sender, Index first, Index count);
  // Widens it to the whole window, with no sender.
  void attend_all() { focus(0, model.samples); }

  // The sender must outlive its stay.
  void add(Sender& sender);
  void remove(Sender& sender);
  bool holds(const Sender& sender) const;
  const std::vector<Sender*>& senders() const { return senders_; }
  // Takes the LU's present signal as a source of the tags, if the model has that.
  void illuminate();

  // Makes the residual true, a stretch at a time, and calls visit(stretch) once each is. It may
  // leave out those that do not lie between `from` and `stop`.
  template <typename Visit>
  void sweep(const Visit& visit, Index from = 0, Index stop = kEndless) {
    if (!begin_renewal()) return stretches.each(std::min(stop, length()), visit, from);
    stretches.each(length(), [&](const Stretch& own) { renew(own), visit(own); });
    end_renewal();
  }

  Rows residual();
  // For the visits of a sweep.
  Rows swept_residual() const { return residual_; }
  // The residual without the phase noise and the interference that it most likely holds.
  Rows discounted();
  // The residual without only the phase noise. It lasts until `discounted` is called.
  Rows cleaned();
  // The same for `n` values of any signal, which begins at sample `at`. Returns `to`, or `from` if
  // there is nothing to discount.
  Rows discount(Rows to, Rows from, Index at, Index n) const;
  // Says that the caller has written to the residual.
  void residual_changed();
  // The samples of the whole window from `first` up to `second` hold all such changes, and the
  // senders', since the last call.
  std::pair<Index, Index> take_changed() { return std::exchange(changed_, {model.samples, 0}); }
  const float* root_weights() const { return root_; }
  Rows illumination() const { return terms_.some(1, model.antennas); }
  // The LU's oscillator; or for a tag the LU, if it illuminates, and then each transmitter.
  Rows sources(Sender& sender);
  Row waveform(Sender& sender);
  // For the sender's channel vector h in each sample, under the metric: matched is h^H times the
  // residual, phase_part is h^H times `discount()`, and energy is |h|^2 less what is discounted.
  void match(Sender& sender, Row matched, Row phase_part, float* energy) {
    match(sender, {matched, phase_part, energy}, [](const Stretch&) {});
  }
  // The same, and calls visit(stretch) once each is matched.
  template <typename Visit>
  void match(Sender& sender, const Matched& out, const Visit& visit) {
    if (interference_) discounted();
    sweep([&](const Stretch& own) { match_stretch(sender, out, own), visit(own); });
  }
  // h^H h' for two senders' channel vectors in each sample, before the phase noise's discount.
  void overlap(const Sender& one, const Sender& other, Row product) const {
    overlap(one, other, product, 0, length());
  }

  // It outlasts `begin`, so that a window can be decoded anew under it.
  const Interference& interference() const { return interference_; }
  // Measures it in the whole window's residual. The arguments are as for Interference.
  void measure_interference(bool bursts, Index counted);
  void measure_interference() { measure_interference(true, model.samples); }
  void forget_interference();

  const Noise& noise() const { return noise_; }
  void set_noise(const Noise& noise);
  // With the interference's A and the phase noise's direction p: A p, at unit length under the
  // inverse of A; and the root of A times p, at unit length.
  Rows phase_direction() const { return interference_ ? weighed_phase_ : phase_direction_; }
  Rows white_phase_direction() const { return interference_ ? white_phase_ : phase_direction_; }
  // The mean of p^H A p.
  double phase_weight() const { return phase_weight_; }
  // [sample]: the root of the share of the residual along that direction which is discounted.
  const float* phase_roots() const { return phase_roots_; }
  const Small& leak() const { return leak_; }
  double mean_total_power() const { return mean_total_power_; }
  // The mean share of a signal that the discount leaves.
  double kept() const { return kept_; }

  // [sample], from 0 to 1; null where all are 1.
  const float* trust() const { return model.in_step() ? trust_ : nullptr; }
  // Renews it from the senders' variances.
  void weigh_variances();
  // The complex numbers that are fitted, and the complex values that they are fitted on.
  double unknowns() const;
  double observations() const { return observations_; }

  // The first terms are constant: the illumination, and on perfect slots its conjugate.
  Rows motion_terms() const { return terms_.some(1, motion_.gains.columns()); }
  Index constant_terms() const { return (model.from_radio ? 1 : 2) * model.antennas; }
  const Motion& motion() const { return motion_; }
  void set_motion(const Motion& motion);
  // The terms' Gram matrix under the trust: of the constant ones until the reach is whole.
  const Cholesky& motion_factor();
  Index fitted_terms() const;

  // The first `count` samples, times `gain`.
  void read(const Reading& out, Index count, float gain = 1);

  const Model model;
  const Stretches stretches;  // a frame's window is one
  double assumed_noise = 0;   // if above 0, the detectors take this whatever is measured
  RowTable scratch;           // any call may overwrite it
  SlotPairs pairs;            // as they were last summed

 private:
  static constexpr Index kEndless = Index{1} << 60;

  WeighedRows weighed_rows(Index at) const;
  // Makes the signals of senders that have changed anew, so that the residual is true.
  void renew();
  // Its steps. The first returns whether any has changed.
  bool begin_renewal();
  void renew(const Stretch& stretch);
  void end_renewal();
  void match_stretch(const Sender& sender, const Matched& out, const Stretch& stretch) const;
  void overlap(const Sender& one, const Sender& other, Row product, Index at, Index n) const;
  // Writes the stretch of `cleaned()` to the start of `to`, and overwrites that of `spare`.
  void clean(Rows to, float* spare, const Stretch& stretch) const;
  void focus(Index first, Index count);
  void trust_changed();
  void interference_changed();

  RowTable residual_, discounted_, phase_direction_, discount_, reals_;
  RowTable weighed_phase_{0, 0}, white_phase_{0, 0}, spare_{0, 0};  // only for interference
  RowTable terms_;  // the LU as the tags see it, then the terms of motion
  Table<float> polynomials_;
  float *root_, *total_power_, *trust_, *phase_roots_, *phase_weights_;
  Index focused_ = 0;  // the sample at which every row now begins
  Index loaded_ = 0, reach_ = 0;
  std::pair<Index, Index> changed_{0, 0};
  std::vector<Sender*> senders_;
  Noise noise_;
  Interference interference_;
  Motion motion_;
  Small leak_, motion_gram_;
  Cholesky motion_factor_;
  double mean_total_power_ = 0, kept_ = 1, phase_weight_ = 1, observations_ = 0;
  bool discounted_is_stale_ = true, motion_factor_is_stale_ = true;
};

}  // namespace ambc::receiver
