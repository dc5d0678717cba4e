// Signals as rows of samples in single precision, and arithmetic on whole rows.
//
// Every length `n` is a multiple of kBlock, so no loop has a remainder on any instruction set.
#pragma once

#include <complex>
#include <stdexcept>

#include "common/matrix.h"

namespace ambc::receiver {

using Complex = std::complex<double>;
using Sample = std::complex<float>;

constexpr double kPi = 3.14159265358979323846;
constexpr Index kBlock = 16;
constexpr Index blocks(Index n) { return (n + kBlock - 1) / kBlock * kBlock; }

inline void expect(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// A view of a complex row.
struct Row {
  float *re, *im;

  Row from(Index sample) const { return {re + sample, im + sample}; }
  Sample get(Index k) const { return {re[k], im[k]}; }
  void set(Index k, Sample z) const { re[k] = z.real(), im[k] = z.imag(); }
  void clear(Index n) const { std::fill_n(re, n, 0.0f), std::fill_n(im, n, 0.0f); }
};

// A view of `count` complex rows, whose real and imaginary parts take turns `step` values apart.
struct Rows {
  float* first;
  Index step, count;

  float* part(Index index) const { return first + index * step; }
  Row operator[](Index row) const { return {part(2 * row), part(2 * row + 1)}; }
  Rows some(Index row, Index size) const { return {part(2 * row), step, size}; }
  Rows from(Index sample) const { return {first + sample, step, count}; }
};

inline Rows as_rows(Row row) { return {row.re, row.im - row.re, 1}; }

// Owns rows of zeros, each with a block to spare at both ends.
class RowTable : public Rows {
 public:
  RowTable(Index rows, Index n) : parts_(2 * rows, blocks(n) + 2 * kBlock) {
    first = parts_[0] + kBlock, step = parts_.stride(), count = rows;
  }

 private:
  Table<float> parts_;
};

// Drops the first `count` values of a row, and moves the `kept` ones after them to its start.
inline void slide_row(float* row, Index kept, Index count) { std::copy_n(row + count, kept, row); }

// sums[j] = the sum of a b[j]*
void inner_products(Row a, Rows b, Complex* sums, Index n);
inline Complex inner_product(Row a, Row b, Index n) {
  Complex sum;
  inner_products(a, as_rows(b), &sum, n);
  return sum;
}
// to = the sum of gains[j] from[j], and of what it held if `add`
void combine(Row to, const Sample* gains, Rows from, bool add, Index n);
// to[j][k] = the sum of taps[j count + t] from[k + t], over `count` taps
void convolve(Rows to, Row from, const float* taps, Index count, Index n);
// to = gain a b, or gain a b* if `conjugate`
void multiply(Row to, Sample gain, Row a, Row b, bool conjugate, Index n);
// to = gain a + image a*
void mirror(Row to, Row a, Sample gain, Sample image, Index n);
// to = by a
void scale(Row to, Row a, const float* by, Index n);
// to += by a
void add_scaled(Row to, Row a, const float* by, Index n);
// to += by |a|^2. Without `by` it is 1.
void add_power(float* to, Row a, const float* by, Index n);
// to = gain a - b c
void less_product(float* to, float gain, const float* a, const float* b, const float* c, Index n);
// to = from - direction along, where along = Re(direction^H from) over the rows; it may be null
void project(Rows to, float* along, Rows from, Rows direction, Index n);
// to[k] = size[k] exp(2 pi j cycles k)
void oscillate(Row to, const float* size, double cycles, Index n);
double sum(const float* row, Index n);
// to[j] = the sum of the `size` values from row[j size] on
void sum_runs(float* to, const float* row, Index count, Index size);
// to[j] = the same sum of the products of two rows, for any `count` and `size`
void sum_run_products(float* to, const float* a, const float* b, Index count, Index size);
// to[k][row] = gain from[row][k], for any `count`
void interleave(Sample* to, float gain, Rows from, Index count);
// to[row][k] = from[k][row], likewise
void deinterleave(Rows to, const Sample* from, Index count);

}  // namespace ambc::receiver
