// The paper's ECM estimator: each M-step updates each block of a free theta once.
#include <cmath>

#include "common/linalg.h"
#include "paper/em.h"
#include "paper/sweep.h"

namespace ambc {
namespace {

// Of the energy that theta explains. It matters only on a link with next to no noise.
constexpr double kRounding = 2e-14;

class Ecm final : public EmEstimator {
 public:
  Ecm(const Layout& layout, const Settings& settings)
      : EmEstimator(layout, settings), sums_(layout), sweep_(layout) {}

  bool refine(Fit& fit, const Outputs& out) override {
    sums_.start(fit);
    const double unknowns = fit.layout.antennas * fit.layout.columns;
    const double trainings = 1 + double(fit.layout.data_len) / fit.layout.training_len;
    const double rounding = kRounding * trainings * dot(fit.cross, fit.theta, fit.layout.columns);
    return iterate(fit, {unknowns, /*trust=*/1, /*straight=*/true, rounding}, *out.iterations);
  }

 private:
  double maximise(Fit& fit, bool refactorise) override {
    const Equations<float>& total = sums_.with_data(fit);
    if (refactorise && !sweep_.prepare(total)) return NAN;
    return sweep_.run(total, fit.theta);
  }

  FrameSums<float> sums_;
  Sweep sweep_;
};

}  // namespace

Method ecm_method() { return {"ecm", make_estimator<Ecm>}; }

}  // namespace ambc
