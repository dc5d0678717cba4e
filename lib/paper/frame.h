// Takes one frame from its training to its decisions. Each thread has its own.
#pragma once

#include <optional>
#include <vector>

#include "paper/estimator.h"

namespace ambc {

class FrameSolver {
 public:
  FrameSolver(const Plan& plan, const Settings& settings);

  // Whether it was made for these settings, whatever their threads.
  bool serves(const Settings& settings) const;
  // After kNotFinite the working memory may hold NaNs, and the solver must be replaced.
  template <typename Real>
  Fault run(const Inputs<Real>& in, const Outputs& out, std::size_t frame);

 private:
  // The pointers of `in` and `out` are at this frame, and in.frames counts from it.
  template <typename Real>
  Fault solve_frame(const Inputs<Real>& in, const Outputs& out);
  template <typename Real>
  bool load_data(const Real* rx, const Real* tx, Carrier carrier);
  template <typename Real>
  Fault choose_training(const Real* tx, Carrier carrier);
  Fault find_training(Carrier carrier);
  void fit_training();
  // Returns the residual's energy, and sets scatter_.
  double training_residual(double energy);
  void split_leak(double new_unit);

  const Plan& plan_;
  const Layout& layout_;
  const Settings settings_;
  const std::unique_ptr<Estimator> estimator_;
  std::optional<Training> own_training_;
  // What fit_.training and tx_scale_ were found from, unless there is no carrier.
  std::optional<Carrier> last_carrier_;
  std::vector<unsigned char> last_tx_;
  Fit fit_;
  double tx_scale_ = 1;
  Matrix received_, sent_, residual_;  // the training's slots
  Matrix run_sums_;                    // for Training::correlate
  Matrix scatter_;                     // the sums of products of the residual's real parts
  Matrix sent_run_;                    // some data slots
};

}  // namespace ambc
