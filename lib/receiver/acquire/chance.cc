#include "receiver/acquire/acquisition.h"

namespace ambc::receiver {

double chance_level(Index terms, double chance) {
  const auto tail = [&](double level) {
    double sum = 0;
    double exponent = -level;
    for (Index k = 1; k <= terms; exponent += std::log(level / k++)) sum += std::exp(exponent);
    return sum;
  };
  double low = 0, high = 2.0 * terms + 100;
  while (high - low > 1e-3) (tail((low + high) / 2) > chance ? low : high) = (low + high) / 2;
  return high;
}

}  // namespace ambc::receiver
