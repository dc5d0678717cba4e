// One frame's samples as a mixture of senders whose symbols change at times of their own.
//
// tests/support/mixture.py gives the model, and is the plain twin of this code.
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

// Rows of a window's samples are padded with zeros to this length.
constexpr std::ptrdiff_t kBlock = 16;
constexpr std::ptrdiff_t blocks(std::ptrdiff_t n) { return (n + kBlock - 1) / kBlock * kBlock; }

// A window's signals are rest, x and total, each with a real and an imaginary row for each antenna,
// and then a row of weights. `rest` is what the steady self-interference leaves, `x` what each
// transmitter radiates, and `total` all that arrives.
constexpr std::ptrdiff_t signal_rows(std::ptrdiff_t antennas) { return 6 * antennas + 1; }

// Those in a label. Throws std::invalid_argument unless there are 2, 4, 8 or 16 points.
int bits_of(const std::vector<Complex>& points);

// The error's variance in one real direction of one sample, as the sums over slots show it.
struct Levels {
  double across = 0, along = 0;  // the phase noise's direction
  double size = 0;               // the mean power that the phase noise turns
};

// What the samples say of one sender, with the others taken out.
struct SymbolSums {
  std::vector<Sample> matched, means;  // [symbol]
  std::vector<float> energy, doubts;   // [symbol]
  std::vector<float> slope, curve;     // [edge], of the likelihood by the edge's time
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

  // Starts afresh with a window's signals, [row][blocks(samples)].
  void load(const float* signals);
  Levels levels(std::ptrdiff_t first_slot, std::ptrdiff_t stop_slot) const;
  // `ratio` is the phase's variance over the noise's in one real direction.
  void discount(double ratio);
  // Each is [sample][antenna]: the error without the phase noise, and the senders' signals.
  void read(Sample* error, Sample* senders) const;

  // Returns the constant part of all that has been fitted, [antenna][transmitter].
  std::vector<Complex> fit_motion();
  // Returns the path, [antenna][source].
  std::vector<Complex> fit_path(int sender);
  // Improves the pulse of a sender that keeps the AP's slot rate, once the error has said more of
  // it than noise of this variance would. Returns whether it does.
  bool fit_pulse(int sender, double noise_var);
  void forget_pulse(int sender);
  void set_path(int sender, const Complex* path);
  // `carrier` is in cycles a sample, and only the LU has one.
  void place(int sender, double start, double period, double carrier);
  // Symbols that are `unknown` start from the value given, and `decide` changes only those.
  void send(int sender, const Complex* symbols, const bool* unknown, std::ptrdiff_t count);

  void sums(int sender, SymbolSums& out);
  // The error without the phase noise, summed between `edges`: [antenna][span].
  std::vector<Sample> error_sums(const std::vector<double>& edges);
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
