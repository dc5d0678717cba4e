// The search for a preamble anywhere, at any clock and on any path.
//
// The residual's pairs are summed over quarter slots, and whitened against what lies nearby. Their
// correlation with the preamble then has a power whose chance level is known, whatever other tags
// are on the air. A strong tag would whiten itself away, so the caller also searches with little
// whitening.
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

  // Those that start from sample `first` on, the strongest first. `loading` is the share of the
  // strongest variance below which nothing is whitened.
  std::vector<Candidate> find(Index first, double loading);

 private:
  // For one period: the gains on the running sums at the preamble's edges, about its middle.
  struct Shape {
    double period;
    std::vector<Index> edges;
    std::vector<Sample> gains;
  };

  // Leaves the running sums of `count` whitened pieces in `running_`.
  void whiten(Index count, double loading);

  Scene& scene_;
  const Index sides_, length_, reach_;  // the last is in pieces, on each side of a middle
  const double piece_;
  std::vector<Shape> shapes_;
  Matrix pieces_{0, 0}, slots_, white_, covariance_, factor_, root_;
  RowTable running_;
  std::vector<float> levels_;  // [piece]: the threshold there
};

}  // namespace ambc::receiver
