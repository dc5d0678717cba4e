#include "common/rows.h"

#include <functional>
#include <numeric>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/rows.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"
#include "common/moves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

template <Index kCount>
HWY_INLINE void SomeProducts(Row a, Rows b, Index first, Complex* sums, Index n) {
  C straight[kCount], crossed[kCount];
  AMBC_UNROLL for (Index j = 0; j < kCount; ++j) straight[j] = crossed[j] = Nothing();
  for (Index k = 0; k < n; k += kLanes) {
    const C x = Get(a, k);
    AMBC_UNROLL for (Index j = 0; j < kCount; ++j) {
      const C y = Get(b[first + j], k), s = straight[j], c = crossed[j];
      straight[j] = {hn::MulAdd(x.re, y.re, s.re), hn::MulAdd(x.im, y.im, s.im)};
      crossed[j] = {hn::MulAdd(x.im, y.re, c.re), hn::MulAdd(x.re, y.im, c.im)};
    }
  }
  AMBC_UNROLL for (Index j = 0; j < kCount; ++j) sums[first + j] =
      Total(C{hn::Add(straight[j].re, straight[j].im), hn::Sub(crossed[j].re, crossed[j].im)});
}

// Two or three at a time, since one alone would wait for its additions.
void InnerProducts(Row a, const Rows& rows, Complex* sums, Index n) {
  const Rows b = rows;
  Index j = 0;
  for (; b.count - j > 4 || b.count - j == 3; j += 3) SomeProducts<3>(a, b, j, sums, n);
  for (; b.count - j > 1; j += 2) SomeProducts<2>(a, b, j, sums, n);
  if (j < b.count) SomeProducts<1>(a, b, j, sums, n);
}

template <Index kCount>
void CombineSome(Row to, const Sample* gains, Rows from, Index first, bool add, Index n) {
  Row rows[kCount];
  C by[kCount];
  for (Index j = 0; j < kCount; ++j) rows[j] = from[first + j], by[j] = All(gains[first + j]);
  for (Index k = 0; k < n; k += kLanes) {
    C sum = add ? Get(to, k) : Nothing();
    for (Index j = 0; j < kCount; ++j) sum = Plus(sum, by[j], Get(rows[j], k));
    Put(sum, to, k);
  }
}

void Combine(Row to, const Sample* gains, const Rows& from, bool add, Index n) {
  const Index count = from.count;
  for (Index j = 0; j + 1 < count; j += 2) CombineSome<2>(to, gains, from, j, add || j, n);
  if (count % 2) CombineSome<1>(to, gains, from, count - 1, add || count > 1, n);
}

// For kFilters, whose outputs lie `step` apart.
template <Index kFilters, Index kVectors>
HWY_INLINE void ConvolveAt(float* to, Index step, const float* from, const float* taps,
                           Index count) {
  V sums[kFilters * kVectors];
  AMBC_UNROLL for (V& sum : sums) sum = hn::Zero(d);
  for (Index t = 0; t < count; ++t) {
    AMBC_UNROLL for (Index v = 0; v < kVectors; ++v) {
      const V values = Get(from, t + v * kLanes);
      AMBC_UNROLL for (Index j = 0; j < kFilters; ++j) sums[j * kVectors + v] =
          hn::MulAdd(hn::Set(d, taps[j * count + t]), values, sums[j * kVectors + v]);
    }
  }
  AMBC_UNROLL for (Index at = 0; at < kFilters * kVectors; ++at)
      Put(sums[at], to + at / kVectors * step, at % kVectors * kLanes);
}

template <Index kFilters>
HWY_INLINE void ConvolveSome(Rows to, Row from, const float* taps, Index count, Index n) {
  constexpr Index kAtOnce = 8 / kFilters;  // so many chains of additions overlap in time
  for (const auto& [out, in] : {std::pair(to[0].re, from.re), std::pair(to[0].im, from.im)}) {
    Index k = 0;
    for (; k + kAtOnce * kLanes <= n; k += kAtOnce * kLanes)
      ConvolveAt<kFilters, kAtOnce>(out + k, 2 * to.step, in + k, taps, count);
    for (; k < n; k += kLanes) ConvolveAt<kFilters, 1>(out + k, 2 * to.step, in + k, taps, count);
  }
}

