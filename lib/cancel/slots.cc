#include "cancel/slots.h"

#include "common/linalg.h"

namespace ambc::receiver {
namespace {

constexpr double kMatched = 0.91;         // of tx's training with the format's, as in the paper's
constexpr double kLeastResidual = 1e-18;  // of the received power
constexpr double kMostPower = 1e12;       // of the data over the training, for single precision
constexpr Index kRun = 64;                // slots at a time, so that they stay in cache

}  // namespace

SlotCanceller::SlotCanceller(const Format& format, const Complex* ap_pilots)
    : format_(format),
      ap_pilots_(ap_pilots),
      signals_(format.antennas, format.samples()),
      taps_(2 * format.antennas, 2 * format.antennas),
      received_(std::max(kRun, format.training_len()), 2 * format.antennas),
      sent_(received_.rows(), 2 * format.antennas) {
  chains_.leak.resize(2 * format.antennas * format.antennas);
  chains_.tx_scales.resize(format.antennas);
  std::fill_n(signals_.weights[0], format.samples(), 1.0f);
}

Fault SlotCanceller::check() {
  const Index antennas = format_.antennas, slots = format_.training_len();
  const Index count = slots * antennas, later = format_.data_len * antennas;
  const double received = energy(rx_, count) / count, radiated = energy(tx_, count) / count;
  if (!std::isfinite(received + radiated)) return Fault::kNotFinite;
  if (received == 0 || radiated == 0) return Fault::kSilent;
  chains_.rx_scale = std::sqrt(received);
  for (Index m = 0; m < antennas; ++m) {  // each antenna may have its own gain
    Complex match = 0;
    double own = 0;
    for (Index i = m; i < count; i += antennas)
      match += tx_[i] * std::conj(ap_pilots_[i]), own += power(tx_[i]);
    if (!(power(match / double(slots)) > kMatched * own / slots)) return Fault::kWrongTraining;
    chains_.tx_scales[m] = std::sqrt(own / slots);
  }
  const bool in_range = energy(tx_ + count, later) / later / radiated < kMostPower &&
                        energy(rx_ + count, later) / later / received < kMostPower;
  return in_range ? Fault::kNone : Fault::kNotFinite;
}

void SlotCanceller::widen_slots(Index first, Index count, Matrix& received, Matrix& sent) const {
  const Index antennas = format_.antennas, at = first * antennas;
  widen(reinterpret_cast<const double*>(rx_ + at), count, 2 * antennas, 1 / chains_.rx_scale,
        received);
  widen(reinterpret_cast<const double*>(tx_ + at), count, 2 * antennas, 1, sent);
  for (Index m = 0; m < antennas; ++m) {
    const double gain = 1 / chains_.tx_scales[m];
    for (Index n = 0; n < count; ++n) sent[n][2 * m] *= gain, sent[n][2 * m + 1] *= gain;
  }
}

// By least squares on the real and imaginary parts. rx's scale becomes that of what is left.
bool SlotCanceller::fit_leak() {
  const Index antennas = format_.antennas, slots = format_.training_len(), sides = 2 * antennas;
  Matrix gram(sides, sides);
  widen_slots(0, slots, received_, sent_);
  ambc::multiply(1, transposed(sent_), sides, slots, sent_[0], nullptr, gram[0], gram.stride());
  ambc::multiply(1, transposed(sent_), sides, slots, received_[0], nullptr, taps_[0],
                 taps_.stride());
  if (!factorise(gram)) return false;
  solve(gram, taps_);
  multiply_add(-1, from_row(sent_), slots, sides, taps_[0], received_[0], taps_.stride());
  const double left =
      std::sqrt(squared_norm(received_, slots) / (slots * antennas) + kLeastResidual);
  chains_.rx_scale *= left;
  for (Index i = 0; i < antennas; ++i) {
    for (Index m = 0; m < antennas; ++m) {
      const Complex real(taps_[2 * m][2 * i], taps_[2 * m][2 * i + 1]);
      const Complex rotated(-taps_[2 * m + 1][2 * i + 1], taps_[2 * m + 1][2 * i]);
      chains_.leak[i * sides + m] = (real - rotated) / (2 * left);
      chains_.leak[i * sides + antennas + m] = (real + rotated) / (2 * left);
    }
  }
  return true;
}

Fault SlotCanceller::begin(const Complex* rx, const Complex* tx) {
  rx_ = rx, tx_ = tx;
  if (const Fault fault = check(); fault != Fault::kNone) return fault;
  if (!fit_leak()) return Fault::kWrongTraining;
  chains_.a.assign(format_.antennas, 0), chains_.b.assign(format_.antennas, 0);
  refit_images(1.0 / format_.training_len(), ImageEvidence(format_.antennas));
  return Fault::kNone;
}

void SlotCanceller::adopt(const Complex* leak, const Complex* images) {
  const Index antennas = format_.antennas;
  chains_.a.assign(images, images + antennas);
  chains_.b.assign(images + antennas, images + 2 * antennas);
  for (Index i = 0; i < antennas; ++i) {
    for (Index m = 0, at = 2 * antennas * i; m < antennas; ++m, ++at) {
      const WidelyLinear path = WidelyLinear{leak[at], leak[at + antennas]}.behind(chains_.b[i]);
      const double gain = chains_.tx_scales[m] / chains_.rx_scale;
      chains_.leak[at] = gain * path.plain, chains_.leak[at + antennas] = gain * path.image;
    }
  }
}

void SlotCanceller::absorb(const Small& paths) {
  const Index antennas = format_.antennas;
  for (Index i = 0; i < antennas; ++i) {
    for (Index m = 0, at = 2 * antennas * i; m < antennas; ++m, ++at) {
      const Complex by_x = paths[i][m], by_conjugate = paths[i][antennas + m], a = chains_.a[m];
      const WidelyLinear path{by_x + std::conj(a) * by_conjugate, a * by_x + by_conjugate};
      const WidelyLinear received = path.behind(chains_.b[i]);
      chains_.leak[at] += received.plain, chains_.leak[at + antennas] += received.image;
    }
  }
}

void SlotCanceller::refit_images(double leak_var, const ImageEvidence& evidence) {
  fit_images(format_.antennas, chains_.leak.data(), leak_var, evidence.information[0],
             evidence.slope.data(), chains_.a.data(), chains_.b.data());
}

const Signals& SlotCanceller::cancel(Index slots) {
  const Index antennas = format_.antennas, sides = 2 * antennas, n = blocks(slots);
  for (Index i = 0; i < antennas; ++i) {
    for (Index m = 0; m < antennas; ++m) {
      const Complex plain = chains_.leak[i * sides + m];
      const Complex image = chains_.leak[i * sides + antennas + m];
      const Complex by_real = plain + image, by_imag = Complex(0, 1) * (plain - image);
      taps_[2 * m][2 * i] = by_real.real(), taps_[2 * m][2 * i + 1] = by_real.imag();
      taps_[2 * m + 1][2 * i] = by_imag.real(), taps_[2 * m + 1][2 * i + 1] = by_imag.imag();
    }
  }
  for (Index first = 0, stop = std::min(n, format_.samples()); first < stop; first += kRun) {
    const Index count = std::min(kRun, stop - first);
    widen_slots(first, count, received_, sent_);
    multiply_add(-1, from_row(sent_), count, sides, taps_[0], received_[0], taps_.stride());
    for (Index side = 0; side < sides; ++side) {
      float* const residual = signals_.residual.part(side) + first;
      float* const illumination = signals_.illumination.part(side) + first;
      for (Index k = 0; k < count; ++k)
        residual[k] = received_[k][side], illumination[k] = sent_[k][side];
    }
  }
  for (Index m = 0; m < antennas; ++m) {
    const double restore = 1 / (1 - power(chains_.b[m]));
    const Row residual = signals_.residual[m], illumination = signals_.illumination[m];
    mirror(residual, residual, restore, Sample(-restore * chains_.b[m]), n);
    mirror(illumination, illumination, 1, Sample(chains_.a[m]), n);
  }
  return signals_;
}

}  // namespace ambc::receiver
