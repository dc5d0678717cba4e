// The paper's ECM estimator: each M-step updates each block of a free theta once.
#include <cmath>

#include "estimation/em.h"
#include "estimation/sweep.h"

namespace ambc {
namespace {

class Ecm final : public EmEstimator {
 public:
  Ecm(const Layout& layout, const Settings& settings)
      : EmEstimator(layout, settings), sweep_(layout.sweep_order, layout.width) {}

  bool refine(Fit& fit, const Outputs& out) override {
    fit.prepare_sums();
    const double unknowns = fit.layout.antennas * fit.layout.columns;
    return iterate(fit, {unknowns, /*trust=*/1, /*straight=*/true}, *out.iterations);
  }

 private:
  double maximise(Fit& fit, bool refactorise) override {
    if (refactorise && !sweep_.prepare(fit.total.gram)) return NAN;
    return sweep_.run(fit.total.gram, fit.total.cross, fit.theta);
  }

  Sweep sweep_;
};

}  // namespace

Method ecm_method() { return {"ecm", make_estimator<Ecm>}; }

}  // namespace ambc
