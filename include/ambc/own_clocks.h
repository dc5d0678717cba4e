// One frame's samples as a mixture of senders whose symbols change at times of their own.
//
// python/ambc/reader/own_clocks/reference.py gives the model, and is the plain twin of this code.
// Times count samples, and sample k covers k up to k + 1. Sender 0 is the LU.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

namespace ambc::own_clocks {

using Complex = std::complex<double>;
using Sample = std::complex<float>;

// The error's variance in one real direction of one sample, as the sums over slots show it.
struct Levels {
  double across = 0, along = 0;  // the phase noise's direction
  double size = 0;               // the mean power that the phase noise turns
};

// What the samples say of one sender, with the others taken out.
struct SymbolSums {
  std::vector<Complex> matched, means;  // [symbol]
  std::vector<double> energy, doubts;   // [symbol]
  std::vector<double> slope, curve;     // [edge], of the likelihood by the edge's time
};

// A sender in the search over pieces. LLRs are [symbol][bit], and `llr` leaves the prior out.
struct Searched {
  int sender;
  std::vector<Complex> points;  // by Gray label
  const float* prior;           // optional
  float* llr;
};

// Holds the error, which is the samples less motion and every sender's expected signal. Each method
// changes one part of that. Throws std::invalid_argument for sizes that do not agree.
class Mixture {
 public:
  Mixture(int antennas, int senders, std::ptrdiff_t samples, int sps, int orders);
  ~Mixture();

  int antennas() const;
  std::ptrdiff_t samples() const;
  std::ptrdiff_t symbols(int sender) const;
  // A sender's path has this many columns: the LU's carrier, or each transmitter.
  int sources(int sender) const;

  // Starts afresh. Signals are [sample][antenna], and a sample of weight 0 may hold anything.
  void load(const Sample* rest, const Sample* x, const Sample* total, const float* weight);
  Levels levels(std::ptrdiff_t first_slot, std::ptrdiff_t stop_slot) const;
  // `ratio` is the phase's variance over the noise's in one real direction.
  void discount(double ratio);
  // Each is [sample][antenna]: the error without the phase noise, and the senders' signals.
  void read(Sample* error, Sample* senders) const;

  // Returns the constant part of all that has been fitted, [antenna][transmitter].
  std::vector<Complex> fit_motion();
  // Returns the path, [antenna][source].
  std::vector<Complex> fit_path(int sender);
  void set_path(int sender, const Complex* path);
  // `carrier` is in cycles a sample, and only the LU has one.
  void place(int sender, double start, double period, double carrier);
  // Symbols that are `unknown` start from the value given, and `decide` changes only those.
  void send(int sender, const Complex* symbols, const bool* unknown, std::ptrdiff_t count);

  SymbolSums sums(int sender);
  // How well a tag's `pilots` match the error, whatever its path, beside chance's mean for one
  // pair of antennas: `scores` is [period][start], for `count` whole starts from `first`.
  void find(const std::vector<Complex>& pilots, std::ptrdiff_t first, std::ptrdiff_t count,
            const std::vector<double>& periods, float* scores);
  // The likelihood of the sender's first `reach` symbols, each unknown one at its best point:
  // `scores` is [timing][shift], for each start and period, later by 0 up to `count` samples.
  void scan(int sender, const std::vector<Complex>& points, std::ptrdiff_t reach,
            const std::vector<double>& starts, const std::vector<double>& periods,
            std::ptrdiff_t count, float* scores);
  // Max-log forward-backward over the pieces between all these senders' edges. Their unknown
  // symbols become the expected ones. `noise_var` is that of one sample.
  void decide(const std::vector<Searched>& searched, double noise_var);

  struct State;

 private:
  std::unique_ptr<State> state_;
};

}  // namespace ambc::own_clocks
