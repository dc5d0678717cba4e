// Least squares on many rows at once: their products, and their combinations.
#pragma once

#include <vector>

#include "common/small.h"

namespace ambc::receiver {

// They may lie anywhere.
using RealRows = std::vector<const float*>;

// Appends the real and imaginary parts of the `rows`.
inline void add_parts(RealRows& to, Rows rows) {
  to.reserve(to.size() + 2 * rows.count);
  for (Index part = 0; part < 2 * rows.count; ++part) to.push_back(rows.part(part));
}

// to[j stride + i] = the sum of a[i] b[j] over `n` samples from `at`. The stride is padded().
void real_products(const RealRows& a, const RealRows& b, Index at, Index n, double* to);

// Part i of `to` gains the sum of gains[j stride + i] from[j], in `n` samples from `at`. The stride
// is the padded() number of those parts.
void add_real_rows(Rows to, const float* gains, const RealRows& from, Index at, Index n);

// The sum of a b* for two complex rows, from those products of their parts.
inline Complex complex_product(const double* products, Index stride, Index a, Index b) {
  const double *const real = products + 2 * b * stride + 2 * a, *const imag = real + stride;
  return {real[0] + imag[1], real[1] - imag[0]};
}

// to[i][j] = the sum of a[i] b[j]*. With `lower`, it may leave out those with j > i.
void all_products(Rows a, Rows b, Small& to, Index n, bool lower = false);

// Those `gains` for complex ones, [row of `to`][row of `from`], on the first `count` of those.
Table<float> real_gains(const Small& gains, Index count);

// to[i] gains the sum of gains[i][j] from[j].
void add_combinations(Rows to, const Small& gains, Rows from, Index n);

}  // namespace ambc::receiver
