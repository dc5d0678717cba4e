#include "receiver/acquire/spectrum.h"

namespace ambc::receiver {

Spectrum::Spectrum(Index length) {
  Index bins = 2;
  while (bins < 4 * length) bins *= 2;
  powers.resize(bins), spare_.resize(bins);
  for (Index k = 0; k < bins / 2; ++k) roots_.push_back(std::polar<float>(1, -2 * kPi * k / bins));
}

// By Stockham's FFT.
void Spectrum::add(const std::vector<Sample>& values) {
  const Index half = roots_.size();
  values_ = values, values_.resize(2 * half);
  for (Index run = 1; run <= half; run *= 2, values_.swap(spare_)) {
    for (Index first = 0; first < half; first += run) {
      for (Index k = first; k < first + run; ++k) {
        spare_[first + k] = values_[k] + values_[k + half];
        spare_[first + k + run] = (values_[k] - values_[k + half]) * roots_[first];
      }
    }
  }
  for (Index k = 0; k < 2 * half; ++k) powers[k] += std::norm(values_[k]);
}

}  // namespace ambc::receiver
