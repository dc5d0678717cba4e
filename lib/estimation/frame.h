// Takes one frame from its training to its decisions. Each thread has its own.
#pragma once

#include <optional>

#include "estimation/data_slots.h"
#include "estimation/structure.h"

namespace ambc {

class FrameSolver {
 public:
  FrameSolver(const Plan& plan, const Settings& settings);

  // After kNotFinite the working memory may hold NaNs, and the solver must be replaced.
  template <typename Real>
  Fault run(const Inputs<Real>& in, const Outputs& out, std::size_t frame);

 private:
  // The pointers of `in` and `out` are at this frame.
  template <typename Real>
  Fault solve_frame(const Inputs<Real>& in, const Outputs& out);
  template <typename Real>
  bool load_data(const Real* rx, const Real* tx, Carrier carrier);
  Fault choose_training(Carrier carrier);
  void fit_training();
  double training_residual(double energy);
  void split_leak(double new_unit);
  bool iterate(int& count);

  const Plan& plan_;
  const Layout& layout_;
  const Settings settings_;
  const Training* training_ = nullptr;
  std::optional<Training> own_training_;
  std::optional<Structure> structure_;
  DataSlots data_;
  Sweep sweep_;
  double tx_scale_ = 1;
  double unit_ = 1;                    // of rx: the noise's deviation
  Matrix received_, sent_, residual_;  // the training's slots
  Matrix received_run_, sent_run_;     // some data slots
  // The self-interference is up to 106 dB above the noise. Its first estimate, `leak_`, is taken
  // out in double precision, and `theta_` holds the rest, which single precision can carry.
  Matrix leak_, theta_;
  Matrix before_;            // theta_ before the last iteration
  Equations known_, total_;  // of the training, and with the data
};

}  // namespace ambc
