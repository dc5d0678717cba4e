// What a Mixture holds. Every signal is scaled by the root of its sample's weight.
#pragma once

#include <cmath>
#include <stdexcept>
#include <utility>

#include "own_clocks/pieces.h"

namespace ambc::own_clocks {

constexpr int kMostSenders = 5;
constexpr int kMostStateBits = 12;

inline void expect(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// Its signal at antenna i is to_antennas[i] lit wave, and lit is its sources times from_sources.
struct Sender {
  explicit Sender(Index length) : rows(4, length) {}

  Row lit() { return rows[0]; }
  Row wave() { return rows[1]; }    // the expected symbols, as the filters show them
  Row signal() { return rows[2]; }  // lit wave
  float* doubt() { return rows[3].re; }
  Index count() const { return means.size(); }
  double edge(Index symbol) const { return start + symbol * period; }

  Rows rows;
  double start = 0, period = 1;
  std::vector<Complex> to_antennas, from_sources;  // empty while it has no path
  std::vector<Complex> means;
  std::vector<double> doubts;  // the symbols' variances
  std::vector<bool> unknown;
};

struct Mixture::State {
  State(int antennas, int senders, Index samples, int sps, int orders);

  Sender& sender(int index);
  Rows& sources(int index) { return index ? motion : carrier; }
  // The error without the phase noise. It also sets `along`.
  Rows& pull();
  // Takes a sender's signal out of the error, or with -1 puts it back.
  void take_out(Sender& sender, double sign);
  // Makes a sender's signal anew, after `change`, and leaves the error true.
  template <typename Change>
  void update(int index, const Change& change) {
    Sender& own = sender(index);
    take_out(own, -1);
    change(own);
    multiply(own.signal(), 1, own.lit(), own.wave(), false, length);
    take_out(own, 1);
  }
  // For the sender's way a in each sample: a^H pull, and a^H away.
  void match(Sender& sender, Row matched, Row turned);

  const Index antennas, samples, length, sps, orders;
  Rows error, pulled, turn, away;  // turn has unit length, and away the root of the phase's share
  Rows motion;                     // x, times each polynomial
  Rows carrier, scratch, reals;
  float *const root, *const size, *const along, *const zeros;
  bool pull_is_stale = true;
  double kept = 1;  // the mean share of a signal that the discount leaves
  double carrier_cycles = 0;
  Table<float> polynomials;
  std::vector<Complex> motion_inverse, steady;
  std::vector<Sender> senders;
  Pieces pieces;
};

// Sums some real rows over one span of time after another, with parts of samples at the ends.
class Spans {
 public:
  Spans(std::vector<const float*> rows, Index samples, double start)
      : rows_(std::move(rows)), samples_(samples), time_(inside(start)) {}

  void sum_up_to(double time, float* sums) {
    const Index count = rows_.size();
    std::fill_n(sums, count, 0.0f);
    for (const double stop = inside(time); time_ < stop;) {
      const Index k = static_cast<Index>(time_);
      const double next = std::min<double>(k + 1, stop);
      const float part = next - time_;
      for (Index i = 0; i < count; ++i) sums[i] += part * rows_[i][k];
      time_ = next;
    }
  }

 private:
  double inside(double time) const { return std::clamp<double>(time, 0, samples_); }

  const std::vector<const float*> rows_;
  const Index samples_;
  double time_;
};

// Fills a sender's wave and doubt from its symbols and its timing.
void shape(Sender& sender, Index samples);

}  // namespace ambc::own_clocks
