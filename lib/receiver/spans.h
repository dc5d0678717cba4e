// Sums of rows over spans of time, with parts of samples at their ends.
#pragma once

#include <vector>

#include "common/rows.h"

namespace ambc::receiver {

class Spans {
 public:
  static constexpr Index kGroup = 4;  // rows at a time

  explicit Spans(Index samples) : samples_(samples), running_(1, kGroup * (blocks(samples) + 1)) {}

  // Takes rising times.
  void set_edges(const std::vector<double>& edges);
  // to[span * stride + row], where the stride is at least the rows' count in whole groups.
  void sum(const float* const* rows, Index count, float* to, Index stride);

 private:
  Index samples_;
  Table<float> running_;
  std::vector<Index> wholes_;
  std::vector<float> parts_;
};

}  // namespace ambc::receiver