void ConvolveRow(const Rows& to, Row from, const float* taps, Index count, Index n) {
  Index j = 0;
  for (; j + 1 < to.count; j += 2) ConvolveSome<2>(to.some(j, 2), from, taps + j * count, count, n);
  if (j < to.count) ConvolveSome<1>(to.some(j, 1), from, taps + j * count, count, n);
}

void Multiply(Row to, Sample gain, Row a, Row b, bool conjugate, Index n) {
  const C by = All(gain);
  for (Index k = 0; k < n; k += kLanes) {
    C other = Get(b, k);
    if (conjugate) other.im = hn::Neg(other.im);
    Put(Times(Times(by, Get(a, k)), other), to, k);
  }
}

void Mirror(Row to, Row a, Sample gain, Sample image, Index n) {
  const C plain = All(gain), mirrored = All(image);
  for (Index k = 0; k < n; k += kLanes) {
    const C z = Get(a, k);
    Put(PlusConj(Times(plain, z), mirrored, z), to, k);
  }
}

void Scale(Row to, Row a, const float* by, Index n) {
  for (Index k = 0; k < n; k += kLanes) Put(Scaled(Get(a, k), Get(by, k)), to, k);
}

void AddScaled(Row to, Row a, const float* by, Index n) {
  for (Index k = 0; k < n; k += kLanes) Put(Plus(Get(to, k), Get(a, k), Get(by, k)), to, k);
}

void AddPower(float* to, Row a, const float* by, Index n) {
  for (Index k = 0; k < n; k += kLanes)
    Put(hn::MulAdd(Power(Get(a, k)), by ? Get(by, k) : All(1.0), Get(to, k)), to, k);
}

void LessProduct(float* to, float gain, const float* a, const float* b, const float* c, Index n) {
  for (Index k = 0; k < n; k += kLanes)
    Put(hn::NegMulAdd(Get(b, k), Get(c, k), hn::Mul(All(gain), Get(a, k))), to, k);
}

void Project(const Rows& to, float* along, const Rows& from, const Rows& direction, Index n) {
  const Rows out = to, in = from, unit = direction;
  WithAntennas(in.count, [=](auto antennas) HWY_ATTR {
    for (Index k = 0; k < n; k += kLanes) {
      V sum = hn::Zero(d);
      for (Index i = 0; i < antennas; ++i) sum = PlusInner(sum, Get(unit[i], k), Get(in[i], k));
      if (along) Put(sum, along, k);
      for (Index i = 0; i < antennas; ++i)
        Put(Minus(Get(in[i], k), Get(unit[i], k), sum), out[i], k);
    }
  });
}

void Oscillate(Row to, const float* size, double cycles, Index n) {
  float parts[2][kBlock];
  const Row within{parts[0], parts[1]};
  const Complex step = std::polar(1.0, 2 * kPi * cycles);
  Complex stride = 1, phasor = 1;
  for (Index k = 0; k < kBlock; ++k, stride *= step) within.set(k, Sample(stride));
  for (Index first = 0; first < n; first += kBlock, phasor *= stride) {
    for (Index k = 0; k < kBlock; k += kLanes)
      Put(Scaled(Times(All(phasor), Get(within, k)), Get(size, first + k)), to, first + k);
  }
}

double Sum(const float* row, Index n) {
  V total = hn::Zero(d);
  for (Index k = 0; k < n; k += kLanes) total = hn::Add(total, Get(row, k));
  return Total(total);
}

// With its size known, the compiler makes vectors of this.
template <Index kSize>
HWY_INLINE void SumShortRuns(float* __restrict to, const float* row, Index count) {
  for (Index j = 0; j < count; ++j, row += kSize)
    to[j] = std::accumulate(row + 1, row + kSize, *row);
}

void SumRuns(float* to, const float* row, Index count, Index size) {
  if (size == 2) return SumShortRuns<2>(to, row, count);
  if (size == 4) return SumShortRuns<4>(to, row, count);
  Index j = 0;
  for (; size % kLanes == 0 && j + 4 <= count; j += 4) {
    V sums[4];
    AMBC_UNROLL for (V& sum : sums) sum = hn::Zero(d);
    for (Index k = j * size; k < (j + 1) * size; k += kLanes) {
      AMBC_UNROLL for (Index i = 0; i < 4; ++i) sums[i] = hn::Add(sums[i], Get(row, k + i * size));
    }
    PutTotals(d, sums[0], sums[1], sums[2], sums[3], to + j);
  }
  const Index done = j;
  for (; j < count; ++j) to[j] = row[j * size];
  for (Index k = 1; k < size; ++k)
    for (j = done; j < count; ++j) to[j] += row[j * size + k];
}

