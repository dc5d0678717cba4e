// What a Mixture holds. Every signal is scaled by the root of its sample's weight.
#pragma once

#include <cmath>
#include <stdexcept>
#include <utility>

#include "own_clocks/pieces.h"

namespace ambc::own_clocks {

constexpr int kMostSenders = 5;

inline void expect(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// A sender's part. Its signal at antenna i is to_antennas[i] lit wave, and lit is its sources times
// from_sources. to_antennas has unit length, or else from_sources is zero.
struct Component {
  Component(Index antennas, Index length)
      : rows(4, length), to_antennas(antennas), taken_out(antennas) {}

  Row lit() { return rows[0]; }
  Row wave() { return rows[1]; }         // the expected symbols, as the filters show them
  Row signal() { return rows[2]; }       // lit wave
  float* doubt() { return rows[3].re; }  // filled only if `doubted`
  void reshape() { wave_is_stale = true, signal_is_stale |= heard; }
  Index count() const { return means.size(); }
  double edge(Index symbol) const { return start + symbol * period; }
  // Its symbols from `first` up to `second` may reach into the window.
  std::pair<Index, Index> within(Index samples) const;

  Rows rows;
  double start = 0, period = 1;
  std::vector<Sample> to_antennas, from_sources, means;
  std::vector<float> doubts;  // the symbols' variances
  std::vector<char> unknown;
  std::vector<float> pulse;  // the real parts of what each symbol adds, then the imaginary; or none
  Index pulse_start = 0;     // the sample at which the first symbol's begins
  bool heard = false;        // whether it has a path
  bool doubted = false;
  // Its rows are made only when they are needed, since changes often come in pairs.
  bool wave_is_stale = true, lit_is_stale = false, signal_is_stale = false;
  std::vector<Sample> taken_out;  // the `to_antennas` with which its signal left the error
};

struct Mixture::State {
  State(int antennas, int senders, Index samples, int sps, int orders);

  Component& sender(int index);
  Rows& sources(int index) { return index ? motion : carrier; }
  // The error without the phase noise.
  Rows& pull();
  // Makes the signals of senders that have changed anew, so that the error is true.
  void renew();
  Row wave(Component& own);
  // As `match` of rows.h, for the sender's way in each sample.
  void match(Component& sender, Row matched, Row turned, float* energy);

  const Index antennas, samples, length, sps, orders;
  Rows error, pulled, turn, away;  // turn has unit length, and away the root of the phase's share
  Rows motion;                     // x, times each polynomial
  Rows carrier, scratch, reals;
  float *const root, *const size;
  bool pull_is_stale = true, discounted = false;
  double kept = 1;  // the mean share of a signal that the discount leaves
  double carrier_cycles = 0, mean_size = 0;
  Table<float> polynomials;
  std::vector<Complex> motion_inverse, steady;
  std::vector<Component> senders;
  Pieces pieces;
  Spans spans;
  std::vector<double> edges;
  std::vector<float> span_sums;
};

// Weighs a window's signals, and fills the error, x, `turn`, `root` and `size`.
void weigh_signals(Mixture::State& state, const float* signals);

// Fills `away` for a phase noise of this ratio. Returns the mean of the phase's share.
double share_phase(Mixture::State& state, float ratio);

}  // namespace ambc::own_clocks
