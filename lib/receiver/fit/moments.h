// Sums over a sender's symbols, from which its image and its carrier are fitted.
#pragma once

#include "receiver/sender.h"

namespace ambc::receiver {

// In symbol n, s is what it is expected to send, e the matched error and E the matched energy.
struct SymbolMoments {
  double energy, uncertain;          // E, and E times the symbol's variance
  double plain, timed, timed_twice;  // E |s|^2, times 1, n and n^2
  Complex square;                    // E s^2
  Complex by_gain, by_image;         // e s* and e s
  double by_carrier;                 // n Im(e s*)
};

// Over the first `n`, which are whole blocks.
SymbolMoments symbol_moments(Sender& sender, Index n);

}  // namespace ambc::receiver
