// What the rival estimators have in common. Each is one file in methods/, named in estimator.cc.
#pragma once

#include <memory>

#include "paper/data_slots.h"

namespace ambc {

// In units of the noise. Squares of larger values could overflow single precision.
constexpr double kMostEnergy = 1e30;

// The frame that an estimator works on. theta is in units of the noise's deviation.
struct Fit {
  explicit Fit(const Layout& layout);

  // Has the data slots judged under `theta` from now on. `moved` is the squared length of the step
  // to it; returns false if that is NaN or out of range. `rx_images` may whiten the metric.
  bool adopt(double moved, const Complex* rx_images = nullptr);

  const Layout& layout;
  const Training* training = nullptr;
  std::uint64_t training_version = 0;  // changes whenever that training does
  double unit = 1;                     // the noise's deviation at rx's scale
  DataSlots data;
  // The self-interference is up to 106 dB above the noise. Its first estimate, `leak`, is taken
  // out in double precision, and `theta` holds the rest, which single precision can carry.
  Matrix leak, theta;
  Matrix cross;  // the training's B
};

// An estimator's normal equations, in the precision that it solves them in.
template <typename T>
class FrameSums {
 public:
  explicit FrameSums(const Layout& layout) : known_(layout), total_(layout) {}

  // Once a frame: takes fit.cross to theta's units, and returns the training's equations.
  const Equations<T>& start(Fit& fit);
  // Those with what fit.data has last summed.
  const Equations<T>& with_data(Fit& fit) {
    fit.data.add_to(known_, total_);
    return total_;
  }

 private:
  Equations<T> known_, total_;
  std::uint64_t version_ = 0;  // of the training whose G known_ holds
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
