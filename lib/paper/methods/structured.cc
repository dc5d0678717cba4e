// EM on the physical model: an image ratio for each chain, and a rank-one channel for each tag.
#include "paper/em.h"
#include "paper/structure.h"

namespace ambc {
namespace {

// The first step far outruns the trend of the rest, so the estimate of what is left is hopeful.
constexpr double kTrust = 0.2;
// The mean over frames lies between 0.002 and 0.06, by the format.
constexpr double kLeftByUncertain = 0.04;

class Structured final : public EmEstimator {
 public:
  Structured(const Layout& layout, const Settings& settings)
      : EmEstimator(layout, settings), sums_(layout), structure_(layout) {}

  bool refine(Fit& fit, const Outputs& out) override {
    Course course{double(structure_.unknowns()), kTrust, /*straight=*/false};
    course.left_by_uncertain = kLeftByUncertain;
    const double size = structure_.start(sums_.start(fit), fit.leak, fit.theta);
    if (!fit.adopt(size, rx_images()) || !iterate(fit, course, *out.iterations)) return false;
    if (out.images) structure_.write_images(out.images);
    if (out.fallback) *out.fallback = structure_.fallback();
    return true;
  }

 private:
  double maximise(Fit& fit, bool refactorise) override {
    return structure_.fit(sums_.with_data(fit), refactorise, fit.theta);
  }
  const Complex* rx_images() const override { return structure_.rx_images(); }

  FrameSums<double> sums_;
  Structure structure_;
};

}  // namespace

Method structured_method() {
  return {"structured", make_estimator<Structured>, /*fits_images=*/true};
}

}  // namespace ambc
