// Arithmetic on rows of samples. Every length is a multiple of kBlock.
#pragma once

#include <vector>

#include "ambc/own_clocks.h"
#include "common/matrix.h"

namespace ambc::own_clocks {

constexpr Index kBlock = 16;  // the most lanes in a vector
constexpr Index blocks(Index n) { return (n + kBlock - 1) / kBlock * kBlock; }

struct Row {
  float *re, *im;

  Sample get(Index k) const { return {re[k], im[k]}; }
  void set(Index k, Sample z) const { re[k] = z.real(), im[k] = z.imag(); }
};

// Complex rows, each with a block to spare at both ends.
class Rows {
 public:
  Rows(Index count, Index length) : parts_(2 * count, length + 2 * kBlock) {}

  float* part(Index index) { return parts_[index] + kBlock; }
  Row operator[](Index row) { return {part(2 * row), part(2 * row + 1)}; }
  void clear() { parts_.clear(); }

 private:
  Table<float> parts_;
};

// The sum of a b*.
Complex inner(Row a, Row b, Index n);
// to += gain a
void add_scaled(Row to, Complex gain, Row a, Index n);
// to = the sum of gains[i] from[i]
void combine(Row to, const std::vector<Complex>& gains, Rows& from, Index n);
// to = gain a b, or gain a b* if `conjugate`
void multiply(Row to, Complex gain, Row a, Row b, bool conjugate, Index n);
// to = by a
void scale(Row to, Row a, const float* by, Index n);
// to = gain a - b c
void less_product(float* to, float gain, const float* a, const float* b, const float* c, Index n);
// to = error - away along, where along = Re(away^H error) over the antennas
void project(Rows& to, float* along, Rows& error, Rows& away, Index antennas, Index n);

// to[d] += |the sum of gains[e] sums[edges[e] + d]|^2
void add_correlations(float* to, Row sums, const std::vector<Index>& edges,
                      const std::vector<Sample>& gains, Index n);

struct Choices {
  const Complex* points;
  Index count;
};
// to[d] = the sum over the symbols of the largest 2 Re(c* z) - |c|^2 r among their choices c, where
// z and r are the steps of `sums` and `energies` from edges[i] + d to edges[i + 1] + d.
void best_likelihoods(float* to, Row sums, const float* energies, const std::vector<Index>& edges,
                      const std::vector<Choices>& choices, Index n);

}  // namespace ambc::own_clocks
