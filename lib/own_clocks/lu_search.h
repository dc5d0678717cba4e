// Finds the LU's training in a mixture's error, at any time and carrier.
#pragma once

#include "own_clocks/memory.h"

namespace ambc::own_clocks {

constexpr Index kPhases = 4;  // starts that are searched in each slot

struct Training {
  double start, carrier;  // the second in cycles a slot
};

// One that lies at least half within the window.
std::optional<Training> find_training(Mixture& mixture, const Values& pilots, Index sps);

}  // namespace ambc::own_clocks
