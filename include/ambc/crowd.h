// The crowd detector: each frame's channel and soft bits, at a cost polynomial in the tags.
//
// python/ambc/estimation/crowd_reference.py gives the model and each threshold's reason, and is
// the plain twin of this code. Senders are the LU, then each tag.
#pragma once

#include "ambc/code.h"
#include "ambc/field.h"
#include "ambc/receiver.h"

namespace ambc {

struct CrowdFormat : FieldFormat {
  std::vector<Complex> ap_pilots;  // [slot][antenna]
};

struct CrowdSettings {
  int iterations = 0;                // the most refits on decisions, beside those of the code
  double tolerance = 0;              // the refit that is small enough, beside the fit's own error
  const PacketCode* code = nullptr;  // if the tags may send packets
  int threads = 1;
};

// Here and below, every array has one entry, of the shape given, for each frame. Paths and powers
// are those ahead of the receive chains, from tx at unit scale.
template <typename T>
struct CrowdChannels {
  T* leak = nullptr;           // [antenna][tx, then its conjugate]
  T* from = nullptr;           // [sender][antenna], of unit length
  T* to = nullptr;             // [sender][the LU, then what each antenna radiates]
  T* sender_images = nullptr;  // [sender]
  T* chain_images = nullptr;   // [transmit chains, then receive chains]
};

struct CrowdInputs {
  std::size_t frames = 0;
  const Complex *rx = nullptr, *tx = nullptr;  // [slot][antenna]
  // Each is optional, and means what it does for a SlotReceiver.
  const double *noise_var = nullptr, *lu_offset = nullptr;
  const Complex* lu_image = nullptr;
  CrowdChannels<const Complex> known;  // optional: nothing is then fitted
};

// A faulty frame's other outputs mean nothing.
struct CrowdOutputs {
  Fault* fault = nullptr;
  CrowdChannels<Complex> channel;
  double *noise_var = nullptr, *training_noise_var = nullptr, *tx_scale = nullptr;
  double *powers = nullptr, *floors = nullptr;  // [sender]: by the training, and for unit noise
  std::int32_t* iterations = nullptr;
  float* llr = nullptr;  // [data slot][each sender's bits]
};

// Immutable once made, so any number of threads may call run() at once.
class CrowdDetector {
 public:
  // Throws std::invalid_argument if the format is inconsistent.
  explicit CrowdDetector(CrowdFormat format);

  const CrowdFormat& format() const { return format_; }
  void run(const CrowdSettings& settings, const CrowdInputs& in, const CrowdOutputs& out) const;

 private:
  CrowdFormat format_;
};

}  // namespace ambc
