// The loop of the estimators that weigh the data by its posteriors: E-steps, M-steps, and when to
// stop.
#pragma once

#include <optional>

#include "paper/estimator.h"

namespace ambc {

class EmEstimator : public Estimator {
 protected:
  // How an M-step converges.
  struct Course {
    double unknowns;      // complex ones; with known data, this is the squared error under G
    double trust;         // the share of the tolerance that its estimate of the rest may use
    bool straight;        // its steps line up, so that it can go the rest of the way at once
    double rounding = 0;  // the squared length of steps that come of rounding alone
    // If its M-step is exact, only uncertain slots can move theta further. About this share
    // of the first step's squared length is then left to go, times the share of such slots.
    std::optional<double> left_by_uncertain = {};
  };

  EmEstimator(const Layout& layout, const Settings& settings);

  // Runs the iterations. Returns false if the numbers broke down.
  bool iterate(Fit& fit, const Course& course, std::int32_t& count);

 private:
  // Moves fit.theta by the sums. Returns the step's squared length under G, or NaN on failure.
  // Unless `refactorise`, the last factors of G may serve.
  virtual double maximise(Fit& fit, bool refactorise) = 0;
  // The receive chains' image ratios, if the method has them.
  virtual const Complex* rx_images() const { return nullptr; }

  const int iterations_;
  const double tolerance_;
  Matrix before_;  // theta before the last iteration
};

}  // namespace ambc
