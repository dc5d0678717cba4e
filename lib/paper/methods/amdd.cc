// The paper's decision-directed estimator: decide the data once, then update each block of theta.
#include "paper/estimator.h"
#include "paper/sweep.h"

namespace ambc {
namespace {

class Amdd final : public Estimator {
 public:
  Amdd(const Layout& layout, const Settings&) : sums_(layout), sweep_(layout) {}

  bool refine(Fit& fit, const Outputs& out) override {
    sums_.start(fit);
    fit.data.sum_decisions();
    *out.iterations = 1;
    const Equations<float>& total = sums_.with_data(fit);
    return sweep_.prepare(total) && fit.adopt(sweep_.run(total, fit.theta));
  }

 private:
  FrameSums<float> sums_;
  Sweep sweep_;
};

}  // namespace

Method amdd_method() { return {"amdd", make_estimator<Amdd>}; }

}  // namespace ambc
