// Fits a scene's parameters to its samples, given the expected symbols.
//
// This is the M-step of expectation maximisation, with the symbols and the phase noise as the
// hidden variables. It takes one part at a time against the residual of all the others, as in SAGE
// (J. A. Fessler and A. O. Hero, 1994), so its cost is linear in the number of senders. Each step
// returns the energy by which it changes the expected signal.
#pragma once

#include "cancel/images.h"
#include "receiver/scene.h"
#include "receiver/spans.h"

namespace ambc::receiver {

// Slots by which one refit may move an edge. The slope says nothing of errors beyond that.
constexpr double kMostTimingStep = 0.25;

// A fit makes up for the interference's weights up to this gain. That frees a sender which was
// taken for interference, and adds less than the noise to its path.
constexpr double kMostRestored = 30;
// A burst has many more samples to average the interference over.
constexpr double kMostRestoredInBurst = 1e4;

class Fit {
 public:
  explicit Fit(Scene& scene) : scene_(scene), spans_(scene.model.samples) {}

  // Improves every sender once; and unless the scene attends to one burst, the motion and the
  // noise. Returns the change, as a share of the error that a fit to so many unknowns must keep.
  double all();
  // A sender's path, image, carrier and timing.
  double sender(Sender& sender);
  // On a wideband illumination it rests on the scene's `pairs`, which must be this sender's.
  double path(Sender& sender);
  // Polynomials are dropped as far as noise of the variance `chance` would explain them.
  double motion(double chance);
  // From the residual in these samples.
  void noise(Index first, Index stop);
  void noise() { noise(0, scene_.length()); }

  // Renews `sender.sums`, or only what they say of the edges.
  void match_symbols(Sender& sender, bool only_edges = false);

  // A sender's power at one antenna by a free fit of its path, from illumination of unit power;
  // and what noise adds to that, on average.
  struct Level {
    double power, floor;
  };
  Level level(Sender& sender);
  // Adds what the senders say of the chains' images, over the noise.
  void weigh_images(ImageEvidence& evidence);

 private:
  // The discount of phase noise shortens a step by about the share that it keeps. Making up for
  // more than a quarter would overshoot wherever the step lies across the phase noise.
  double step_gain() const { return 1 / std::max(scene_.kept(), 0.75); }
  // Leaves the sender's whitened path, free of the rank, in `free_`.
  void free_path(Sender& sender);
  // Each leaves the likelihood's slope by the path in `free_`, and its curvature in `gram_`.
  void slope_by_samples(Sender& sender, Complex* shrinking);
  void slope_by_pairs(const Sender& sender);
  // How many of a sample's real dimensions count across the phase noise, on average.
  double sides_across(Index first, Index stop) const;

  Scene& scene_;
  Spans spans_;
  // Kept from call to call, so that none allocates.
  Small gram_, free_;
  Cholesky factor_;
  Values direction_;
  Motion motion_;
  std::vector<double> edges_;
  std::vector<float> span_sums_;
};

// Whether a burst of this power at one antenna is strong enough for its exact edges to matter.
bool stands_out(const Scene& scene, double power, double period);

// Moves the LU's carrier by `offset` cycles a symbol, keeping its phase at the symbol `pivot`.
void retune(Sender& sender, double offset, double pivot);

// Takes out of the residual, for good, what a short filter of the sender's signal explains.
void subtract_echo(Scene& scene, const Sender& sender);

// Improves the pulse of a sender that keeps the AP's slot rate, once the residual has said more of
// it than noise would.
void fit_pulse(Scene& scene, Sender& sender);

}  // namespace ambc::receiver
