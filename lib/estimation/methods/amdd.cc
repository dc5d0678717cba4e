// The paper's decision-directed estimator: decide the data once, then update each block of theta.
#include "estimation/estimator.h"
#include "estimation/sweep.h"

namespace ambc {
namespace {

class Amdd final : public Estimator {
 public:
  Amdd(const Layout& layout, const Settings&) : sweep_(layout.sweep_order, layout.width) {}

  bool refine(Fit& fit, const Outputs& out) override {
    fit.prepare_sums();
    fit.data.add_decisions(fit.known, fit.total);
    *out.iterations = 1;
    return sweep_.prepare(fit.total.gram) &&
           fit.adopt(sweep_.run(fit.total.gram, fit.total.cross, fit.theta));
  }

 private:
  Sweep sweep_;
};

}  // namespace

Method amdd_method() { return {"amdd", make_estimator<Amdd>}; }

}  // namespace ambc
