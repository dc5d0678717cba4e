#include "estimation/sweep.h"

#include "common/linalg.h"

namespace ambc {
namespace {

Index largest(const std::vector<Range>& blocks) {
  Index size = 0;
  for (Range block : blocks) size = std::max(size, block.size);
  return size;
}

}  // namespace

Sweep::Sweep(std::vector<Range> blocks, Index right_sides)
    : blocks_(std::move(blocks)),
      error_(largest(blocks_), right_sides),
      step_(largest(blocks_), right_sides) {
  for (Range block : blocks_) factors_.emplace_back(block.size, block.size);
}

bool Sweep::prepare(const Matrix& gram) {
  for (std::size_t i = 0; i < blocks_.size(); ++i) {
    const auto [first, size] = blocks_[i];
    for (Index row = 0; row < size; ++row)
      std::copy_n(gram[first + row] + first, size, factors_[i][row]);
    if (!factorise(factors_[i])) return false;
  }
  return true;
}

double Sweep::update(std::size_t block, const Matrix& gram, const Matrix& cross, Matrix& x) {
  const auto [first, size] = blocks_[block];
  multiply(-1, transposed(gram, 0, first), size, gram.rows(), x[0], cross[first], error_[0],
           x.stride());
  solve(factors_[block], error_, step_);
  add_scaled(1, step_[0], size * x.stride(), x[first]);
  return dot(error_, step_, size);
}

double Sweep::run(const Matrix& gram, const Matrix& cross, Matrix& x) {
  double moved = 0;
  for (std::size_t block = 0; block < blocks_.size(); ++block)
    moved += update(block, gram, cross, x);
  return moved;
}

}  // namespace ambc
