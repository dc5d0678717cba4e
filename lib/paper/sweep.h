// Block coordinate descent on the normal equations G theta = B.
//
// It works in single precision, whose rounding here is less than that in the data's sums.
#pragma once

#include <vector>

#include "paper/spread.h"

namespace ambc {

class Sweep {
 public:
  explicit Sweep(const Layout& layout);

  // Factorises G's diagonal blocks. Returns false if one is singular.
  bool prepare(const Equations<float>& sums);
  // Solves for each block in turn, given the rest. Returns the steps' squared length under G.
  double run(const Equations<float>& sums, Matrix& theta);

 private:
  std::vector<Range> blocks_;
  std::vector<Table<float>> factors_;
  Table<float> x_, error_, step_;
};

}  // namespace ambc
