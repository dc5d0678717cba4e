// What the rival estimators have in common. Each is one file in methods/, named in estimator.cc.
#pragma once

#include <memory>

#include "estimation/data_slots.h"

namespace ambc {

// In units of the noise. Squares of larger values could overflow single precision.
constexpr double kMostEnergy = 1e30;

// The frame that an estimator works on. theta and B are in units of the noise's deviation.
struct Fit {
  explicit Fit(const Layout& layout);

  // Readies `known` and `total`. An estimator that uses them calls this first, once a frame.
  void prepare_sums();
  // Has the data slots judged under `theta` from now on. `moved` is the squared length of the step
  // to it; returns false if that is NaN or out of range. `rx_images` may whiten the metric.
  bool adopt(double moved, const Complex* rx_images = nullptr);

  const Layout& layout;
  const Training* training = nullptr;
  const Training* copied = nullptr;  // whose G `known` holds; reset it if that one is built anew
  double unit = 1;                   // the noise's deviation at rx's scale
  DataSlots data;
  // The self-interference is up to 106 dB above the noise. Its first estimate, `leak`, is taken
  // out in double precision, and `theta` holds the rest, which single precision can carry.
  Matrix leak, theta;
  Equations known, total;  // of the training, and with the data
};

// Each thread has its own.
class Estimator {
 public:
  virtual ~Estimator() = default;

  // Takes fit.theta from the training's LS fit to the final estimate, adopted. Writes what the
  // method has of `iterations`, `images` and `fallback`. Returns false if the numbers broke down.
  virtual bool refine(Fit& fit, const Outputs& out) = 0;
};

template <typename Kind>
std::unique_ptr<Estimator> make_estimator(const Layout& layout, const Settings& settings) {
  return std::make_unique<Kind>(layout, settings);
}

}  // namespace ambc
