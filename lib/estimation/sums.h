// The data slots' share of G and B, kept as one small matrix for each moment of the tag terms.
#pragma once

#include "estimation/posterior.h"

namespace ambc {

template <typename T>
struct MomentSums {
  explicit MomentSums(const Layout& layout)
      : products(layout.moments.size() * (padded(layout.width) + 2), 2 * padded(layout.width)),
        lu(3 * layout.moments.size(), kMaxLanes) {}
  void clear() { products.clear(), lu.clear(); }

  Table<T> products;  // [moment][real part of r, then of s] times [r, then y], each padded
  Table<T> lu;        // [moment][Re s Re s, Re s Im s, Im s Im s][lane]
};

// With few tags, slots that are sure of the tags' state wait here. Each is then added once, to its
// state's products, and not to every moment's.
struct SureSlots {
  explicit SureSlots(const Layout& layout);
  void clear();

  struct Slot {
    const float* row;
    float re, im;        // of s
    const Slot* before;  // of the same state
  };
  std::vector<Slot> slots;  // it never outgrows what is reserved, so they stay in place
  const Slot* last[16] = {};
  Table<float> products;  // [state][as one moment's]; no rows if there are too many states
};

// The normal equations: G, and B's transpose.
struct Equations {
  explicit Equations(const Layout& layout)
      : gram(layout.columns, layout.columns), cross(layout.columns, layout.width) {}

  Matrix gram, cross;
};

// The last slots are summed in single precision and the rest in double, so long frames lose
// nothing.
class Sums {
 public:
  explicit Sums(const Layout& layout);

  void clear();
  // Adds the slots at `places` in the chunk, weighted by its moments.
  void add(const Slots& slots, const Chunk& chunk, const std::uint8_t* places, Index count);
  // total = base + these + other. Entries that data slots never touch are left as they are.
  void spread(Sums& other, const Equations& base, Equations& total);

 private:
  void fold();

  const Layout& layout_;
  SureSlots sure_;
  MomentSums<float> recent_;
  MomentSums<double> older_;
  Index recent_count_ = 0;
  bool has_older_ = false;
  std::vector<double> lu_totals_;
};

}  // namespace ambc
