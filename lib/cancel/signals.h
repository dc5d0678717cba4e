// What a canceller hands to the receiver: one window, with the receive chains undone.
#pragma once

#include "common/small.h"

namespace ambc::receiver {

// Rows are zero from the window's end up to a whole block.
struct Signals {
  Signals(Index antennas, Index samples)
      : residual(antennas, samples),
        illumination(antennas, samples),
        total(antennas, samples),
        weights(1, blocks(samples)),
        leak(antennas, antennas) {}

  RowTable residual;      // what the steady self-interference leaves
  RowTable illumination;  // what each transmitter radiates, at about unit power
  RowTable total;         // all that arrives, which is what phase noise rotates
  Table<float> weights;   // the usual noise over that in each sample; 0 for one that is missing
  Small leak;  // [antenna][transmitter], from the illumination; zeros without phase noise
};

}  // namespace ambc::receiver
