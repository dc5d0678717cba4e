// One sender in a window: who it is, what is believed of it, and the signal that follows from that.
//
// Its signal at antenna i is to_antennas[i] illumination(t) waveform(t). The illumination is its
// sources times from_sources, and the waveform holds each expected symbol for one period. The path
// has rank one because all that a sender radiates leaves through its one antenna.
#pragma once

#include "ambc/receiver.h"
#include "receiver/alphabet.h"

namespace ambc::receiver {

constexpr Index kMostAntennas = 32;
constexpr Index kMostSources = 1 + kMostAntennas;

// It says nothing of where the sender stands in any list.
struct Identity {
  enum Role { kLu, kTag } role;
  std::uint32_t number;  // a tag's, which chooses its packets' whitening

  bool is_lu() const { return role == kLu; }
};

// All that a fit or a detector can change, so that a copy can undo their work.
struct Estimate {
  double start = 0, period = 1;
  bool clock_is_rough = false;  // whether the period is still that of a short search
  double carrier = 0;           // the LU's, in cycles a sample
  Complex image;                // it sends c + image c* for a symbol c
  // The first has unit length, unless the second is zero.
  std::vector<Sample> to_antennas, from_sources;
  // [symbol]: the parts of the posterior mean, and the posterior variance.
  std::vector<float> real, imag, variances;
  // What each symbol adds beyond the assumed edges: the real parts, then the imaginary; or none.
  std::vector<float> pulse;
  Index pulse_start = 0;  // the sample at which the first symbol's begins
};

// What is expected of a sender before the window is seen.
struct Prior {
  Complex image;
  double carrier = 0;
  double carrier_spread = HUGE_VAL;  // 0 if the carrier is given
};

// What the residual says of each of a sender's symbols, by the filter that is matched to it.
struct SymbolSums {
  explicit SymbolSums(Index symbols) : rows(3, symbols) {}

  Row error() const { return rows[0]; }
  float* energy() const { return rows[1].re; }
  Row spare() const { return rows[2]; }

  RowTable rows;
  std::vector<float> edge_slope, edge_curve;  // [edge], of the likelihood by the edge's time
  double variance = 1;                        // the symbols' mean, by their energy
};

class Sender : public Estimate {
 public:
  Sender(Identity id, const Values& points, Index symbols, Index antennas, Index samples);

  // As silent, without a path, and with nothing known of its packet.
  void reset(const Prior& expected, double period);
  void restore(const Estimate& earlier);

  // Each of these marks the rows that it outdates.
  void send(Index symbol, Sample value);
  // A symbol that a detector is to decide. Until then it is expected to be 0.
  void send_unknown(Index symbol);
  void symbols_changed() { waveform_is_stale = signal_is_stale = true; }
  void place(double start, double period);
  void tune(double carrier);
  // `path` is [antenna][source], and is cut to rank one.
  void set_path(const Values& path);
  void path_changed() { illumination_is_stale = signal_is_stale = true; }
  void scale_path(Complex gain);

  Values path() const;
  bool has_path() const { return !from_sources.empty(); }
  Row means() { return {real.data(), imag.data()}; }
  Sample with_image(Sample symbol) const { return symbol + Sample(image) * std::conj(symbol); }
  // What it is expected to send, and the matched filter's output with that put back.
  Sample sent(Index symbol) const { return with_image({real[symbol], imag[symbol]}); }
  Sample matched(Index symbol) const {
    return sums.error().get(symbol) + sums.energy()[symbol] * sent(symbol);
  }
  double edge(Index symbol) const { return start + symbol * period; }
  // Whether a detector has symbols of it to decide.
  bool is_open() const { return has_unknown && !payload; }

  const Identity id;
  const Alphabet alphabet;
  const Index symbols;
  Index first_datum = 0;  // the symbol at which a tag's packet begins
  Prior prior;

  std::vector<float> unknown;  // [symbol]: 1 or 0
  bool has_unknown = false;
  // [bit][symbol]. What the samples say of each bit, and what the code does; each without the
  // other.
  Table<float> llr, prior_llr;
  bool has_prior_llr = false;
  double llr_variance = 1;  // the mean variance of its unknown symbols by `llr` alone
  int packet_tries = 0;     // in this window; `reset` keeps the count
  Payload payload;          // once its packet has passed the CRC
  SymbolSums sums;
  // For SlotPairs: the lower triangle of its sources' Gram matrix, over so many samples.
  Small gram;
  Index gram_samples = 0;

  // The scene makes these rows only when they are needed, since changes often come in pairs.
  Row illumination() const { return rows_[0]; }
  Row waveform() const { return rows_[1]; }
  Row signal() const { return rows_[2]; }               // their product
  float* variance() const { return rows_[3].re; }       // the waveform's; only if `has_variance`
  Rows oscillator() const { return rows_.some(4, 1); }  // the LU's source
  bool waveform_is_stale = true, illumination_is_stale = true, signal_is_stale = true;
  bool oscillator_is_stale = true, has_variance = false;
  std::vector<Sample> taken_out;  // the `to_antennas` with which its signal left the residual

 private:
  RowTable rows_;
};

// Makes `direction` the unit vector along which the columns of `path` have most energy, by power
// iteration from where it is. A direction of zeros starts from the strongest row.
void strongest_direction(const Small& path, Values& direction);

}  // namespace ambc::receiver
