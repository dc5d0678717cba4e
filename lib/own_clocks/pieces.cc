#include "own_clocks/pieces.h"

#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "own_clocks/pieces.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "own_clocks/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::own_clocks {
namespace HWY_NAMESPACE {

constexpr hn::RebindToSigned<decltype(d)> di;

// Which of the states from `first` on have the bit set.
HWY_INLINE auto Ones(Index first, int bit) {
  const auto states = hn::Add(hn::Iota(di, 0), hn::Set(di, static_cast<std::int32_t>(first)));
  return hn::RebindMask(d, hn::TestBit(states, hn::Set(di, 1 << bit)));
}

// Two vectors of states at a time, where there are so many.
template <Index kVectors>
void Metrics(Pieces& p, Index count) {
  const Index terms = p.terms, stride = p.stride(), states = p.states;
  const float* const features = p.features.data();
  for (Index piece = 0; piece < count; piece += kPiecesAtOnce) {
    const float* coefficients = &p.coefficients[piece * stride];
    float* const to = &p.metrics[piece * states];
    for (Index s = 0; s < states; s += kVectors * kLanes) {
      V sums[kPiecesAtOnce][kVectors];
      for (auto& row : sums)
        for (V& sum : row) sum = hn::Zero(d);
      for (Index t = 0; t < terms; ++t) {
        V feature[kVectors];
        for (Index v = 0; v < kVectors; ++v)
          feature[v] = hn::LoadU(d, features + t * states + s + v * kLanes);
        for (Index i = 0; i < kPiecesAtOnce; ++i) {
          const V by = hn::Set(d, coefficients[i * stride + t]);
          for (Index v = 0; v < kVectors; ++v) sums[i][v] = hn::MulAdd(by, feature[v], sums[i][v]);
        }
      }
      for (Index i = 0; i < kPiecesAtOnce; ++i)
        for (Index v = 0; v < kVectors; ++v)
          hn::StoreU(sums[i][v], d, to + i * states + s + v * kLanes);
    }
  }
}

// Gives each state the best metric of those that differ from it only in the changing label.
HWY_INLINE void Forget(const Change& change, float* metrics, Index states) {
  for (int bit = change.lowest_bit; bit < change.lowest_bit + change.bits; ++bit) {
    const Index step = Index{1} << bit;
    if (step < kLanes) {
      const auto partners = hn::IndicesFromVec(d, hn::Xor(hn::Iota(di, 0), hn::Set(di, 1 << bit)));
      for (Index s = 0; s < states; s += kLanes) {
        const V own = hn::LoadU(d, metrics + s);
        hn::StoreU(hn::Max(own, hn::TableLookupLanes(own, partners)), d, metrics + s);
      }
      continue;
    }
    for (Index half = 0; half < states / 2; half += kLanes) {
      const Index s = half + (half & -step);  // with a 0 put in at that bit
      const V best = hn::Max(hn::LoadU(d, metrics + s), hn::LoadU(d, metrics + s + step));
      hn::StoreU(best, d, metrics + s);
      hn::StoreU(best, d, metrics + s + step);
    }
  }
}

HWY_INLINE void AddPrior(const Change& change, float* metrics, Index states) {
  for (int b = 0; change.begins && b < change.bits; ++b) {
    const V llr = hn::Set(d, change.begins[b]);
    for (Index s = 0; s < states; s += kLanes) {
      const V cost = hn::IfThenElseZero(Ones(s, change.lowest_bit + change.bits - 1 - b), llr);
      hn::StoreU(hn::Sub(hn::LoadU(d, metrics + s), cost), d, metrics + s);
    }
  }
}

// Adds a piece's metrics, and keeps the sums near zero. They also go to `copy`.
HWY_INLINE void Advance(const float* piece, float* metrics, float* copy, Index states) {
  const V level = hn::Set(d, metrics[0]);
  for (Index s = 0; s < states; s += kLanes) {
    const V sum = hn::Add(hn::Sub(hn::LoadU(d, metrics + s), level), hn::LoadU(d, piece + s));
    hn::StoreU(sum, d, metrics + s);
    if (copy) hn::StoreU(sum, d, copy + s);
  }
}

HWY_INLINE void Judge(const Change& change, const float* before, const float* after, Index states) {
  const V none = hn::Set(d, std::numeric_limits<float>::lowest());
  const auto sum = [=](Index s) HWY_ATTR {
    return hn::Add(hn::LoadU(d, before + s), hn::LoadU(d, after + s));
  };
  for (int b = 0; change.ended && b < change.bits; ++b) {
    const int bit = change.lowest_bit + change.bits - 1 - b;
    const Index step = Index{1} << bit;
    V zero = none, one = none;
    if (step < kLanes) {
      for (Index s = 0; s < states; s += kLanes) zero = hn::Max(zero, sum(s));
      one = hn::IfThenElse(Ones(0, bit), zero, none),
      zero = hn::IfThenElse(Ones(0, bit), none, zero);
    } else {
      for (Index half = 0; half < states / 2; half += kLanes) {
        const Index s = half + (half & -step);
        zero = hn::Max(zero, sum(s)), one = hn::Max(one, sum(s + step));
      }
    }
    change.ended[b] = hn::GetLane(hn::MaxOfLanes(d, zero)) - hn::GetLane(hn::MaxOfLanes(d, one));
  }
}

// With a number of states that is known here, the short loops unroll. 0 takes any.
template <Index kStates>
void SearchOver(Pieces& p, float* HWY_RESTRICT metrics) {
  const Index count = p.changes.size(), states = kStates ? kStates : p.states;
  const float* const own = p.metrics.data();
  float* const forward = p.forward.data();
  for (Index piece = 0; piece < count; ++piece) {
    const Change change = p.changes[piece];
    Advance(own + piece * states, metrics, forward + piece * states, states);
    Forget(change, metrics, states);
    AddPrior(change, metrics, states);
  }
  std::fill_n(metrics, states, 0.0f);
  for (Index piece = count - 1; piece >= 0; --piece) {
    const Change change = p.changes[piece];
    AddPrior(change, metrics, states);
    Forget(change, metrics, states);
    Judge(change, forward + piece * states, metrics, states);
    Advance(own + piece * states, metrics, nullptr, states);
  }
}

void Search(Pieces& p, float* metrics) {
  (p.states > kLanes ? Metrics<2> : Metrics<1>)(p, p.changes.size());
  (p.states == 16 ? SearchOver<16> : p.states == 64 ? SearchOver<64> : SearchOver<0>)(p, metrics);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::own_clocks
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::own_clocks {

HWY_EXPORT(Search);

void Pieces::make_room() {
  const std::size_t count = (changes.size() + kPiecesAtOnce - 1) / kPiecesAtOnce * kPiecesAtOnce;
  coefficients.resize(std::max<std::size_t>(coefficients.size(), count * stride()));
  for (std::vector<float>* scratch : {&metrics, &forward})
    scratch->resize(std::max<std::size_t>(scratch->size(), count * states));
}

void search_pieces(Pieces& p) {
  Table<float> metrics(1, p.states);
  HWY_DYNAMIC_DISPATCH(Search)(p, metrics[0]);
}

}  // namespace ambc::own_clocks
#endif
