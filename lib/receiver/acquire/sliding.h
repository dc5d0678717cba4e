// Scores for a run of starts at once, from a row's running sums.
#pragma once

#include <vector>

#include "common/rows.h"

namespace ambc::receiver {

// Makes each of `count` values the sum of those up to it.
void accumulate_row(float* row, Index count);
// The same for the first `count` rows of a table.
void accumulate_rows(Table<float>& rows, Index count);

// to[d] += |the sum of gains[e] sums[edges[e] + d]|^2
void add_correlations(float* to, Row sums, const std::vector<Index>& edges,
                      const std::vector<Sample>& gains, Index n);

// A sum of rows of running sums, each at an edge and times a gain.
struct Edges {
  std::vector<Index> places;
  std::vector<float> gains;
};
// to[d] = the energy of that sum from row `first` + d step on, for whole groups of starts. It has
// two halves. With `slips`, the second may also lie one step later, if that has more energy.
constexpr Index kStartsAtOnce = 8;
void correlate_rows(float* to, const Table<float>& sums, Index first, const Edges (&halves)[2],
                    Index step, bool slips, Index count);

struct Choice {
  Choice(Sample point = 0) : twice(2.0f * point), cost(-std::norm(point)) {}

  Sample twice;
  float cost;
};
struct Choices {
  const Choice* points;
  Index count;
};
// to[d] = the sum over the symbols of the largest 2 Re(c* z) - |c|^2 r among their choices c, where
// z and r are the steps of `sums` and `energies` from edges[i] + d to edges[i + 1] + d. `to` has
// room for whole blocks.
void best_likelihoods(float* to, Row sums, const float* energies, const std::int32_t* edges,
                      const Choices* choices, Index symbols, Index n);

}  // namespace ambc::receiver
