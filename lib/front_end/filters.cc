#include "ambc/front_end.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "front_end/filters.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr std::size_t kAhead = 24;  // slots

// The first kColumns values of one slot.
template <int kColumns>
HWY_INLINE void ReduceColumns(const float* samples, int width, const double* weights, int length,
                              double* slot) {
  const hn::CappedTag<double, kColumns> d;
  const hn::Rebind<float, decltype(d)> narrow;
  constexpr int kLanes = hn::MaxLanes(d);
  hn::Vec<decltype(d)> sums[kColumns / kLanes];
  for (auto& sum : sums) sum = hn::Zero(d);
  for (int i = 0; i < length; ++i, samples += width) {
    for (int c = 0; c < kColumns / kLanes; ++c) {
      const auto sample = hn::PromoteTo(d, hn::LoadU(narrow, samples + c * kLanes));
      sums[c] = hn::MulAdd(hn::Set(d, weights[i]), sample, sums[c]);
    }
  }
  for (int c = 0; c < kColumns / kLanes; ++c) hn::StoreU(sums[c], d, slot + c * kLanes);
}

void ReduceSamples(const float* samples, std::size_t count, int width, int sps,
                   const double* weights, int length, double* slots) {
  for (; count; --count, samples += std::ptrdiff_t{sps} * width, slots += width) {
    // The processor does not foresee strides that pass over most of the samples.
    if (count > kAhead) __builtin_prefetch(samples + kAhead * sps * width);
    int c = 0;
    for (; c + 8 <= width; c += 8) ReduceColumns<8>(samples + c, width, weights, length, slots + c);
    for (; c + 4 <= width; c += 4) ReduceColumns<4>(samples + c, width, weights, length, slots + c);
    if (c < width) ReduceColumns<2>(samples + c, width, weights, length, slots + c);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(ReduceSamples);

void reduce_samples(const float* samples, std::size_t count, int width, int sps,
                    const double* weights, int length, double* slots) {
  HWY_DYNAMIC_DISPATCH(ReduceSamples)(samples, count, width, sps, weights, length, slots);
}

}  // namespace ambc
#endif
