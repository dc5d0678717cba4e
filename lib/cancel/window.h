// Passes a radio's window through the adaptive canceller's filter.
//
// The filter has an output for each sample of a slot. Those are worked out side by side, with slots
// in the vectors' lanes, and then put in the order of time. Its twin is in ambc.reference.cancel.
#pragma once

#include "ambc/receiver.h"
#include "cancel/signals.h"

namespace ambc::receiver {

// A Filter in the form that the loops take. Immutable, so threads may share it.
struct WindowFilter {
  // Throws std::invalid_argument unless the filter suits the format.
  WindowFilter(const Format& format, Filter filter);

  // Samples that are missing before the frame, as NaNs or zeros, get a weight of 0.
  void cancel(const Sample* rx, const Sample* sent, Signals& out) const;
  // For `count` windows that follow each other without a gap, into `out` from sample `at` on. It
  // leaves out the weights and the leak.
  void cancel(const Sample* rx, Rows sent, Index count, Signals& out, Index at) const;

  const Format& format;
  const Filter filter;
  std::vector<Index> radiated;       // the terms' parts that have own taps
  std::vector<Index> own_starts;     // each transmitter's first among those, and then their count
  Table<float> leak_taps, own_taps;  // [term's part, or one of those][row and sample of a slot]
  RowTable dc, edges;
};

}  // namespace ambc::receiver
