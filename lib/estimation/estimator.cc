#include "estimation/estimator.h"

#include <cmath>
#include <utility>

#include "common/linalg.h"

// Every method. The file methods/NAME.cc defines NAME_method().
#define AMBC_METHODS(X) X(ls) X(amdd) X(ecm) X(structured)

namespace ambc {

#define AMBC_DECLARE(name) Method name##_method();
AMBC_METHODS(AMBC_DECLARE)

const std::vector<Method>& methods() {
#define AMBC_LIST(name) name##_method(),
  static const std::vector<Method> all{AMBC_METHODS(AMBC_LIST)};
  return all;
}

Fit::Fit(const Layout& layout)
    : layout(layout),
      data(layout),
      leak(layout.width, layout.width),
      theta(layout.columns, layout.width),
      known(layout),
      total(layout) {}

void Fit::prepare_sums() {
  if (std::exchange(copied, training) != training) known.gram.assign(training->gram);
  scale_by(1 / unit, known.cross);
  multiply_add(-1, transposed(known.gram), layout.columns, layout.width, leak[0], known.cross[0],
               leak.stride());
  if (Index(layout.data_terms.size()) < layout.terms) {  // data slots leave some entries alone
    total.gram.assign(known.gram);
    total.cross.assign(known.cross);
  }
}

bool Fit::adopt(double moved, const Complex* rx_images) {
  if (!(std::abs(moved) < kMostEnergy)) return false;
  data.set_theta(theta, rx_images);
  return true;
}

}  // namespace ambc
