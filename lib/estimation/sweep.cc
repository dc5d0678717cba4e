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
  const Index values = size * x.stride();
  std::copy_n(cross[first], values, error_[0]);
  multiply_add(-1, from_row(gram, first), size, gram.rows(), x[0], error_[0], x.stride());
  std::copy_n(error_[0], values, step_[0]);
  solve(factors_[block], step_);
  for (Index i = 0; i < values; ++i) x[first][i] += step_[0][i];
  return dot(error_, step_, size);
}

double Sweep::run(const Matrix& gram, const Matrix& cross, Matrix& x) {
  double moved = 0;
  for (std::size_t block = 0; block < blocks_.size(); ++block)
    moved += update(block, gram, cross, x);
  return moved;
}

}  // namespace ambc
