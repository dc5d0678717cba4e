// Cancels one frame of perfect slots, whose leak has no memory and is new in each frame.
//
// The leak is up to 106 dB above the noise, so it is fitted on the training and taken out in double
// precision. What it leaves fits single precision.
#pragma once

#include "cancel/images.h"
#include "cancel/signals.h"

namespace ambc::receiver {

class SlotCanceller {
 public:
  SlotCanceller(const Format& format, const Complex* ap_pilots);

  // Checks a frame, and fits the leak and the chains' images with every sender as noise.
  Fault begin(const Complex* rx, const Complex* tx);
  // Takes them as given instead, in the form of `Frames`.
  void adopt(const Complex* leak, const Complex* images);
  // The frame's first `slots`, or a few more.
  const Signals& cancel(Index slots);
  // Makes paths part of the leak: [antenna][each illumination, then its conjugate].
  void absorb(const Small& paths);
  // Refits the images. `leak_var` is the variance of the leak's entries.
  void refit_images(double leak_var, const ImageEvidence& evidence);

  const Chains& chains() const { return chains_; }

 private:
  Fault check();
  bool fit_leak();
  // Copies some slots of rx and tx as real and imaginary parts, divided by their scales.
  void widen_slots(Index first, Index count, Matrix& received, Matrix& sent) const;

  const Format& format_;
  const Complex* const ap_pilots_;
  const Complex *rx_ = nullptr, *tx_ = nullptr;
  Chains chains_;
  Signals signals_;
  Matrix taps_, received_, sent_;
};

}  // namespace ambc::receiver
