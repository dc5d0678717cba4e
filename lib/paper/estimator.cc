#include "paper/estimator.h"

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
      cross(layout.columns, layout.width) {}

template <typename T>
const Equations<T>& FrameSums<T>::start(Fit& fit) {
  const Layout& layout = fit.layout;
  const Matrix& gram = fit.training->gram;
  if (std::exchange(version_, fit.training_version) != fit.training_version)
    convert(gram, known_.gram);
  scale_by(1 / fit.unit, fit.cross);
  multiply_add(-1, transposed(gram), layout.columns, layout.width, fit.leak[0], fit.cross[0],
               fit.leak.stride());
  convert(fit.cross, known_.cross);
  if (Index(layout.data_terms.size()) < layout.terms) {  // data slots leave some entries alone
    total_.gram.assign(known_.gram);
    total_.cross.assign(known_.cross);
  }
  return known_;
}

template class FrameSums<float>;
template class FrameSums<double>;

bool Fit::adopt(double moved, const Complex* rx_images) {
  if (!(std::abs(moved) < kMostEnergy)) return false;
  data.set_theta(theta, rx_images);
  return true;
}

}  // namespace ambc
