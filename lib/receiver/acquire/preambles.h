// The search for a preamble anywhere, at any clock and on any path.
//
// The residual's pairs are summed over quarter slots, and whitened against what lies nearby. Their
// correlation with the preamble then has a power whose chance level is known, whatever other tags
// are on the air. A strong tag would whiten itself away, so the caller also searches with little
// whitening. A coarse pass tries every other start and every fifth clock, and lets the preamble's
// second half slip either way, which stands in for the clocks between. Only its best go on.
#pragma once

#include "ambc/bursts.h"
#include "receiver/acquire/searches.h"
#include "receiver/pairs.h"

namespace ambc::receiver {

struct Candidate {
  Timing timing;
  double score;  // over what chance rarely exceeds
};

class Preambles {
 public:
  Preambles(const BurstFormat& format, Scene& scene);

  // Those that start between two samples, the strongest first. `loading` is the share of the
  // strongest variance below which nothing is whitened.
  std::vector<Candidate> find(Index first, Index stop, double loading);
  // The samples from `first` up to `second` hold all of the last search's in which some directions
  // were far stronger than others. Elsewhere another loading would find the same.
  std::pair<double, double> uneven() const;

 private:
  // For one period: the gains on the running sums at the preamble's edges, about its middle.
  struct Shape {
    double period;
    Edges halves[2];
  };

  // Leaves the running sums of `count` whitened pieces in `running_`.
  void whiten(Index count, double loading);
  // Leaves them whitened in the next rows of `running_`, for `blocks` that share a whitening.
  void whiten_blocks(Index first, Index blocks, Index count, double loading);
  // Sets the best scores and their shapes for `count` middles, at every other piece from `middle`.
  void correlate(Index middle, Index count, float* best, Index* shapes) const;
  // The best of the starts and clocks next to those of the coarse pass.
  Candidate refine(Index middle, Index shape) const;

  Scene& scene_;
  const Index sides_, length_, reach_;  // the last is in pieces, on each side of a middle
  const double piece_;
  std::vector<Shape> shapes_, coarse_;
  Table<float> running_;  // [piece][side]
  struct Levels {
    double coarse, fine;
    bool is_even;
  };
  std::vector<Levels> levels_;  // the thresholds under each whitening
  Index skipped_ = 0;           // the pieces before the first
};

}  // namespace ambc::receiver
