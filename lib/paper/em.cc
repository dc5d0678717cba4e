#include "paper/em.h"

#include <cmath>

#include "common/linalg.h"

namespace ambc {
namespace {

// How readily work is reused from one iteration to the next.
struct Thrift {
  double caution;  // see DataSlots::moved
  double stale;    // how far theta may move, beside its own error, before G is factorised again
};
// A tolerance of 0 asks for the plain algorithm's result, frame by frame. Any other accepts a small
// loss in the mean.
constexpr Thrift kFaithful{4, 0.05}, kThrifty{1.5, 1};

}  // namespace

EmEstimator::EmEstimator(const Layout& layout, const Settings& settings)
    : iterations_(settings.iterations),
      tolerance_(settings.tolerance),
      before_(layout.columns, layout.width) {}

bool EmEstimator::iterate(Fit& fit, const Course& course, std::int32_t& count) {
  const double enough = tolerance_ * course.unknowns * course.trust;
  const Thrift thrift = tolerance_ > 0 ? kThrifty : kFaithful;
  Matrix& theta = fit.theta;
  double previous = 0, stale = INFINITY;
  for (count = 0; count < iterations_;) {
    fit.data.sum_posteriors();
    before_.assign(theta);
    // G changes only as theta does. While that is little, its old factors give the same steps.
    const bool refactorise =
        stale > thrift.stale * std::sqrt(std::min<double>(course.unknowns, fit.layout.data_len));
    const double moved = std::abs(maximise(fit, refactorise));
    ++count;
    const double step = std::sqrt(moved);
    stale = step + (refactorise ? 0 : stale);
    // If steps keep shrinking by the same ratio, this many times the last one is left to go.
    const double left = step < previous ? step / (previous - step) : INFINITY;
    const bool stops = left * left * moved < enough;
    const double extra = stops && course.straight && count < iterations_ ? std::min(left, 1.0) : 0;
    if (extra) {
      scale_by(1 + extra, theta);
      add_scaled(-extra, before_[0], theta.rows() * theta.stride(), theta[0]);
    }
    if (!fit.adopt(moved, rx_images())) return false;
    fit.data.moved(moved * (1 + extra) * (1 + extra), thrift.caution);
    if (stops || (tolerance_ > 0 && count > 1 && moved < course.rounding)) break;
    if (count == 1 && course.left_by_uncertain &&  // there is no trend yet
        *course.left_by_uncertain * fit.data.uncertain_share() * moved <
            tolerance_ * course.unknowns) {
      break;
    }
    previous = step;
  }
  return true;
}

}  // namespace ambc
