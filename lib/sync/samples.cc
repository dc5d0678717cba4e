#include "ambc/samples.h"

#include <cstring>

#include "common/matrix.h"
#include "common/rows.h"
#include "common/threads.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/samples.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "common/moves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Sample = std::complex<float>;
constexpr Index kAhead = 24;  // slots

// Lays separate streams side by side, as far as whole vectors reach. Returns how far that is.
HWY_INLINE Index Interleave(const Samples& from, Index first, Index count, Sample* to) {
  Index n = 0;
#if HWY_TARGET != HWY_SCALAR
  const hn::ScalableTag<float> parts;
  const hn::Repartition<std::uint64_t, decltype(parts)> d;  // a lane is a sample
  const Index lanes = hn::Lanes(d), width = from.width();
  const auto load = [&](Index m) HWY_ATTR {
    return hn::BitCast(
        d, hn::LoadU(parts, reinterpret_cast<const float*>(from.antennas[m] + first + n)));
  };
  auto* const out = reinterpret_cast<std::uint64_t*>(to);
  for (; width == 2 && n + lanes <= count; n += lanes)
    hn::StoreInterleaved2(load(0), load(1), d, out + 2 * n);
  for (; width == 4 && n + lanes <= count; n += lanes)
    hn::StoreInterleaved4(load(0), load(1), load(2), load(3), d, out + 4 * n);
#else
  (void)from, (void)first, (void)count, (void)to;
#endif
  return n;
}

void Pick(const Samples& from, Index first, Index count, Index every, Sample* to) {
  const Index width = from.width(), step = every * from.step;
  const Index done = step == 1 ? Interleave(from, first, count, to) : 0;
  for (Index m = 0; m < width; ++m) {
    const Sample* const stream = from.antennas[m] + first * step;
    for (Index n = done; n < count; ++n)
      std::memcpy(to + n * width + m, stream + n * step, sizeof(Sample));
  }
}

// Both layouts sum a slot's even and its odd samples apart, then add the two, and then any last
// sample that has no partner. So they round alike. `weights` holds each twice, for its two parts.

// The first kColumns values of one slot.
template <int kColumns>
HWY_INLINE void ReduceColumns(const float* samples, Index width, const double* weights,
                              Index length, double* slot) {
  const hn::CappedTag<double, kColumns> d;
  constexpr int kLanes = hn::MaxLanes(d), kVectors = kColumns / kLanes;
  hn::Vec<decltype(d)> even[kVectors], odd[kVectors];
  const auto add = [&](Index i, auto& sums) HWY_ATTR {
    AMBC_UNROLL for (int c = 0; c < kVectors; ++c) sums[c] = hn::MulAdd(
        hn::Set(d, weights[2 * i]), LoadWide(d, samples + i * width + c * kLanes), sums[c]);
  };
  for (int c = 0; c < kVectors; ++c) even[c] = odd[c] = hn::Zero(d);
  for (Index i = 0; i + 1 < length; i += 2) add(i, even), add(i + 1, odd);
  for (int c = 0; c < kVectors; ++c) even[c] = hn::Add(even[c], odd[c]);
  if (length % 2) add(length - 1, even);
  for (int c = 0; c < kVectors; ++c) hn::StoreU(even[c], d, slot + c * kLanes);
}

// One antenna's own stream, to every `width`th pair of values.
void ReduceStream(const float* samples, Index count, Index width, Index sps, const double* weights,
                  Index length, double* slots) {
  const hn::CappedTag<double, 4> d;  // two samples
  const hn::CappedTag<double, 2> half;
  constexpr int kLanes = hn::MaxLanes(d), kHalf = hn::MaxLanes(half);
  const Index paired = length / 2 * 4;
  for (; count; --count, samples += 2 * sps, slots += width) {
    if (count > kAhead) __builtin_prefetch(samples + kAhead * 2 * sps);
    HWY_ALIGN double sums[4];
    AMBC_UNROLL for (int c = 0; c < 4; c += kLanes) {
      auto sum = hn::Zero(d);
      for (Index i = c; i < paired; i += 4)
        sum = hn::MulAdd(hn::LoadU(d, weights + i), LoadWide(d, samples + i), sum);
      hn::StoreU(sum, d, sums + c);
    }
    AMBC_UNROLL for (int c = 0; c < 2; c += kHalf) {
      auto sum = hn::Add(hn::LoadU(half, sums + c), hn::LoadU(half, sums + 2 + c));
      if (length % 2)
        sum = hn::MulAdd(hn::Set(half, weights[paired]), LoadWide(half, samples + paired + c), sum);
      hn::StoreU(sum, half, slots + c);
    }
  }
}

// `width` counts real values, which lie side by side.
void Reduce(const float* samples, Index count, Index width, Index sps, const double* weights,
            Index length, double* slots) {
  for (; count; --count, samples += sps * width, slots += width) {
    // The processor does not foresee strides that pass over some of the samples.
    if (count > kAhead) __builtin_prefetch(samples + kAhead * sps * width);
    Index c = 0;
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
namespace {

constexpr Index kCached = 2048;  // complex values that stay in the nearest cache
constexpr Index kJob = 65536;    // those that repay a thread

Index rows_for(Index values, Index row) { return std::max<Index>(1, values / row); }

}  // namespace

HWY_EXPORT(Pick);
HWY_EXPORT(Reduce);
HWY_EXPORT(ReduceStream);

void pick_samples(const Samples& from, Index count, Index every, int threads,
                  std::complex<float>* to) {
  const Index width = from.width(), run = rows_for(kCached, width * every);
  share_runs(count, rows_for(kJob, width * every), threads, [&](Index first, Index size) {
    for (Index n = first, stop = first + size; n < stop; n += run)
      HWY_DYNAMIC_DISPATCH(Pick)(from, n, std::min(run, stop - n), every, to + n * width);
  });
}

void reduce_samples(const Samples& from, Index count, int sps, const std::vector<double>& weights,
                    int threads, std::complex<double>* slots) {
  const Index width = from.width(), length = weights.size(), run = rows_for(kCached, width);
  std::vector<double> twice;
  for (const double weight : weights) twice.insert(twice.end(), 2, weight);
  const auto reduce = [&](auto loop, Index antenna, Index first, Index size) {
    loop(reinterpret_cast<const float*>(from.antennas[antenna] + first * sps * from.step), size,
         2 * width, sps, twice.data(), length,
         reinterpret_cast<double*>(slots + first * width + antenna));
  };
  share_runs(count, rows_for(kJob, width * sps), threads, [&](Index first, Index size) {
    if (from.step == width) return reduce(HWY_DYNAMIC_DISPATCH(Reduce), 0, first, size);
    for (Index n = first, stop = first + size; n < stop; n += run) {
      for (Index m = 0; m < width; ++m)
        reduce(HWY_DYNAMIC_DISPATCH(ReduceStream), m, n, std::min(run, stop - n));
    }
  });
}

void row_products(const std::complex<float>* x, const std::complex<float>* y, std::ptrdiff_t rows,
                  std::ptrdiff_t width, float* to) {
  receiver::sum_run_products(to, reinterpret_cast<const float*>(x),
                             reinterpret_cast<const float*>(y), rows, 2 * width);
}

}  // namespace ambc
#endif
