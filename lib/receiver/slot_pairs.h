// A sender's slots as the pairs of a receiver and a source see them (pairs.h), under the metric.
//
// One pass over the samples gives all that the linear detector and the fit of a burst's path need.
// The sums are linear in the expected symbols, so they still serve once those have changed.
#pragma once

#include "receiver/pairs.h"
#include "receiver/sender.h"

namespace ambc::receiver {

class Scene;

struct SlotPairs {
  // Fills `sums` alone, for any spans of the scene's residual.
  void sum_residual(Scene& scene, const Run& run);
  // Fills everything, for those of the sender's first `symbols` that lie in the scene.
  void sum(Scene& scene, Sender& sender, Index symbols);

  // Sets `slope`, [antenna][source], to the sum of each slot's residual times its symbol's
  // conjugate, for the symbols that the sender is now expected to send. Returns their mean power.
  double slope(const Sender& sender, Small& slope) const;
  // The mean power at one antenna of a symbol of size 1, on the sender's path.
  double power(const Sender& sender) const;

  Index first = 0;  // the symbol of row 0
  Run run{};
  Matrix sums{0, 0};  // [slot][pair's part], of the residual
  // [axis]: what a step of 1 along it adds to those. Only while the sender has unknown symbols.
  Matrix responses[2] = {{0, 0}, {0, 0}};
  bool has_responses = false;
  Small gram;                // of the sources, over all these slots
  std::vector<Sample> sent;  // [slot]: the expected symbols that `sums` lack

 private:
  void sum_all(Scene& scene, Rows sources, const Sender* sender, Index axes);

  Matrix carried_{0, 0};  // [stretch][table]: what it adds to a slot that began before it
};

}  // namespace ambc::receiver
