// A detector says what the samples show of each unknown bit, given the code's priors on all others.
//
// The rivals are an exact search of each slot (search.cc), expectation propagation where that would
// take too long (propagation.cc), a trellis for a few senders whose edges do not meet (trellis.cc),
// and a linear filter for more of those (linear.cc).
#pragma once

#include <memory>

#include "receiver/scene.h"

namespace ambc::receiver {

// An iterative detector may stop sooner while the code is still to add to its result.
enum class Effort { kBesideCode, kFull };

class Detector {
 public:
  virtual ~Detector() = default;

  // Writes each sender's `llr` for its unknown symbols within the scene's reach. The scene's other
  // senders stay as they are expected. `noise_var` is that of one sample.
  virtual void detect(const std::vector<Sender*>& senders, double noise_var, Effort effort) = 0;
};

// The most bits that the exact detectors take at one time: 4,096 hypotheses.
constexpr Index kMostExactBits = 12, kMostTrellisSenders = 5;

// The scene must outlive them. It holds at most so many `senders`, with so many `bits` in a slot.
std::unique_ptr<Detector> make_search(Scene& scene, Index senders);
std::unique_ptr<Detector> make_propagation(Scene& scene);
std::unique_ptr<Detector> make_trellis(Scene& scene, Index senders);
std::unique_ptr<Detector> make_linear(Scene& scene);
inline std::unique_ptr<Detector> make_detector(Scene& scene, Index senders, Index bits) {
  const bool few =
      !scene.model.wideband && senders <= kMostTrellisSenders && bits <= kMostExactBits;
  if (!scene.model.in_step()) return few ? make_trellis(scene, senders) : make_linear(scene);
  return bits > kMostExactBits ? make_propagation(scene) : make_search(scene, senders);
}

// Makes a sender's expected symbols those that its soft bits and its priors give.
void soften(Scene& scene, Sender& sender);

// Detects these senders, and makes what they are expected to send part of the scene. The noise is
// taken as `share` times the scene's.
void decide(Scene& scene, Detector& detector, const std::vector<Sender*>& senders, Effort effort,
            double share = 1);
// The same for all that are open.
void decide(Scene& scene, Detector& detector, Effort effort);

}  // namespace ambc::receiver
