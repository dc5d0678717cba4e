// Scores for a run of starts at once, from a row's running sums.
#pragma once

#include <vector>

#include "common/rows.h"

namespace ambc::receiver {

// to[d] += |the sum of gains[e] sums[edges[e] + d]|^2
void add_correlations(float* to, Row sums, const std::vector<Index>& edges,
                      const std::vector<Sample>& gains, Index n);

struct Choices {
  const Sample* points;
  Index count;
};
// to[d] = the sum over the symbols of the largest 2 Re(c* z) - |c|^2 r among their choices c, where
// z and r are the steps of `sums` and `energies` from edges[i] + d to edges[i + 1] + d.
void best_likelihoods(float* to, Row sums, const float* energies, const std::vector<Index>& edges,
                      const std::vector<Choices>& choices, Index n);

}  // namespace ambc::receiver
