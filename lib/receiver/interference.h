// Other transmitters, as noise that is stronger in some directions and at some times.
//
// The directions are the eigenvectors of the residual's covariance across the antennas. Along each,
// a slot's weight is the noise's power over that near the slot. One transmitter thus costs only its
// own direction, as in interference rejection combining (J. H. Winters, 1984), and only while it
// sends. With the directions u and their weights w, the metric is r^H A r, where A sums w u u^H.
#pragma once

#include "common/small.h"

namespace ambc::receiver {

class Interference {
 public:
  struct Direction {
    std::vector<Sample> along;  // of unit length
    float *cut, *root_cut;      // [sample]: 1 - w, and 1 - sqrt(w)
    double most;                // the largest w
  };

  // Powers are those of sums over `sps` samples, or if `wideband` those of the samples in a block.
  Interference(Index antennas, Index samples, Index sps, bool wideband);

  // Renews the weights from a whole window of `signal`, which holds no phase noise. `arrived`
  // has unit length in each sample, and points along all that arrives. Without `bursts`, only what
  // lasts is weighed down. A direction must stand out within the first `counted` samples.
  void measure(Rows signal, Rows arrived, const float* arrived_power, bool bursts, Index counted);
  // Makes its rows begin so many samples later.
  void advance(Index samples);
  void clear() { directions_.clear(), power_ = 0; }
  // Those that are weighed down anywhere. Without any, A is the identity.
  const std::vector<Direction>& directions() const { return directions_; }
  explicit operator bool() const { return !directions_.empty(); }
  // The mean variance at one antenna beyond the noise's, as it shows in sums over slots.
  double power() const { return power_; }
  double noise() const { return noise_; }

  // Adds (A - 1) from, or with `root` the same for A's square root. `to` may be `from`. Their `n`
  // values are those from sample `at` on.
  void weigh(Rows to, Rows from, Index at, Index n, bool root = false) const;
  // Undoes as much of that as all samples have in common, up to a gain of `most`. A step that
  // ignores the weights then has about the right length. `steps` is [antenna][any].
  // With `n`, it undoes their mean over the first so many samples.
  void restore(Small& steps, double most, Index n = 0) const;
  void restore(Rows signal, Index at, Index n) const;
  // The part of `antennas` that lies along a direction.
  static Sample part(const Direction& direction, const Sample* antennas);

 private:
  // Takes the strongest direction out of the sums. `powers` gets each slot's along it.
  Direction take_strongest(std::vector<double>& powers);
  // Leaves signal's part along the direction in the first row of the scratch, from `at` on.
  Row take(const Direction& direction, Rows signal, Index at, Index n) const;
  void give(const Direction& direction, float gain, Rows to, Index at, Index n) const;

  const Index antennas_, samples_, sps_;
  const Index each_;  // sums that one power is the mean of
  RowTable sums_, cuts_, scratch_;
  std::vector<Direction> directions_;
  double power_ = 0, noise_ = 0;
};

}  // namespace ambc::receiver
