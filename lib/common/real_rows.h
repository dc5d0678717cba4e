// Least squares on real rows that may lie anywhere: their products, and their combinations.
#pragma once

#include <vector>

#include "common/rows.h"

namespace ambc::receiver {

using RealRows = std::vector<const float*>;

// Appends the real and imaginary parts of the `rows`.
inline void add_parts(RealRows& to, Rows rows) {
  for (Index part = 0; part < 2 * rows.count; ++part) to.push_back(rows.part(part));
}

// to[j stride + i] = the sum of a[i] b[j] over `n` samples from `at`. The stride is padded().
void real_products(const RealRows& a, const RealRows& b, Index at, Index n, double* to);

// Part i of `to` gains the sum of gains[j stride + i] from[j], in `n` samples from `at`. The stride
// is the padded() number of those parts.
void add_real_rows(Rows to, const float* gains, const RealRows& from, Index at, Index n);

}  // namespace ambc::receiver
