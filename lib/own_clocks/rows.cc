#include "own_clocks/rows.h"

#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "own_clocks/rows.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc::own_clocks {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<float, kBlock> d;
using V = hn::Vec<decltype(d)>;
constexpr Index kLanes = hn::MaxLanes(d);

struct Pair {
  V re, im;
};

HWY_INLINE Pair Get(Row row, Index k) {
  return {hn::LoadU(d, row.re + k), hn::LoadU(d, row.im + k)};
}
HWY_INLINE void Put(Pair z, Row row, Index k) {
  hn::StoreU(z.re, d, row.re + k);
  hn::StoreU(z.im, d, row.im + k);
}
HWY_INLINE Pair Each(Sample z) { return {hn::Set(d, z.real()), hn::Set(d, z.imag())}; }
HWY_INLINE Pair Zeros() { return {hn::Zero(d), hn::Zero(d)}; }
HWY_INLINE Pair WithProduct(Pair sum, Pair a, Pair b) {
  return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
          hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}
HWY_INLINE double Sum(V v) { return hn::GetLane(hn::SumOfLanes(d, v)); }

Complex Inner(Row a, Row b, Index n) {
  Pair straight = Zeros(), crossed = Zeros();
  for (Index k = 0; k < n; k += kLanes) {
    const Pair p = Get(a, k), q = Get(b, k);
    straight = {hn::MulAdd(p.re, q.re, straight.re), hn::MulAdd(p.im, q.im, straight.im)};
    crossed = {hn::MulAdd(p.im, q.re, crossed.re), hn::MulAdd(p.re, q.im, crossed.im)};
  }
  return {Sum(hn::Add(straight.re, straight.im)), Sum(hn::Sub(crossed.re, crossed.im))};
}

void AddScaled(Row to, Sample gain, Row a, Index n) {
  const Pair by = Each(gain);
  for (Index k = 0; k < n; k += kLanes) Put(WithProduct(Get(to, k), by, Get(a, k)), to, k);
}

void Multiply(Row to, Sample gain, Row a, Row b, bool conjugate, Index n) {
  const Pair by = Each(gain);
  for (Index k = 0; k < n; k += kLanes) {
    Pair other = Get(b, k);
    if (conjugate) other.im = hn::Neg(other.im);
    Put(WithProduct(Zeros(), WithProduct(Zeros(), by, Get(a, k)), other), to, k);
  }
}

void Scale(Row to, Row a, const float* by, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    const Pair z = Get(a, k);
    const V factor = hn::LoadU(d, by + k);
    Put({hn::Mul(z.re, factor), hn::Mul(z.im, factor)}, to, k);
  }
}

void LessProduct(float* to, float gain, const float* a, const float* b, const float* c, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    const V first = hn::Mul(hn::Set(d, gain), hn::LoadU(d, a + k));
    hn::StoreU(hn::NegMulAdd(hn::LoadU(d, b + k), hn::LoadU(d, c + k), first), d, to + k);
  }
}

void Project(Rows& to, float* along, Rows& error, Rows& away, Index antennas, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    V sum = hn::Zero(d);
    for (Index i = 0; i < 2 * antennas; ++i)
      sum = hn::MulAdd(hn::LoadU(d, away.part(i) + k), hn::LoadU(d, error.part(i) + k), sum);
    hn::StoreU(sum, d, along + k);
    for (Index i = 0; i < 2 * antennas; ++i) {
      const V own = hn::LoadU(d, error.part(i) + k);
      hn::StoreU(hn::NegMulAdd(hn::LoadU(d, away.part(i) + k), sum, own), d, to.part(i) + k);
    }
  }
}

void AddCorrelations(float* to, Row sums, const std::vector<Index>& edges,
                     const std::vector<Sample>& gains, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    Pair sum = Zeros(), other = Zeros();  // two chains of additions overlap in time
    for (std::size_t e = 0; e < edges.size(); ++e) {
      const Pair next = WithProduct(other, Each(gains[e]), Get(sums, edges[e] + k));
      other = sum, sum = next;
    }
    const V re = hn::Add(sum.re, other.re), im = hn::Add(sum.im, other.im);
    hn::StoreU(hn::MulAdd(re, re, hn::MulAdd(im, im, hn::LoadU(d, to + k))), d, to + k);
  }
}

void BestLikelihoods(float* to, Row sums, const float* energies, const std::vector<Index>& edges,
                     const std::vector<Choices>& choices, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    V total = hn::Zero(d);
    for (std::size_t i = 0; i < choices.size(); ++i) {
      const Index first = edges[i] + k, stop = edges[i + 1] + k;
      const Pair before = Get(sums, first), after = Get(sums, stop);
      const V re = hn::Sub(after.re, before.re), im = hn::Sub(after.im, before.im);
      const V energy = hn::Sub(hn::LoadU(d, energies + stop), hn::LoadU(d, energies + first));
      V best = hn::Set(d, std::numeric_limits<float>::lowest());
      for (Index c = 0; c < choices[i].count; ++c) {
        const Sample point(choices[i].points[c]);
        const Pair twice = Each(2.0f * point);
        const V cost = hn::Mul(hn::Set(d, -std::norm(point)), energy);
        best = hn::Max(best, hn::MulAdd(twice.re, re, hn::MulAdd(twice.im, im, cost)));
      }
      total = hn::Add(total, best);
    }
    hn::StoreU(total, d, to + k);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::own_clocks
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::own_clocks {

HWY_EXPORT(Inner);
HWY_EXPORT(AddScaled);
HWY_EXPORT(Multiply);
HWY_EXPORT(Scale);
HWY_EXPORT(LessProduct);
HWY_EXPORT(Project);
HWY_EXPORT(AddCorrelations);
HWY_EXPORT(BestLikelihoods);

Complex inner(Row a, Row b, Index n) { return HWY_DYNAMIC_DISPATCH(Inner)(a, b, n); }

void add_scaled(Row to, Complex gain, Row a, Index n) {
  HWY_DYNAMIC_DISPATCH(AddScaled)(to, Sample(gain), a, n);
}

void combine(Row to, const std::vector<Complex>& gains, Rows& from, Index n) {
  std::fill_n(to.re, n, 0.0f);
  std::fill_n(to.im, n, 0.0f);
  for (std::size_t i = 0; i < gains.size(); ++i) add_scaled(to, gains[i], from[i], n);
}

void multiply(Row to, Complex gain, Row a, Row b, bool conjugate, Index n) {
  HWY_DYNAMIC_DISPATCH(Multiply)(to, Sample(gain), a, b, conjugate, n);
}

void scale(Row to, Row a, const float* by, Index n) { HWY_DYNAMIC_DISPATCH(Scale)(to, a, by, n); }

void less_product(float* to, float gain, const float* a, const float* b, const float* c, Index n) {
  HWY_DYNAMIC_DISPATCH(LessProduct)(to, gain, a, b, c, n);
}

void project(Rows& to, float* along, Rows& error, Rows& away, Index antennas, Index n) {
  HWY_DYNAMIC_DISPATCH(Project)(to, along, error, away, antennas, n);
}

void add_correlations(float* to, Row sums, const std::vector<Index>& edges,
                      const std::vector<Sample>& gains, Index n) {
  HWY_DYNAMIC_DISPATCH(AddCorrelations)(to, sums, edges, gains, n);
}

void best_likelihoods(float* to, Row sums, const float* energies, const std::vector<Index>& edges,
                      const std::vector<Choices>& choices, Index n) {
  HWY_DYNAMIC_DISPATCH(BestLikelihoods)(to, sums, energies, edges, choices, n);
}

}  // namespace ambc::own_clocks
#endif
