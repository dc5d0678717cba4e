#include "ambc/chains.h"

#include "common/matrix.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cancel/chains.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<double, kRowMultiple> d;
using V = hn::Vec<decltype(d)>;
// A block has this many rows, so it fills a vector for each chain and ends with the last.
constexpr Index kLanes = hn::MaxLanes(d);

struct Pair {
  V re, im;
};

HWY_INLINE Pair Load(const std::complex<double>* from) {
  V re, im;
  hn::LoadInterleaved2(d, reinterpret_cast<const double*>(from), re, im);
  return {re, im};
}
HWY_INLINE Pair Load(const std::complex<float>* from) {
  const hn::Rebind<float, decltype(d)> narrow;
  hn::Vec<decltype(narrow)> re, im;
  hn::LoadInterleaved2(narrow, reinterpret_cast<const float*>(from), re, im);
  return {hn::PromoteTo(d, re), hn::PromoteTo(d, im)};
}
HWY_INLINE void Store(Pair z, std::complex<double>* to) {
  hn::StoreInterleaved2(z.re, z.im, d, reinterpret_cast<double*>(to));
}
HWY_INLINE void Store(Pair z, std::complex<float>* to) {
  const hn::Rebind<float, decltype(d)> narrow;
  hn::StoreInterleaved2(hn::DemoteTo(narrow, z.re), hn::DemoteTo(narrow, z.im), narrow,
                        reinterpret_cast<float*>(to));
}

// The rows after the last whole block, filled up with zeros.
template <typename Value>
std::vector<Value> LastBlock(const Value* values, Index rows, Index width) {
  std::vector<Value> block(values + rows / kLanes * kLanes * width, values + rows * width);
  block.resize(kLanes * width);
  return block;
}

template <typename Value>
void Through(const std::vector<Chain>& chains, const Value* in, Index rows, Value* out) {
  enum { kOffsetRe, kOffsetIm, kReByRe, kAcross, kImByIm, kLinear, kCubicRe, kCubicIm, kFactors };
  const Index width = chains.size(), size = kLanes * width, whole = rows / kLanes * size;
  Matrix factors(kFactors, size);
  for (Index chain = 0; chain < width; ++chain) {
    const auto& [offset, image, cubic, gain, linear] = chains[chain];
    const double own[] = {offset.real(),       offset.imag(), gain + image.real(), image.imag(),
                          gain - image.real(), linear,        cubic.real(),        cubic.imag()};
    for (Index row = 0; row < kFactors; ++row)
      for (Index i = chain; i < size; i += width) factors[row][i] = own[row];
  }
  const auto map_block = [&](const Value* from, Value* to) HWY_ATTR {
    for (Index i = 0; i < size; i += kLanes) {
      const auto by = [&](Index row) HWY_ATTR { return hn::Load(d, factors[row] + i); };
      const Pair z = Load(from + i);
      const V re = hn::Sub(z.re, by(kOffsetRe)), im = hn::Sub(z.im, by(kOffsetIm));
      const Pair w{hn::MulAdd(by(kReByRe), re, hn::Mul(by(kAcross), im)),
                   hn::MulAdd(by(kImByIm), im, hn::Mul(by(kAcross), re))};
      const V power = hn::MulAdd(w.re, w.re, hn::Mul(w.im, w.im));
      const Pair gain{hn::MulAdd(by(kCubicRe), power, by(kLinear)), hn::Mul(by(kCubicIm), power)};
      Store({hn::NegMulAdd(gain.im, w.im, hn::Mul(gain.re, w.re)),
             hn::MulAdd(gain.im, w.re, hn::Mul(gain.re, w.im))},
            to + i);
    }
  };
  std::vector<Value> last = LastBlock(in, rows, width);
  for (Index at = 0; at <= whole; at += size)
    map_block(at < whole ? in + at : last.data(), at < whole ? out + at : last.data());
  std::copy_n(last.begin(), rows * width - whole, out + whole);
}

template <typename Value>
void Sum(const Value* x, const Value* y, Index rows, Index width, bool conjugate,
         std::complex<double>* sums) {
  const Index size = kLanes * width, whole = rows / kLanes * size;
  const std::vector<Value> last_x = LastBlock(x, rows, width), last_y = LastBlock(y, rows, width);
  const V sign = hn::Set(d, conjugate ? -1 : 1);
  Matrix totals(2, size);
  for (Index at = 0; at <= whole; at += size) {
    const Value *left = at < whole ? x + at : last_x.data(),
                *right = at < whole ? y + at : last_y.data();
    for (Index i = 0; i < size; i += kLanes) {
      const Pair a = Load(left + i), b = Load(right + i);
      const V im = hn::Mul(sign, a.im);
      const V real = hn::NegMulAdd(im, b.im, hn::Mul(a.re, b.re));
      const V imag = hn::MulAdd(im, b.re, hn::Mul(a.re, b.im));
      hn::Store(hn::Add(real, hn::Load(d, totals[0] + i)), d, totals[0] + i);
      hn::Store(hn::Add(imag, hn::Load(d, totals[1] + i)), d, totals[1] + i);
    }
  }
  for (Index chain = 0; chain < width; ++chain) {
    std::complex<double> sum = 0;
    for (Index i = chain; i < size; i += width) sum += std::complex(totals[0][i], totals[1][i]);
    sums[chain] = sum;
  }
}

using Single = std::complex<float>;
using Double = std::complex<double>;
void ThroughFloat(const std::vector<Chain>& chains, const Single* in, Index rows, Single* out) {
  Through(chains, in, rows, out);
}
void ThroughDouble(const std::vector<Chain>& chains, const Double* in, Index rows, Double* out) {
  Through(chains, in, rows, out);
}
void SumFloat(const Single* x, const Single* y, Index rows, Index width, bool conjugate,
              Double* sums) {
  Sum(x, y, rows, width, conjugate, sums);
}
void SumDouble(const Double* x, const Double* y, Index rows, Index width, bool conjugate,
               Double* sums) {
  Sum(x, y, rows, width, conjugate, sums);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(ThroughFloat);
HWY_EXPORT(ThroughDouble);
HWY_EXPORT(SumFloat);
HWY_EXPORT(SumDouble);

void through_chains(const std::vector<Chain>& chains, const std::complex<float>* in, Index rows,
                    std::complex<float>* out) {
  HWY_DYNAMIC_DISPATCH(ThroughFloat)(chains, in, rows, out);
}
void through_chains(const std::vector<Chain>& chains, const std::complex<double>* in, Index rows,
                    std::complex<double>* out) {
  HWY_DYNAMIC_DISPATCH(ThroughDouble)(chains, in, rows, out);
}

void sum_chains(const std::complex<float>* x, const std::complex<float>* y, Index rows,
                Index chains, bool conjugate, std::complex<double>* sums) {
  HWY_DYNAMIC_DISPATCH(SumFloat)(x, y, rows, chains, conjugate, sums);
}
void sum_chains(const std::complex<double>* x, const std::complex<double>* y, Index rows,
                Index chains, bool conjugate, std::complex<double>* sums) {
  HWY_DYNAMIC_DISPATCH(SumDouble)(x, y, rows, chains, conjugate, sums);
}

}  // namespace ambc
#endif
