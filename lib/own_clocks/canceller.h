// Passes windows through a Filter. Its plain form is in tests/support/mixture.py.
#pragma once

#include "ambc/own_clocks.h"
#include "own_clocks/rows.h"

namespace ambc::own_clocks {

// A Filter, with its terms in the order of their streams and its taps in whole vectors.
struct Taps {
  Taps(const Format& format, Filter filter);

  Filter filter;
  std::vector<Index> stream_starts;  // each stream's first term, and then their count
  Table<float> values;               // [term's part][row and sample]
};

// Each thread has its own.
class Canceller {
 public:
  explicit Canceller(const Format& format) : format_(format) {}

  // Samples that are missing before the frame, as NaNs or zeros, get a weight of 0.
  void cancel(const Taps& taps, const Sample* rx, const Sample* sent, float* signals);

 private:
  const Format& format_;
  std::vector<float> streams_, values_, outputs_;
};

}  // namespace ambc::own_clocks
