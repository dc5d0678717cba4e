// The data slots' share of G and B, kept as one small matrix for each moment of the tag terms.
#pragma once

#include "posterior.h"

namespace ambc {

class Sums {
 public:
  explicit Sums(const Layout& layout);

  void clear();
  void add(const Sums& other);
  // Adds the slots at `places` in the chunk, weighted by its moments.
  void add(const Slots& slots, const Chunk& chunk, const std::uint8_t* places, Index count);
  // Adds these sums to G and to B's transpose.
  void spread(Matrix& gram, Matrix& cross) const;

 private:
  const Layout& layout_;
  Matrix products_;  // [moment][real part of r, then of s] times [r, then y], each padded
  Matrix lu_;        // [moment][Re s Re s, Re s Im s, Im s Im s]
};

}  // namespace ambc
