// Block coordinate descent on the normal equations G x = B.
#pragma once

#include <vector>

#include "estimation/layout.h"

namespace ambc {

class Sweep {
 public:
  Sweep(std::vector<Range> blocks, Index right_sides);

  // Factorises G's diagonal blocks. Returns false if one is singular.
  bool prepare(const Matrix& gram);
  // Solves for one block of x given the rest. Returns the step's squared length under G.
  double update(std::size_t block, const Matrix& gram, const Matrix& cross, Matrix& x);
  // Updates every block in turn.
  double run(const Matrix& gram, const Matrix& cross, Matrix& x);

 private:
  std::vector<Range> blocks_;
  std::vector<Matrix> factors_;
  Matrix error_, step_;
};

}  // namespace ambc
