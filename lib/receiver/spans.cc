#include "receiver/spans.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/spans.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"
#include "common/moves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {
using namespace ambc::HWY_NAMESPACE;

// Sets running[k][row] to the sum of each of four rows from `first` up to k, for k up to `stop`.
HWY_INLINE void RunningSums(const float* const* given, Index first, Index stop, float* running) {
  constexpr Index kGroup = Spans::kGroup;
  const float* const rows[kGroup] = {given[0], given[1], given[2], given[3]};
  running += kGroup * first;
  std::fill_n(running, kGroup, 0.0f);
#if HWY_TARGET == HWY_SCALAR
  for (Index k = first; k < stop; ++k) {
    for (const float* row : rows) running[kGroup] = *running + row[k], ++running;
  }
#else
  const hn::FixedTag<float, kGroup> q;
  auto sum = hn::Zero(q);
  for (Index k = first; k < stop; k += kGroup) {
    decltype(sum) block[kGroup];
    AMBC_UNROLL for (Index i = 0; i < kGroup; ++i) block[i] = hn::LoadU(q, rows[i] + k);
    TransposeBlocks(q, block);
    // Only one addition of a block waits for the block before.
    AMBC_UNROLL for (Index i = 1; i < kGroup; ++i) block[i] = hn::Add(block[i], block[i - 1]);
    AMBC_UNROLL for (const auto& own : block) hn::StoreU(hn::Add(sum, own), q, running += kGroup);
    sum = hn::Add(sum, block[kGroup - 1]);
  }
#endif
}

void SumSpans(const float* const* rows, float* running, const Index* wholes, const float* parts,
              Index edges, float* to, Index stride) {
  constexpr Index kGroup = Spans::kGroup;
  constexpr hn::CappedTag<float, kGroup> q;
  RunningSums(rows, wholes[0] / kBlock * kBlock, blocks(wholes[edges - 1] + 1), running);
  for (Index lane = 0; lane < kGroup; lane += hn::MaxLanes(q)) {
    const float* const sums = running + lane;
    auto sum = hn::Zero(q);
    for (Index edge = 0; edge < edges; ++edge) {
      const float* at = sums + kGroup * wholes[edge];
      const auto low = hn::LoadU(q, at), rise = hn::Sub(hn::LoadU(q, at + kGroup), low);
      const auto next = hn::MulAdd(hn::Set(q, parts[edge]), rise, low);
      if (edge) hn::StoreU(hn::Sub(next, sum), q, to + (edge - 1) * stride + lane);
      sum = next;
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(SumSpans);

void Spans::set_edges(const std::vector<double>& edges) {
  const Index count = edges.size();
  wholes_.resize(count), parts_.resize(count);
  for (Index i = 0; i < count; ++i) {
    const double time = std::clamp<double>(edges[i], 0, samples_);
    wholes_[i] = std::min(static_cast<Index>(time), samples_ - 1);
    parts_[i] = time - wholes_[i];
  }
}

void Spans::sum(const float* const* rows, Index count, float* to, Index stride) {
  for (Index first = 0; first < count && wholes_.size() > 1; first += kGroup) {
    const float* group[kGroup];
    for (Index i = 0; i < kGroup; ++i) group[i] = rows[std::min(first + i, count - 1)];
    HWY_DYNAMIC_DISPATCH(SumSpans)
    (group, running_[0], wholes_.data(), parts_.data(), wholes_.size(), to + first, stride);
  }
}

}  // namespace ambc::receiver
#endif
