// One frame's fit: its parameters, and its signals as rows of slots in single precision.
#pragma once

#include "ambc/field.h"
#include "common/signals.h"

namespace ambc::field {

constexpr Index kMostSenders = 33;
constexpr float kMaxLlr = 60;

// Weighted sums over the slots, of one sender's way w, its symbol c and the error e.
struct SenderSums {
  double plain;      // |w|^2 |c|^2
  Complex square;    // |w|^2 c^2
  Complex by_gain;   // w^H e c*
  Complex by_image;  // w^H e c
};

// What an M-step needs of the slots.
struct Sums {
  Sums(Index antennas, Index senders, Index columns)
      : gram(columns, columns), slope(antennas, columns), senders(senders) {}

  Small gram, slope;
  std::vector<SenderSums> senders;
  // Of the LU: the middle of its energy in slots, and about that, the likelihood by its offset.
  double middle = 0, offset_curve = 0, offset_slope = 0;
};

struct Frame {
  Frame(const FieldFormat& format, const FieldSettings& settings);

  // Takes a frame's signals at unit power, and forgets the last frame. Returns their amplitude,
  // which is NaN if they are not finite.
  double load(const FieldInputs& in, std::size_t frame);
  Index pair(Index a, Index b) const { return std::min(a, b) * 2 * senders + std::max(a, b); }
  bool decided() const { return reach > pilots; }
  double unknowns() const {
    return antennas * (width + 2 * (senders - 1) + moving * antennas) + senders;
  }

  const FieldFormat& fmt;
  const Index antennas, senders, width, orders, fixed, columns, pilots, slots;
  const Index length;  // of a row: the slots, and zeros up to a whole vector

  Small paths;  // [antenna][column]
  std::vector<Complex> images;
  double offset = 0, offset_var = 0, noise_var = 0, phase_var = 0, training_weight = 1;
  Index reach = 0;  // slots whose symbols are known or decided
  int moving = 0;

  Signals rest, turn;                        // turn is the phase noise's direction, of unit length
  Signals lit;                               // the LU as the tags see it, then x
  Signals carrier, sent, ways, base, error;  // ways is [sender][antenna]
  Signals terms, weighted, pulls;            // of an M-step
  Reals time, shapes, size, weight;          // size is the power that the phase noise turns
  Reals doubt;                               // [pair] of c's real and imaginary parts
  Reals energy, along, across;               // the expected squared error, and its parts
  Reals prior, llr;                          // [bit]
  Reals tree;                                // the E-step's scratch, a vector in each row
};

// Once for a frame, before the rest.
void fix_terms(Frame& f);
// Each sender's way in the first `slots`, and what is left for the senders to explain.
void model(Frame& f, Index slots);
// The error, and its expected power.
void measure_error(Frame& f);
double mean(const Reals& row, Index first, Index stop);
// Takes from the error the phase noise that it most likely holds.
void discount_error(Frame& f);
// Uses the discounted error.
void add_up(Frame& f, Sums& sums);

// A sender's mean power at an antenna by the training alone, and what unit noise adds to it.
struct TrainedPower {
  double power = 0, floor = 0;
};
TrainedPower trained_power(const Frame& f, Index sender);

Index tree_rows(const FieldFormat& format);
// The E-step of the data slots within reach.
void decide(Frame& f, double noise_var);
void decide_crowd(Frame& f, double noise_var);

// Moves the paths along the sums. Returns the energy of the change.
double step_paths(Frame& f, Sums& sums);

}  // namespace ambc::field
