// The power spectrum of a training with its symbols undone, whose peak is its carrier's offset.
#pragma once

#include <vector>

#include "common/rows.h"

namespace ambc::receiver {

class Spectrum {
 public:
  // For up to `length` values at a time, with at least four bins for each.
  explicit Spectrum(Index length);

  void clear() { std::fill(powers.begin(), powers.end(), 0.0f); }
  // Adds the spectrum of one antenna's values.
  void add(const std::vector<Sample>& values);
  // In cycles a slot, from -0.5 to 0.5.
  double offset(Index bin) const { return std::remainder(double(bin) / powers.size(), 1); }
  Index peak() const { return std::max_element(powers.begin(), powers.end()) - powers.begin(); }

  std::vector<float> powers;  // [bin]

 private:
  std::vector<Sample> roots_, values_, spare_;  // the first half of the roots of unity
};

}  // namespace ambc::receiver
