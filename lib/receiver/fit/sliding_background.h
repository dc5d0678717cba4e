// All that is not a sender, in a window that slides: motion, other transmitters and the noise.
#pragma once

#include "receiver/fit/fit.h"
#include "receiver/fit/narrowband.h"
#include "receiver/fit/splines.h"

namespace ambc::receiver {

class SlidingBackground {
 public:
  // Motion's knots lie about `step` samples apart. The scene and the fit must outlive it.
  SlidingBackground(Scene& scene, Fit& fit, Index hop, Index step, Index counted)
      : motion(scene, hop, step), narrowband(scene), counted(counted), scene_(scene), fit_(fit) {}

  // Moves the scene on by a `hop` of new signals.
  void slide(const Signals& signals, Index hop);
  // Says that more has been taken out of the residual. Without that, the next two do nothing.
  void outdate() { is_fitted_ = is_measured_ = false; }
  // Refits the motion and what lies in a narrow band.
  void refit();
  // Measures the noise and the interference. Tags that are not found yet would pass for `bursts` of
  // it, and be hidden from the search.
  void measure(bool bursts);

  Splines motion;
  Narrowband narrowband;
  // The leading samples that show the levels. Later ones hold bursts that are not yet taken out.
  const Index counted;

 private:
  Scene& scene_;
  Fit& fit_;
  bool is_fitted_ = false, is_measured_ = false;
  double clear_noise_ = 0;   // when interference was last sought, if there was none
  double looked_noise_ = 0;  // at the last look for a narrow one
  int unlooked_ = 0;         // hops since then
};

}  // namespace ambc::receiver
