// The front end's inner loops. Complex values are passed as pairs of reals: `width` is 2M.
#pragma once

#include <complex>
#include <cstddef>

namespace ambc {

// slots[n] = sum over i of weights[i] samples[n sps + i].
void reduce_samples(const float* samples, std::size_t count, int width, int sps,
                    const double* weights, int length, double* slots);

struct Trainings {
  std::ptrdiff_t frames, step, slots, antennas;  // `step` is in slots, from one to the next
  const float* sent;                             // [slot][2M]
  const std::complex<double>* pilots;            // [slot][antenna]
};

// For each training, the share of its energy that it has in common with the pilots, as the mean
// over the antennas. It is 0 if they fit better a slot off, and NaN if a value is not finite.
void match_trainings(const Trainings& in, double* match);

struct SplitShape {
  std::ptrdiff_t frames, slots, antennas, tags;
  std::ptrdiff_t terms;  // theta's tag terms: 1 + tags if they are binary, else 1 + 2 tags
};

struct SplitInputs {
  const std::complex<double>* theta;  // [frame][antenna][column]
  const float *rx, *tx;               // [frame][slot][2M]
  const std::complex<double>* lu;     // [frame][slot]
  const std::complex<double>* turns;  // [slot], by which `lu` is multiplied
  const std::complex<double>* tags;   // [frame][slot][tag]
};

// Splits rx into Q's part of theta phi, the rest of theta phi, and what is left over. Each output
// has rx's shape.
void split_slots(const SplitShape& shape, const SplitInputs& in, double* leak, double* senders,
                 double* error);

}  // namespace ambc
