// What the LU and a tag have in common while one window is decoded.
#pragma once

#include <cmath>

#include "own_clocks/memory.h"

namespace ambc::own_clocks {

// The share of frames in which noise alone passes for a sender.
constexpr double kFalsePresence = 1e-4;
// Slots by which one refit may move an edge. The slope says nothing of errors beyond that.
constexpr double kMostStep = 0.25;

// What the sum of this many unit exponentials exceeds with that chance.
double chance_level(Index terms, double chance);

// `value` within -most to most, or 0 if it is not a number.
inline double limited(double value, double most) {
  return std::isnan(value) ? 0 : std::clamp(value, -most, most);
}

// One sender's part of a mixture.
class Sender {
 public:
  Sender(const Format& format, Mixture& mixture, int index);
  virtual ~Sender() = default;

  // As absent, in a window that the mixture has just loaded.
  void begin(std::int64_t frame, const Remembered& known);
  // Improves its path and its timing with the expected symbols.
  virtual void refit() = 0;
  // Whether it took part after all.
  virtual bool stands_out(double noise_var) const = 0;
  // Renews its sums and its doubt.
  void measure();
  void leave();
  Searched searched();
  Heard heard(double noise_var) const;

  bool present = false;
  double doubt = 1;  // the mean variance of its symbols, by their energy

 protected:
  Complex mirrored(Complex symbol) const { return symbol + image_ * std::conj(symbol); }
  void place() { mixture_.place(index_, start_, period_, carrier_); }
  void set_path(Values path);
  void fit_path(int steps = 1);
  // Sends `symbols_`, of which those that are `unknown_` are zeros.
  void send();
  // The energy that the training explains at its best gain, over the noise.
  double training_score(double noise_var) const;

  const Format& format_;
  Mixture& mixture_;
  const int index_;
  const Remembered* known_ = nullptr;
  std::int64_t frame_ = 0;
  double start_ = 0, period_ = 0, carrier_ = 0;  // the last in cycles a sample
  Complex image_;
  Values points_, pilots_, path_, symbols_;
  std::unique_ptr<bool[]> unknown_;
  std::vector<float> llr_, prior_;  // [symbol][bit]; `prior_` is empty or not in `llr_`
  SymbolSums sums_;
};

}  // namespace ambc::own_clocks
