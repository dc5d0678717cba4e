#include "own_clocks/rows.h"

#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "own_clocks/rows.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "common/moves-inl.h"
#include "own_clocks/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::own_clocks {
namespace HWY_NAMESPACE {
using namespace ambc::HWY_NAMESPACE;

void InnerProducts(Row a, Rows& b, Index first, Index count, Complex* sums, Index n) {
  SumProducts({a.re, a.im - a.re}, {b[first].re, b.step()}, count, n, sums);
}

template <Index kCount>
void CombineSome(Row to, const Sample* gains, Rows& from, Index first, bool add, Index n) {
  Row rows[kCount];
  C by[kCount];
  for (Index j = 0; j < kCount; ++j) rows[j] = from[first + j], by[j] = Each(gains[first + j]);
  for (Index k = 0; k < n; k += kLanes) {
    C sum = add ? Get(to, k) : Nothing();
    for (Index j = 0; j < kCount; ++j) sum = Plus(sum, by[j], Get(rows[j], k));
    Put(sum, to, k);
  }
}

void Combine(Row to, const Sample* gains, Index count, Rows& from, bool add, Index n) {
  for (Index j = 0; j + 1 < count; j += 2) CombineSome<2>(to, gains, from, j, add || j, n);
  if (count % 2) CombineSome<1>(to, gains, from, count - 1, add || count > 1, n);
}

void Multiply(Row to, Sample gain, Row a, Row b, bool conjugate, Index n) {
  const C by = Each(gain);
  for (Index k = 0; k < n; k += kLanes) {
    C other = Get(b, k);
    if (conjugate) other.im = hn::Neg(other.im);
    Put(Plus(Nothing(), Plus(Nothing(), by, Get(a, k)), other), to, k);
  }
}

void Scale(Row to, Row a, const float* by, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    const C z = Get(a, k);
    const V factor = hn::LoadU(d, by + k);
    Put({hn::Mul(z.re, factor), hn::Mul(z.im, factor)}, to, k);
  }
}

void AddScaled(Row to, Row a, const float* by, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    const C z = Get(a, k), sum = Get(to, k);
    const V factor = hn::LoadU(d, by + k);
    Put({hn::MulAdd(z.re, factor, sum.re), hn::MulAdd(z.im, factor, sum.im)}, to, k);
  }
}

void LessProduct(float* to, float gain, const float* a, const float* b, const float* c, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    const V first = hn::Mul(hn::Set(d, gain), hn::LoadU(d, a + k));
    hn::StoreU(hn::NegMulAdd(hn::LoadU(d, b + k), hn::LoadU(d, c + k), first), d, to + k);
  }
}

// Calls `visit` with the number of antennas: known when compiling for the usual ones, so that the
// loops over them unroll and their rows stay in registers.
template <typename Visit>
HWY_INLINE void WithAntennas(Index antennas, const Visit& visit) {
  if (antennas == 2) return visit(std::integral_constant<Index, 2>());
  if (antennas == 4) return visit(std::integral_constant<Index, 4>());
  visit(antennas);
}

void Project(Rows& to, float* along, Rows& error, Rows& away, Index count, Index n) {
  const Index step = error.step();
  const float *const errors = error.part(0), *const aways = away.part(0);
  float* const out = to.part(0);
  WithAntennas(count, [=](auto antennas) HWY_ATTR {
    for (Index k = 0; k < n; k += kLanes) {
      V sum = hn::Zero(d);
      for (Index i = 0, at = k; i < 2 * antennas; ++i, at += step)
        sum = hn::MulAdd(hn::LoadU(d, aways + at), hn::LoadU(d, errors + at), sum);
      if (along) hn::StoreU(sum, d, along + k);
      for (Index i = 0, at = k; i < 2 * antennas; ++i, at += step)
        hn::StoreU(hn::NegMulAdd(hn::LoadU(d, aways + at), sum, hn::LoadU(d, errors + at)), d,
                   out + at);
    }
  });
}

