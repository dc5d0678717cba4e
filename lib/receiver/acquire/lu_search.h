// Finds the LU's training in the residual, at any time and carrier. A carrier rotates every step
// from one slot to the next alike, so correlating those steps finds the start whatever the carrier;
// the spectrum at the best few starts then gives the carrier.
#pragma once

#include "receiver/scene.h"

namespace ambc::receiver {

constexpr Index kPhases = 4;  // starts that are searched in each slot

struct Training {
  double start, carrier;  // the second in cycles a slot
};

// One that lies at least half within the window.
std::optional<Training> find_training(Scene& scene, const Values& pilots);

}  // namespace ambc::receiver
