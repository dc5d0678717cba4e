// From a radio's samples to slots, whether the antennas lie side by side or in streams of their
// own.
#pragma once

#include <complex>
#include <cstddef>
#include <vector>

namespace ambc {

// Sample n of antenna m is antennas[m][n * step].
struct Samples {
  std::vector<const std::complex<float>*> antennas;
  std::ptrdiff_t step;  // 1, or the number of antennas if they lie side by side

  std::ptrdiff_t width() const { return antennas.size(); }
};

// to[n][antenna] is sample n * every.
void pick_samples(const Samples& from, std::ptrdiff_t count, std::ptrdiff_t every, int threads,
                  std::complex<float>* to);

// slots[n][antenna] is the sum over i of weights[i] times sample n * sps + i. The samples' layout
// changes no bit of it.
void reduce_samples(const Samples& from, std::ptrdiff_t count, int sps,
                    const std::vector<double>& weights, int threads, std::complex<double>* slots);

// to[row] is the real part of the sum of x[row][i] y[row][i]*, in single precision.
void row_products(const std::complex<float>* x, const std::complex<float>* y, std::ptrdiff_t rows,
                  std::ptrdiff_t width, float* to);

}  // namespace ambc