// For kCount antennas from `first` on. The last of all also renews the signal.
template <Index kCount>
HWY_INLINE void ReplaceAt(Rows& error, const Sample* before, const Sample* after, Index first,
                          bool last, Row signal, Row lit, Row wave, Index n) {
  Row rows[kCount];
  C back[kCount], out[kCount];
  for (Index i = 0; i < kCount; ++i)
    rows[i] = error[first + i], back[i] = Each(before[first + i]), out[i] = Each(-after[first + i]);
  for (Index k = 0; k < n; k += kLanes) {
    const C old = Get(signal, k), fresh = Times(Get(lit, k), Get(wave, k));
    for (Index i = 0; i < kCount; ++i)
      Put(Plus(Plus(Get(rows[i], k), back[i], old), out[i], fresh), rows[i], k);
    if (last) Put(fresh, signal, k);
  }
}

void ReplaceSignal(Rows& error, const Sample* before, const Sample* after, Index antennas,
                   Row signal, Row lit, Row wave, Index n) {
  for (Index i = 0; i + 1 < antennas; i += 2)
    ReplaceAt<2>(error, before, after, i, i + 2 == antennas, signal, lit, wave, n);
  if (antennas % 2) ReplaceAt<1>(error, before, after, antennas - 1, true, signal, lit, wave, n);
}

void Match(Row matched, Row turned, float* energy, const Sample* way, Index count, Row lit,
           Rows& error, Rows& away, Index n) {
  const Index step = error.step();
  const Row errors = error[0], aways = away[0];
  WithAntennas(count, [=](auto antennas) HWY_ATTR {
    for (Index k = 0; k < n; k += kLanes) {
      C p = Nothing(), a = Nothing();
      V along = hn::Zero(d);
      for (Index i = 0, at = k; i < antennas; ++i, at += 2 * step) {
        const C by = Each(way[i]), left = Get(errors, at), aside = Get(aways, at);
        p = PlusConj(p, left, by), a = PlusConj(a, aside, by);
        along = PlusInner(along, aside, left);
      }
      const C own = Get(lit, k);
      Put(PlusConj(Nothing(), Minus(p, a, along), own), matched, k);
      Put(a = PlusConj(Nothing(), a, own), turned, k);
      hn::StoreU(hn::MulAdd(hn::Set(d, -0.5f), Power(a), Power(own)), d, energy + k);
    }
  });
}

void Oscillate(Row to, const float* root, double cycles, Index n) {
  float parts[2][kBlock];
  const Row within{parts[0], parts[1]};
  const Complex step = std::polar(1.0, 2 * kPi * cycles);
  Complex stride = 1, turn = 1;
  for (Index k = 0; k < kBlock; ++k, stride *= step) within.set(k, Sample(stride));
  for (Index first = 0; first < n; first += kBlock, turn *= stride) {
    for (Index k = 0; k < kBlock; k += kLanes) {
      const C z = Times(Each(Sample(turn)), Get(within, k));
      Put(Scaled(z, hn::LoadU(d, root + first + k)), to, first + k);
    }
  }
}

// Adds the squared sums at kBlock places in each of kBlocks blocks, which lie `step` apart.
template <Index kBlocks>
HWY_INLINE V AddMovingPower(V power, const float* row, Index sps, Index step) {
  for (Index k = 0; k < kBlock; k += kLanes) {
    V sums[kBlocks];
    AMBC_UNROLL for (Index b = 0; b < kBlocks; ++b) sums[b] = hn::LoadU(d, row + b * step + k);
    for (Index i = k + 1; i < k + sps; ++i) {
      AMBC_UNROLL for (Index b = 0; b < kBlocks; ++b) sums[b] =
          hn::Add(sums[b], hn::LoadU(d, row + b * step + i));
    }
    AMBC_UNROLL for (const V& sum : sums) power = hn::MulAdd(sum, sum, power);
  }
  return power;
}

double MovingPower(const float* row, Index sps, Index first, Index stop) {
  constexpr Index kAtOnce = 6;  // so many chains of additions overlap in time
  const Index step = std::max(kBlock, sps), spare = stop - first - (kBlock + sps - 1);
  if (spare < 0) return 0;
  const Index count = spare / step + 1;
  V power = hn::Zero(d);
  Index done = 0;
  for (; done + kAtOnce <= count; done += kAtOnce)
    power = AddMovingPower<kAtOnce>(power, row + first + done * step, sps, step);
  for (; done < count; ++done)
    power = AddMovingPower<1>(power, row + first + done * step, sps, step);
  return Total(power) / (count * kBlock);
}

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

