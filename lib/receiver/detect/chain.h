// Max-log forward-backward over several senders' symbols, in the order in which they begin.
//
// A symbol's metric takes in all that it shares with the other senders' symbols that began before
// it (G. Ungerboeck, 1974; S. Verdu, 1986). So a state holds one symbol of each sender but the one
// that changes next: each step adds the newest symbol as the state's highest digit, and drops
// another.
#pragma once

#include <vector>

#include "receiver/detect/detector.h"

namespace ambc::receiver {

// A sender's unknown symbols that lie in the window, and the sums of the quadratic form over them.
struct Lane {
  static constexpr Index kOwnSums = 8, kSharedSums = 4;

  Sender* sender;
  Index first, stop;
  // [symbol from the first]: z's two parts, and then R's upper triangle.
  const float* own;
  // [earlier lane][span between two edges of either]: R's rows for that lane's two parts.
  const float* shared[kMostTrellisSenders];
};

class Chain {
 public:
  // `order` names the lane of each edge in time, from each one's `first` up to its `stop`. Writes
  // the LLRs of the unknown symbols, with their priors.
  // `gain` is the inverse of the noise's variance.
  void search(const std::vector<Lane>& lanes, const std::vector<int>& order, float gain);

  // A symbol in the states. One that is known has one label, and is left out of them.
  struct Digit {
    std::int32_t labels = 1, bit_step = 0;  // the second is from one bit's LLR to the next
    float* llr = nullptr;                   // null once they are written
  };
  // Before it, the states are [higher][dropped][lower]; after it, [label][higher][lower].
  struct Step {
    std::int32_t labels, dropped, lower, rest;  // their sizes; the rest is higher times lower
    std::int32_t tables;                        // where its own begin
    std::int32_t digits, judged;  // where those of the states before it begin, and how many
  };
  struct Plan {
    std::vector<Step> steps;
    std::vector<float> tables;
    std::vector<Digit> digits;   // the highest first
    std::vector<float> forward;  // the metrics of the states before each step that judges
  };

 private:
  Plan plan_;
};

}  // namespace ambc::receiver
