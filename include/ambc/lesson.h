// The sums over samples from which a beacon's canceller learns its receivers' amplifiers and
// images.
#pragma once

#include <complex>
#include <cstddef>
#include <vector>

namespace ambc::own_clocks {

// What the detector made of some windows. An output is one antenna's sample at one place in a slot.
struct Lesson {
  std::ptrdiff_t frames, slots, outputs;
  const std::complex<float>*error, *senders, *total;  // [frame][slot][output]
  std::ptrdiff_t first, data_len;                     // the data slots, which alone are learnt from
  std::ptrdiff_t antennas, margin;
  const std::complex<double>* sent;  // [frame][data slot, with the margins][antenna]
  std::vector<std::ptrdiff_t> lags;  // of the near slots that were sent

  // The real regressors of a slot: each lag's antennas' real and imaginary parts.
  std::ptrdiff_t near() const { return 2 * antennas * lags.size(); }
};

// A cube is z |z|^2, where z is the total less the error.
struct LessonSums {
  // [product][output]: |error|^2, |senders|^2, senders error, |cube|^2 and cube* error
  static constexpr int kProducts = 5;
  std::complex<double>* products;
  double* near;                         // [regressor][regressor]
  std::complex<double>*cubes, *errors;  // [regressor][output]
};

void sum_lesson(const Lesson& in, int threads, const LessonSums& out);

// The error less `steps` times what `linear` leaves of the cubes, and then with the image ratios
// `b`. `out` is [frame][data slot][output], with 2 margin slots of zeros between the frames.
void take_bend(const Lesson& in, const std::complex<double>* linear,
               const std::complex<double>* steps, const std::complex<double>* b, int threads,
               std::complex<double>* out);

}  // namespace ambc::own_clocks