template <Index kVectors>
HWY_INLINE void SomeCorrelations(float* to, Row sums, const std::vector<Index>& edges,
                                 const std::vector<Sample>& gains, Index first) {
  C totals[kVectors];
  for (C& total : totals) total = Nothing();
  for (std::size_t e = 0; e < edges.size(); ++e) {
    const C by = Each(gains[e]);
    for (Index v = 0; v < kVectors; ++v)
      totals[v] = Plus(totals[v], by, Get(sums, edges[e] + first + v * kLanes));
  }
  for (Index v = 0, k = first; v < kVectors; ++v, k += kLanes)
    hn::StoreU(hn::Add(Power(totals[v]), hn::LoadU(d, to + k)), d, to + k);
}

void AddCorrelations(float* to, Row sums, const std::vector<Index>& edges,
                     const std::vector<Sample>& gains, Index n) {
  constexpr Index kAtOnce = 5;  // so many chains of additions overlap in time
  Index k = 0;
  for (; k + kAtOnce * kLanes <= n; k += kAtOnce * kLanes)
    SomeCorrelations<kAtOnce>(to, sums, edges, gains, k);
  for (; k < n; k += kLanes) SomeCorrelations<1>(to, sums, edges, gains, k);
}

void BestLikelihoods(float* to, Row sums, const float* energies, const std::vector<Index>& edges,
                     const std::vector<Choices>& choices, Index n) {
  for (Index k = 0; k < n; k += kLanes) {
    V total = hn::Zero(d);
    for (std::size_t i = 0; i < choices.size(); ++i) {
      const Index first = edges[i] + k, stop = edges[i + 1] + k;
      const C before = Get(sums, first), after = Get(sums, stop);
      const V re = hn::Sub(after.re, before.re), im = hn::Sub(after.im, before.im);
      const V energy = hn::Sub(hn::LoadU(d, energies + stop), hn::LoadU(d, energies + first));
      V best = hn::Set(d, std::numeric_limits<float>::lowest());
      for (Index c = 0; c < choices[i].count; ++c) {
        const Sample point = choices[i].points[c];
        const C twice = Each(2.0f * point);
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

HWY_EXPORT(InnerProducts);
HWY_EXPORT(Combine);
HWY_EXPORT(AddScaled);
HWY_EXPORT(ReplaceSignal);
HWY_EXPORT(Match);
HWY_EXPORT(Oscillate);
HWY_EXPORT(MovingPower);
HWY_EXPORT(SumSpans);
HWY_EXPORT(Multiply);
HWY_EXPORT(Scale);
HWY_EXPORT(LessProduct);
HWY_EXPORT(Project);
HWY_EXPORT(AddCorrelations);
HWY_EXPORT(BestLikelihoods);

void Spans::set_edges(const double* edges, Index count) {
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

void inner_products(Row a, Rows& b, Index first, Index count, Complex* sums, Index n) {
  HWY_DYNAMIC_DISPATCH(InnerProducts)(a, b, first, count, sums, n);
}

void combine(Row to, const std::vector<Sample>& gains, Rows& from, bool add, Index n) {
  HWY_DYNAMIC_DISPATCH(Combine)(to, gains.data(), gains.size(), from, add, n);
}

void add_scaled(Row to, Row a, const float* by, Index n) {
  HWY_DYNAMIC_DISPATCH(AddScaled)(to, a, by, n);
}

void replace_signal(Rows& error, const std::vector<Sample>& before,
                    const std::vector<Sample>& after, Row signal, Row lit, Row wave, Index n) {
  HWY_DYNAMIC_DISPATCH(ReplaceSignal)
  (error, before.data(), after.data(), after.size(), signal, lit, wave, n);
}

void match(Row matched, Row turned, float* energy, const std::vector<Sample>& way, Row lit,
           Rows& error, Rows& away, Index n) {
  HWY_DYNAMIC_DISPATCH(Match)(matched, turned, energy, way.data(), way.size(), lit, error, away, n);
}

void oscillate(Row to, const float* root, double cycles, Index n) {
  HWY_DYNAMIC_DISPATCH(Oscillate)(to, root, cycles, n);
}

double moving_power(const float* row, Index sps, Index first, Index stop) {
  return HWY_DYNAMIC_DISPATCH(MovingPower)(row, sps, first, stop);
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
