// From one small matrix for each moment of the tag terms to the normal equations.
#pragma once

#include "paper/posterior.h"

namespace ambc {

constexpr Index whole_lanes(Index n) { return (n + kMaxLanes - 1) / kMaxLanes * kMaxLanes; }

template <typename T>
struct MomentSums {
  explicit MomentSums(const Layout& layout)
      : products(layout.moments.size() * (padded(layout.width) + 2), 2 * padded(layout.width)),
        lu(3, whole_lanes(layout.moments.size())) {}
  void clear() { products.clear(), lu.clear(); }

  Table<T> products;  // [moment][real part of r, then of s] times [r, then y], each padded
  Table<T> lu;        // [Re s Re s, Re s Im s, Im s Im s][moment]
};

// The normal equations: G, and B's transpose.
template <typename T>
struct Equations {
  explicit Equations(const Layout& layout)
      : gram(layout.columns, layout.columns), cross(layout.columns, layout.width) {}

  Table<T> gram, cross;
};

// total = base + one + other, where `base` and `total` may be the same. Entries that data slots
// never touch are left as they are.
void spread_moments(const Layout& layout, const MomentSums<float>& one,
                    const MomentSums<float>& other, const Equations<float>& base,
                    Equations<float>& total);
void spread_moments(const Layout& layout, const MomentSums<float>& one,
                    const MomentSums<float>& other, const Equations<double>& base,
                    Equations<double>& total);
void spread_moments(const Layout& layout, const MomentSums<double>& one,
                    const MomentSums<double>& other, const Equations<float>& base,
                    Equations<float>& total);
void spread_moments(const Layout& layout, const MomentSums<double>& one,
                    const MomentSums<double>& other, const Equations<double>& base,
                    Equations<double>& total);

}  // namespace ambc
