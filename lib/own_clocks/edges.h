// A sender's edges as the radios' filters blur them.
#pragma once

#include "own_clocks/state.h"

namespace ambc::own_clocks {

// Fills a sender's wave and doubt from its symbols and its timing.
void shape(Component& sender, Index samples);

// Adds what `fit_pulse` has found to its wave.
void add_pulse(Component& sender, Index sps, Index samples);

// The likelihood's slope and curvature by the time of each edge that lies well inside the window.
void edge_slopes(const Component& sender, Row matched, const float* energy, Index samples,
                 float* slope, float* curve);

}  // namespace ambc::own_clocks
