// Arithmetic on rows of samples. Every length is a multiple of kBlock.
#pragma once

#include <utility>
#include <vector>

#include "ambc/mixture.h"
#include "common/matrix.h"

namespace ambc::own_clocks {

constexpr double kPi = 3.14159265358979323846;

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
  Index step() const { return parts_.stride(); }  // from one part to the next
  void clear() { parts_.clear(); }

 private:
  Table<float> parts_;
};

// Sums over spans of time, with parts of samples at their ends.
class Spans {
 public:
  static constexpr Index kGroup = 4;  // rows at a time

  explicit Spans(Index samples) : samples_(samples), running_(1, kGroup * (blocks(samples) + 1)) {}

  // Takes `count` rising times.
  void set_edges(const double* edges, Index count);
  // to[span * stride + row], where the stride is the rows' count padded to whole groups.
  void sum(const float* const* rows, Index count, float* to, Index stride);

 private:
  Index samples_;
  Table<float> running_;
  std::vector<Index> wholes_;
  std::vector<float> parts_;
};

// sums[j] = the sum of a b[first + j]*
void inner_products(Row a, Rows& b, Index first, Index count, Complex* sums, Index n);
// to = the sum of gains[i] from[i], and of what it held if `add`
void combine(Row to, const std::vector<Sample>& gains, Rows& from, bool add, Index n);
// to = gain a b, or gain a b* if `conjugate`
void multiply(Row to, Complex gain, Row a, Row b, bool conjugate, Index n);
// to = by a
void scale(Row to, Row a, const float* by, Index n);
// to += by a
void add_scaled(Row to, Row a, const float* by, Index n);
// to = gain a - b c
void less_product(float* to, float gain, const float* a, const float* b, const float* c, Index n);
// to = error - away along, where along = Re(away^H error) over the antennas; it may be null
void project(Rows& to, float* along, Rows& error, Rows& away, Index antennas, Index n);
// signal = lit wave; error[i] gains before[i] times the old signal, and loses after[i] the new.
void replace_signal(Rows& error, const std::vector<Sample>& before,
                    const std::vector<Sample>& after, Row signal, Row lit, Row wave, Index n);
// For a = way lit: matched = a^H times the projected error, turned = a^H away, and energy = |a|^2 -
// |turned|^2 / 2.
void match(Row matched, Row turned, float* energy, const std::vector<Sample>& way, Row lit,
           Rows& error, Rows& away, Index n);
// to[k] = root[k] exp(2 pi j cycles k)
void oscillate(Row to, const float* root, double cycles, Index n);
// The mean square of sums of `sps` samples, wherever they begin, or at kBlock places in each.
double moving_power(const float* row, Index sps, Index first, Index stop);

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

}  // namespace ambc::own_clocks
