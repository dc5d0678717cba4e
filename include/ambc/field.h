// The field detector: each frame's channel and soft bits, under phase noise and motion.
//
// python/ambc/estimation/field_reference.py gives the model and each threshold's reason, and is
// the plain twin of this code. Senders are the LU, then each tag.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace ambc {

using Complex = std::complex<double>;

// Constellations are indexed by Gray label.
struct FieldFormat {
  int antennas = 0, senders = 0, training_len = 0, data_len = 0;
  std::vector<Complex> pilots;  // [slot][sender]
  std::vector<Complex> lu_points, tag_points;
  bool crowd = false;  // a slot has too many hypotheses to try them all

  int frame_len() const { return training_len + data_len; }
  const std::vector<Complex>& points(int sender) const { return sender ? tag_points : lu_points; }
  int bits(int sender) const { return __builtin_ctz(points(sender).size()); }
  bool consistent() const;
  // Where a sender's bits begin among those of a slot; `senders` gives their number.
  int first_bit(int sender) const { return sender ? bits(0) + (sender - 1) * bits(1) : 0; }
  // Of the paths: a block of the LU and each antenna for each sender, then those of motion.
  int columns(int orders) const { return senders * (antennas + 1) + orders * antennas; }
};

struct FieldSettings {
  // What is expected before a frame is seen.
  std::vector<Complex> images;           // [sender]
  double offset = 0, offset_spread = 0;  // of the LU's carrier, in cycles a slot
  int orders = 0;                        // polynomials of motion to try

  int rounds = 0;        // the most M-steps on decisions
  double tolerance = 0;  // the M-step that is small enough, beside the fit's own error
  double noise_var = 0;  // to assume, if above 0
  int threads = 1;
};

// Every array has one entry, of the shape given, for each frame.
struct FieldInputs {
  std::size_t frames = 0;
  const Complex *rest = nullptr, *x = nullptr, *total = nullptr;  // [slot][antenna]
  const float* prior_llr = nullptr;  // optional: [data slot][each tag's bits]
  bool resume = false;               // the outputs hold an earlier fit to go on from
};

// A frame that holds a NaN is taken as silent, and gets a noise_var of NaN.
struct FieldOutputs {
  Complex* paths = nullptr;   // [antenna][column]
  Complex* images = nullptr;  // [sender]
  double *offset = nullptr, *offset_var = nullptr;
  double *noise_var = nullptr, *phase_var = nullptr, *training_weight = nullptr;
  double* training_noise_var = nullptr;
  double *powers = nullptr, *floors = nullptr;  // [sender]
  std::int32_t *moving = nullptr, *rounds = nullptr;
  float* llr = nullptr;                         // [data slot][each sender's bits]
  Complex* sent = nullptr;                      // [slot][sender]
  Complex *signal = nullptr, *error = nullptr;  // [slot][antenna]
};

// Immutable once made, so any number of threads may call run() at once.
class FieldDetector {
 public:
  // Throws std::invalid_argument if the format is inconsistent.
  explicit FieldDetector(FieldFormat format);

  const FieldFormat& format() const { return format_; }
  void run(const FieldSettings& settings, const FieldInputs& in, const FieldOutputs& out) const;

 private:
  FieldFormat format_;
};

}  // namespace ambc
