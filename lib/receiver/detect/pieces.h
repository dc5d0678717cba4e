// Max-log forward-backward over pieces of time, at the end of each of which one symbol changes.
//
// A state holds every sender's label. Its metric in a piece is a sum of its features, each times
// the piece's coefficient.
#pragma once

#include <vector>

#include "receiver/detect/detector.h"

namespace ambc::receiver {

// The end of a piece. A label's first bit is its highest in the state.
struct Change {
  int lane, lowest_bit, bits;
  Index bit_step;       // between a symbol's LLRs
  float* ended;         // optional: takes the LLRs of the symbol that ends, with its prior
  const float* begins;  // optional: the prior LLRs of the symbol that begins
};

// Pieces are taken this many at a time, so their coefficients are padded to a multiple of it.
constexpr Index kPiecesAtOnce = 4;

struct Pieces {
  Index stride() const { return padded(terms); }
  // Sizes the coefficients and the scratch for the changes.
  void make_room();

  Index states = 0, terms = 0;                // states is a power of two, from kBlock up
  std::vector<float> features;                // [term][state]
  std::vector<float> coefficients;            // [piece][stride()]
  std::vector<Change> changes;                // [piece]
  Table<float> metrics{1, 0}, forward{1, 0};  // scratch, [piece][state]
};

void search_pieces(Pieces& pieces);

}  // namespace ambc::receiver
