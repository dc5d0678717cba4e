// The front end's inner loops. Complex values are passed as pairs of reals: `width` is 2M.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace ambc {

// The sum of the products of `count` values, in double precision.
double inner_product(const float* x, const float* y, std::ptrdiff_t count);
double inner_product(const double* x, const double* y, std::ptrdiff_t count);

// to[n] is the point that labels[n * step] names, or 0 if there are not so many.
void look_up_points(const std::vector<std::complex<float>>& points, const std::uint8_t* labels,
                    std::ptrdiff_t step, std::ptrdiff_t count, std::complex<float>* to);

// Real sequences as long as the training, in groups.
struct Probe {
  const double* rows;  // [row][slot]
  std::ptrdiff_t slots;
  std::vector<std::ptrdiff_t> ends;  // of each group's rows
};

// energies[frame] holds what the training has along each group's rows, and then its whole energy.
void probe_trainings(const Probe& probe, const float* rx, std::ptrdiff_t frames,
                     std::ptrdiff_t frame_step, std::ptrdiff_t width, int threads,
                     double* energies);

struct Trainings {
  std::ptrdiff_t frames, step, slots, antennas;  // `step` is in slots, from one to the next
  const float* sent;                             // [slot][2M]
  const std::complex<double>* pilots;            // [slot][antenna]
};

// For each training, the share of its energy that it has in common with the pilots, as the mean
// over the antennas. It is 0 if they fit better a slot off, and NaN if a value is not finite.
void match_trainings(const Trainings& in, double* match);

struct FitShape {
  std::ptrdiff_t frame_len, data_len, antennas, tags;
  std::ptrdiff_t terms;  // theta's tag terms: 1 + tags if they are binary, else 1 + 2 tags
  std::ptrdiff_t step;   // from one data slot that counts to the next
  std::ptrdiff_t lu_points, tag_points;  // powers of two
};

struct Labels {
  const std::uint8_t* data;
  std::ptrdiff_t frame_step, slot_step;  // a slot's lie together

  const std::uint8_t* at(std::ptrdiff_t frame, std::ptrdiff_t data_slot) const {
    return data + frame * frame_step + data_slot * slot_step;
  }
};

struct FitInputs {
  const std::complex<double>* theta;  // [frame][antenna][column]
  const double* tx_scale;             // [frame]
  const float *rx, *tx;               // [frame][slot][2M]; the data come last
  Labels lu_labels, tag_labels;
  const std::complex<double>*lu_points, *tag_points;
  double lu_offset;  // cycles a slot
};

// Splits rx's data slots into the leak, which is Q's part of theta phi, the senders' part and the
// error. For `count` frames from `first`, sums[frame] holds Re(x y*) of these pairs: each of the
// three with itself, the error with the leak of the slot before and with that of the slot after,
// and rx with the leak.
constexpr int kFitSums = 6;
void sum_fit(const FitShape& shape, const FitInputs& in, std::ptrdiff_t first, std::ptrdiff_t count,
             int threads, double* sums);

}  // namespace ambc
