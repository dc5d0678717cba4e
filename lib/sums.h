// The data slots' share of G and B, kept as one small matrix for each moment of the tag terms.
#pragma once

#include "posterior.h"

namespace ambc {

struct Sums {
  explicit Sums(const Layout& layout)
      : products(layout.moments.size() * (padded(layout.width) + 2), 2 * padded(layout.width)),
        lu(3 * layout.moments.size(), kMaxLanes) {}
  void clear() { products.clear(), lu.clear(); }

  Matrix products;  // [moment][real part of r, then of s] times [r, then y], each padded
  Matrix lu;        // [moment][Re s Re s, Re s Im s, Im s Im s][lane]
};

// The normal equations: G, and B's transpose.
struct Equations {
  explicit Equations(const Layout& layout)
      : gram(layout.columns, layout.columns),
        cross(layout.columns, layout.width),
        lu(1, 3 * layout.moments.size()) {}

  Matrix gram, cross;
  Matrix lu;  // working memory of `spread`
};

// Adds the slots at `places` in the chunk, weighted by its moments.
void add_slots(const Layout& layout, const Slots& slots, const Chunk& chunk,
               const std::uint8_t* places, Index count, Sums& sums);

// total = base + one + other. Entries that data slots never touch are left as they are.
void spread(const Layout& layout, const Sums& one, const Sums& other, const Equations& base,
            Equations& total);

}  // namespace ambc
