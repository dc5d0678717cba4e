// The image ratios of the AP's chains. The canceller needs neither, but the receiver does: it works
// behind y = z + b z*, on r + a r*.
#pragma once

#include "ambc/receiver.h"
#include "common/small.h"

namespace ambc::receiver {

// A path from a transmitter's r to a receiver, and that from r*.
struct WidelyLinear {
  Complex plain, image;

  // As it is behind a receiver with this image ratio.
  WidelyLinear behind(Complex b) const {
    return {plain + b * std::conj(image), image + b * std::conj(plain)};
  }
  WidelyLinear ahead_of(Complex b) const {
    const WidelyLinear undone = behind(-b);
    return {undone.plain / (1 - power(b)), undone.image / (1 - power(b))};
  }
};

// The normal equations for a step in a and then b, from the tags' signals. Those for a are by x*,
// where x is the illumination.
struct ImageEvidence {
  explicit ImageEvidence(Index antennas)
      : information(2 * antennas, 2 * antennas), slope(2 * antennas) {}

  Small information;
  Values slope;
};

}  // namespace ambc::receiver
