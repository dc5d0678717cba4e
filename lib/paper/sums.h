// The data slots' share of G and B, kept as one small matrix for each moment of the tag terms.
#pragma once

#include "paper/spread.h"

namespace ambc {

// Slots that are sure of the LU's symbol wait here, to be added many at a time.
struct Queue {
  explicit Queue(const Layout& layout)
      : lu(2 * padded(layout.width)),
        weights(lu + 2),
        entries(kChunk + 1, whole_lanes(weights + layout.moments.size())) {}

  const Index lu, weights;  // where these start in an entry
  Table<float> entries;     // [slot][its row, then s, then each moment], and one to spare
  Index count = 0;
};

// With few tags, slots that are also sure of the tags' state are added once, to that state's
// products, and not to every moment's.
struct StateSums {
  explicit StateSums(const Layout& layout);

  Table<float> products;  // [state][as one moment's]; no rows if there are too many states
  float lu[16][4] = {};   // [state][as one moment's]
  Table<float> signs;     // [state][moment]
  bool empty = true;
};

// The last slots are summed in single precision and the rest in double, so long frames lose
// nothing.
class Sums {
 public:
  explicit Sums(const Layout& layout);

  void clear();
  // Adds the slots at `places` in the chunk, weighted by its moments.
  void add(const Slots& slots, const Chunk& chunk, Places places);
  void add_decision(const Slots& slots, Index slot, int hypothesis, float weight);
  // total = base + these + other. Entries that data slots never touch are left as they are.
  template <typename T>
  void spread(Sums& other, const Equations<T>& base, Equations<T>& total) {
    fold(), other.fold();
    spread_moments(layout_, recent_, other.recent_, base, total);
    if (has_older_ || other.has_older_) spread_moments(layout_, older_, other.older_, total, total);
  }

 private:
  void make_room(Index count);
  void add_queue();
  // Brings all that waits into recent_.
  void fold();

  const Layout& layout_;
  Queue queue_;
  StateSums by_state_;
  MomentSums<float> recent_;
  MomentSums<double> older_;
  Index recent_count_ = 0;
  bool has_older_ = false;
};

}  // namespace ambc
