#include "paper/sweep.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/sweep.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "common/dense-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = Dense<float>;
using LongFloats = Dense<float, 2 * kRowMultiple>;

bool FactoriseBlock(const Table<float>& gram, Index first, Table<float>& factor) {
  // The last vector of a row ends with the block, so that it stays within G.
  const Index size = factor.rows(), lanes = Floats::kLanes;
  for (Index row = 0; row < size; ++row) {
    const float* const from = gram[first + row] + first;
    float* const to = factor[row];
    for (Index c = 0; size < lanes && c < size; ++c) to[c] = from[c];
    for (Index c = 0; size >= lanes && c < size; c += lanes) {
      const Index at = std::min(c, size - lanes);
      hn::StoreU(hn::LoadU(Floats::d, from + at), Floats::d, to + at);
    }
  }
  return Floats::Factorise(factor, factor);
}

// Solves for one block of x given the rest. Returns the step's squared length under G.
template <class Loops>
HWY_INLINE double UpdateBlockWith(const Table<float>& gram, const Table<float>& cross, Index first,
                                  const Table<float>& factor, Table<float>& error,
                                  Table<float>& step, Table<float>& x) {
  const Index size = factor.rows(), stride = x.stride();
  Loops::template MultiplyColumns<true>(
      {-1, {gram[0] + first, 1, gram.stride()}, gram.rows(), x[0], cross[first], error[0], stride},
      size, stride);
  Loops::Solve(factor, error, step);
  const float *const errors = error[0], *const steps = step[0];
  float* const values = x[first];
  auto length = hn::Zero(Loops::d);
  for (Index i = 0; i < size * stride; i += Loops::kLanes) {
    const auto change = hn::Load(Loops::d, steps + i);
    hn::Store(hn::Add(hn::Load(Loops::d, values + i), change), Loops::d, values + i);
    length = hn::MulAdd(change, hn::Load(Loops::d, errors + i), length);
  }
  return hn::GetLane(hn::SumOfLanes(Loops::d, length));
}

double UpdateBlock(const Table<float>& gram, const Table<float>& cross, Index first,
                   const Table<float>& factor, Table<float>& error, Table<float>& step,
                   Table<float>& x) {
  if (x.stride() % (2 * kRowMultiple))
    return UpdateBlockWith<Floats>(gram, cross, first, factor, error, step, x);
  return UpdateBlockWith<LongFloats>(gram, cross, first, factor, error, step, x);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(FactoriseBlock);
HWY_EXPORT(UpdateBlock);

Sweep::Sweep(const Layout& layout)
    : blocks_(layout.sweep_order),
      x_(layout.columns, layout.width),
      error_(layout.columns, layout.width),
      step_(layout.columns, layout.width) {
  for (Range block : blocks_) factors_.emplace_back(block.size, block.size);
}

bool Sweep::prepare(const Equations<float>& sums) {
  for (std::size_t i = 0; i < blocks_.size(); ++i) {
    if (!HWY_DYNAMIC_DISPATCH(FactoriseBlock)(sums.gram, blocks_[i].first, factors_[i]))
      return false;
  }
  return true;
}

double Sweep::run(const Equations<float>& sums, Matrix& theta) {
  convert(theta, x_);
  double moved = 0;
  for (std::size_t i = 0; i < blocks_.size(); ++i) {
    moved += HWY_DYNAMIC_DISPATCH(UpdateBlock)(sums.gram, sums.cross, blocks_[i].first, factors_[i],
                                               error_, step_, x_);
  }
  widen(x_[0], x_.rows(), x_.stride(), 1, theta);
  return moved;
}

}  // namespace ambc
#endif
