// One frame's fit: its channel, and its signals as rows of slots in single precision.
#pragma once

#include "ambc/crowd.h"
#include "crowd/alphabet.h"
#include "crowd/rows.h"

namespace ambc::crowd {

// What lights a sender: the LU's carrier, the LU as the tags see it, then each antenna.
constexpr Index kCarrier = 0, kLu = 1, kAp = 2;

struct Channel {
  Channel(Index antennas, Index senders)
      : leak(antennas, 2 * antennas),
        from(senders, antennas),
        to(senders, kAp + antennas),
        images(senders),
        a(antennas),
        b(antennas) {}

  Small leak;  // [antenna][tx, then its conjugate]
  Small from;  // [sender][antenna], of unit length
  Small to;    // [sender][what lights it]
  std::vector<Complex> images, a, b;
  double noise_var = 0;
  double known = 0;  // the slots that it was fitted on, by their weights
};

// A row holds the training, then from `data` on the data slots. Zeros fill each to whole vectors.
struct Frame {
  explicit Frame(const CrowdFormat& format);

  // Checks a frame, fits its leak on the training, and forgets the last frame.
  Fault begin(const CrowdInputs& in, std::size_t frame);
  // Takes a channel that is known in place of a fit.
  void adopt(const CrowdChannels<const Complex>& known, std::size_t frame);
  // Fills `rest` and `tx` within reach, with the channel's leak out and its receive chains undone.
  void load();
  void store(const CrowdChannels<Complex>& out, std::size_t frame) const;
  // Takes the data as unknown, and brings it within reach.
  void forget_data();

  Row row(Signals& rows, Index i) const { return {rows.re(i), rows.im(i), reach}; }
  Complex inner(Row a, Row b) const { return crowd::inner(a, b, weight[0]); }
  double energy(Row a) const { return inner(a, a).real(); }
  const Alphabet& alphabet(Index sender) const { return sender ? tag_alphabet : lu_alphabet; }
  // The complex numbers that are fitted, for each antenna.
  double unknowns() const { return 2 * (antennas + senders); }
  double assumed_noise() const;

  const CrowdFormat& fmt;
  const Index antennas, senders, data, length;
  const Alphabet lu_alphabet, tag_alphabet;

  Channel channel;
  Index reach = 0;                // of the rows: the training, or all
  double unit = 1, tx_scale = 1;  // the amplitudes that rx and tx are divided by
  double given_noise = 0;         // at rx's scale; 0 if none
  Complex lu_image;
  std::vector<double> lit_powers;
  std::vector<bool> heard;      // [sender]: its training stands out from the noise
  std::vector<bool> confirmed;  // [sender]: its packet has passed the CRC

  Signals rest, error, tx;  // [antenna]
  Signals lit;
  Signals sent, gain;  // [sender]: its expected symbol, and what lights it
  Signals scratch;
  Reals doubt;       // [sender]: its symbol's variance
  Reals prior, llr;  // [bit]: what the code says, and what the slot does
  Reals weight;

 private:
  Fault check();
  bool fit_leak();

  const Complex *rx_ = nullptr, *tx_ = nullptr;
};

// The gains and the error, from the channel and the expected symbols.
void model(Frame& f);
// On the training alone, which no wrong decision can spoil or hide.
void measure_noise(Frame& f);
// Fits the channel on the training.
void train(Frame& f);
// Improves each part of the channel in turn. Returns the change, beside the fit's own error.
double sweep(Frame& f);
// A sender's mean power at an antenna by a free fit of the training, and what unit noise adds.
std::pair<double, double> trained_power(Frame& f, Index sender);

// The LLRs of the senders that are heard, and not confirmed.
void decide(Frame& f, Pace pace);
// The expected symbols, their doubt and the slots' weights, from the LLRs and the priors.
void soften(Frame& f);
// The mean variance of a sender's symbols by its LLRs alone.
double own_doubt(const Frame& f, Index sender);

}  // namespace ambc::crowd