void SumRunProducts(float* to, const float* a, const float* b, Index count, Index size) {
  const Index most = blocks(1024 / size + 1);
  std::vector<float> products(most * size);
  for (Index first = 0; first < count; first += most, a += most * size, b += most * size) {
    const Index some = std::min(most, count - first);
    std::transform(a, a + some * size, b, products.data(), std::multiplies());
    SumRuns(to + first, products.data(), some, size);
  }
}

void Interleave(Sample* to, float gain, const Rows& from, Index count) {
  ambc::HWY_NAMESPACE::Transpose(from.first, from.step, 2 * from.count, count, gain,
                                 reinterpret_cast<float*>(to), 2 * from.count);
}

void Deinterleave(const Rows& to, const Sample* from, Index count) {
  ambc::HWY_NAMESPACE::Transpose(reinterpret_cast<const float*>(from), 2 * to.count, count,
                                 2 * to.count, 1.0f, to.first, to.step);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(InnerProducts);
HWY_EXPORT(Combine);
HWY_EXPORT(ConvolveRow);
HWY_EXPORT(Multiply);
HWY_EXPORT(Mirror);
HWY_EXPORT(Scale);
HWY_EXPORT(AddScaled);
HWY_EXPORT(AddPower);
HWY_EXPORT(LessProduct);
HWY_EXPORT(Project);
HWY_EXPORT(Oscillate);
HWY_EXPORT(Sum);
HWY_EXPORT(SumRuns);
HWY_EXPORT(SumRunProducts);
HWY_EXPORT(Interleave);
HWY_EXPORT(Deinterleave);

void inner_products(Row a, Rows b, Complex* sums, Index n) {
  HWY_DYNAMIC_DISPATCH(InnerProducts)(a, b, sums, n);
}

void combine(Row to, const Sample* gains, Rows from, bool add, Index n) {
  HWY_DYNAMIC_DISPATCH(Combine)(to, gains, from, add, n);
}

void convolve(Rows to, Row from, const float* taps, Index count, Index n) {
  HWY_DYNAMIC_DISPATCH(ConvolveRow)(to, from, taps, count, n);
}

void multiply(Row to, Sample gain, Row a, Row b, bool conjugate, Index n) {
  HWY_DYNAMIC_DISPATCH(Multiply)(to, gain, a, b, conjugate, n);
}

void mirror(Row to, Row a, Sample gain, Sample image, Index n) {
  HWY_DYNAMIC_DISPATCH(Mirror)(to, a, gain, image, n);
}

void scale(Row to, Row a, const float* by, Index n) { HWY_DYNAMIC_DISPATCH(Scale)(to, a, by, n); }

void add_scaled(Row to, Row a, const float* by, Index n) {
  HWY_DYNAMIC_DISPATCH(AddScaled)(to, a, by, n);
}

void add_power(float* to, Row a, const float* by, Index n) {
  HWY_DYNAMIC_DISPATCH(AddPower)(to, a, by, n);
}

void less_product(float* to, float gain, const float* a, const float* b, const float* c, Index n) {
  HWY_DYNAMIC_DISPATCH(LessProduct)(to, gain, a, b, c, n);
}

void project(Rows to, float* along, Rows from, Rows direction, Index n) {
  HWY_DYNAMIC_DISPATCH(Project)(to, along, from, direction, n);
}

void oscillate(Row to, const float* size, double cycles, Index n) {
  HWY_DYNAMIC_DISPATCH(Oscillate)(to, size, cycles, n);
}

double sum(const float* row, Index n) { return HWY_DYNAMIC_DISPATCH(Sum)(row, n); }

void sum_runs(float* to, const float* row, Index count, Index size) {
  HWY_DYNAMIC_DISPATCH(SumRuns)(to, row, count, size);
}

void sum_run_products(float* to, const float* a, const float* b, Index count, Index size) {
  HWY_DYNAMIC_DISPATCH(SumRunProducts)(to, a, b, count, size);
}

void deinterleave(Rows to, const Sample* from, Index count) {
  HWY_DYNAMIC_DISPATCH(Deinterleave)(to, from, count);
}

void interleave(Sample* to, float gain, Rows from, Index count) {
  HWY_DYNAMIC_DISPATCH(Interleave)(to, gain, from, count);
}

}  // namespace ambc::receiver
#endif
