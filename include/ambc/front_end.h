// The front end's inner loops. Complex values are passed as pairs of reals: `width` is 2M.
#pragma once

#include <cstddef>

namespace ambc {

// slots[n] = sum over i of weights[i] samples[n sps + i].
void reduce_samples(const float* samples, std::size_t count, int width, int sps,
                    const double* weights, int length, double* slots);

// out[n] = the rows sent[n] .. sent[n + lags - 1], laid end to end, times `taps`, which has
// lags * width rows.
void apply_taps(const double* sent, std::size_t count, int width, int lags, const double* taps,
                double* out);

// The transpose of apply_taps: adds to `sums` each slot's rows of `sent` times its `error`.
void correlate_taps(const double* sent, std::size_t count, int width, int lags, const double* error,
                    double* sums);

}  // namespace ambc
