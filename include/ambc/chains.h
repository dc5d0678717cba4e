// What the AP's chains do to each value on its own, and the sums from which that is learnt.
// Signals are [row][chain].
#pragma once

#include <complex>
#include <cstddef>
#include <vector>

namespace ambc {

// z becomes w (linear + cubic |w|^2), where w = gain (z - offset) + image (z - offset)*.
struct Chain {
  std::complex<double> offset = 0, image = 0, cubic = 0;
  double gain = 1, linear = 1;
};

// A value does not depend on which other rows are in the call. `out` may be `in`.
void through_chains(const std::vector<Chain>& chains, const std::complex<float>* in,
                    std::ptrdiff_t rows, std::complex<float>* out);
void through_chains(const std::vector<Chain>& chains, const std::complex<double>* in,
                    std::ptrdiff_t rows, std::complex<double>* out);

// sums[chain] is the sum of x y, or of x* y if `conjugate`.
void sum_chains(const std::complex<float>* x, const std::complex<float>* y, std::ptrdiff_t rows,
                std::ptrdiff_t chains, bool conjugate, std::complex<double>* sums);
void sum_chains(const std::complex<double>* x, const std::complex<double>* y, std::ptrdiff_t rows,
                std::ptrdiff_t chains, bool conjugate, std::complex<double>* sums);

}  // namespace ambc
