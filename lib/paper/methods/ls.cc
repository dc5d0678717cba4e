// Least squares on the training alone, which is where every method starts.
#include "paper/estimator.h"

namespace ambc {
namespace {

class Ls final : public Estimator {
 public:
  Ls(const Layout&, const Settings&) {}

  bool refine(Fit&, const Outputs&) override { return true; }
};

}  // namespace

Method ls_method() { return {"ls", make_estimator<Ls>}; }

}  // namespace ambc
