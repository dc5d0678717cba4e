// A B2xx's two synthesisers, as UHD up to 4.9 drives them in ad9361_device.cpp.
#pragma once

#include <array>
#include <cmath>

class Ad9361 {
 public:
  enum Side { kTx, kRx };  // numbered as SoapySDR's directions

  double frequency(int side) const { return actual_[side]; }

  void tune(int side, double hz) {
    if (std::abs(hz - requested_[side]) < 1) return;
    program(side, hz);
    if (side == kRx && std::abs(calibrated_at_ - hz) > 100e6) {
      calibrated_at_ = hz;
      if (!tracks_iq_) calibrate();
    }
  }

  void track_iq(bool on) {
    tracks_iq_ = on;
    if (!on) calibrate();
  }

 private:
  // The receiver's calibration borrows the TX synthesiser, and then asks it for the frequency that
  // it had. That may round down once more.
  void calibrate() { program(kTx, actual_[kTx]); }

  void program(int side, double hz) {
    constexpr double kReference = 80e6, kModulus = 8388593, kLowestVco = 6e9;
    int divider = 2;
    while (hz * divider < kLowestVco) divider *= 2;
    const double ratio = hz * divider / kReference, whole = std::floor(ratio);
    const double steps = std::floor((ratio - whole) * kModulus);
    requested_[side] = hz;
    actual_[side] = kReference * (whole + steps / kModulus) / divider;
  }

  std::array<double, 2> requested_{850e6, 800e6}, actual_ = requested_;
  double calibrated_at_ = 800e6;
  bool tracks_iq_ = true;
};
