// The residual as the pairs of a receiver and a source see it.
//
// While the AP's waveform changes much faster than a tag's slots, its streams are nearly orthogonal
// within a slot. The sums of residual times source* then have a dimension for each pair, and a tag
// is one fixed vector among them, times its symbol.
#pragma once

#include "common/linalg.h"
#include "common/rows.h"

namespace ambc::receiver {

// Equal spans of time that follow each other. Only the samples before `samples` count.
struct Run {
  double start, period;
  Index count, samples;
};

// Makes `sums` fit for at least `count` rows of so many `pairs`.
void make_room(Matrix& sums, Index count, Index pairs);

// Row n from `to` on gets the real and imaginary parts of the sum of a[i] b[j]* over span n,
// for each i and j. A sample at a span's edge counts by its share.
void sum_pairs(Rows a, Rows b, const Run& run, double* to);

// Sets `covariance`, (sides, sides), to the mean of z z^T over `count` rows of `sums` from `first`.
void covariance_of(const Matrix& sums, Index first, Index count, Matrix& covariance);

}  // namespace ambc::receiver
