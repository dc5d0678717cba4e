#include "estimation/sums.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimation/sums.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "estimation/inner-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Some slots of a chunk. kHalf, unless 0, is the padded width, known when compiling.
template <Index kHalf>
struct Chosen {
  Index half() const { return kHalf ? kHalf : padded(width); }

  const float* rows[kChunk];
  const float* weights[kChunk];  // of the first moment
  Index count, width;
};
constexpr Index kMomentStep = kLuProducts * kChunk;

// A tile of sums for kMoments moments from `moment` on, and for two features of a slot, which share
// the loads of the weights. With kByLu the features are one vector of the row, and the weights are
// those for Re s and for Im s. Else they are that vector times parts `part` and `part + 1` of r.
template <int kMoments, bool kByLu, class D, Index kHalf>
HWY_NOINLINE void AddTile(D d, const Chosen<kHalf>& slots, Index moment, Index part, Index column,
                          Table<float>& products) {
  const Index half = slots.half(), stride = 2 * half, step = (half + 2) * stride;
  float* const to = products[0] + moment * step + part * stride + column;
  hn::Vec<D> sum[kMoments][2];
  AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
    AMBC_UNROLL for (int j = 0; j < 2; ++j) sum[m][j] = hn::Load(d, to + m * step + j * stride);
  }
  for (Index i = 0; i < slots.count; ++i) {
    const float *const row = slots.rows[i], *const weight = slots.weights[i] + moment * kMomentStep;
    hn::Vec<D> feature[2];
    AMBC_UNROLL for (int j = 0; j < 2; ++j) {
      feature[j] = hn::Load(d, row + column);
      if (!kByLu) feature[j] = hn::Mul(feature[j], hn::Set(d, row[part + j]));
    }
    AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
      AMBC_UNROLL for (int j = 0; j < 2; ++j) {
        const auto by = hn::Set(d, weight[m * kMomentStep + (kByLu ? 1 + j : 0) * kChunk]);
        sum[m][j] = hn::MulAdd(by, feature[j], sum[m][j]);
      }
    }
  }
  AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
    AMBC_UNROLL for (int j = 0; j < 2; ++j) hn::Store(sum[m][j], d, to + m * step + j * stride);
  }
}

// Adds the weighted products of each part of r and s with the first `columns` of a row, for the
// moments from `first` up to `stop`.
template <int kMoments, class D, Index kHalf>
HWY_INLINE void AddMoments(D d, const Chosen<kHalf>& slots, Index first, Index stop, Index columns,
                           Table<float>& products) {
  for (; first + kMoments <= stop; first += kMoments) {
    for (Index column = 0; column < columns; column += hn::Lanes(d)) {
      for (Index part = 0; part < slots.width; part += 2)
        AddTile<kMoments, false>(d, slots, first, part, column, products);
      AddTile<kMoments, true>(d, slots, first, slots.half(), column, products);
    }
  }
  if constexpr (kMoments > 1) {
    constexpr int kFewer = kMoments == 6 ? 5 : (kMoments + 1) / 2;
    if (first < stop) AddMoments<kFewer>(d, slots, first, stop, columns, products);
  }
}

// The first `sure` places count only in the products of s with itself.
template <Index kHalf>
void AddChunkWith(const Layout& layout, const Slots& slots, const Chunk& chunk,
                  const std::uint8_t* places, Index sure, Index count, MomentSums<float>& sums) {
  const hn::CappedTag<float, kMaxLanes> d;
  Chosen<kHalf> some;
  some.count = count - sure, some.width = layout.width;
  const Index half = some.half();
  HWY_ALIGN float chosen[kChunk] = {};
  for (Index i = 0; i < count; ++i) chosen[places[i]] = 1;
  for (Index i = 0; i < some.count; ++i) {
    some.rows[i] = slots.rows[chunk.slot[places[sure + i]]];
    some.weights[i] = chunk.moments[0] + places[sure + i];
  }
  // The first moments are the terms themselves. B has no products of two, so those need no y.
  const Index terms = layout.data_terms.size(), moments = layout.moments.size();
  if (some.count) {
    AddMoments<6>(d, some, 0, terms, 2 * half, sums.products);
    AddMoments<6>(hn::CappedTag<float, kRowMultiple>(), some, terms, moments, half, sums.products);
  }
  // The products of s with itself stay in their lanes until they are spread, which is rarer.
  for (Index i = 0, end = chunk.count; i < moments; ++i) {
    const float* const weights = chunk.moments[i * kLuProducts + 3];
    float* const lu = sums.lu[3 * i];
    hn::Vec<decltype(d)> sum[3];
    for (Index k = 0; k < 3; ++k) sum[k] = hn::Load(d, lu + k * kMaxLanes);
    for (Index at = 0; at < end; at += hn::Lanes(d)) {
      const auto is_chosen = hn::Load(d, chosen + at);
      for (Index k = 0; k < 3; ++k)
        sum[k] = hn::MulAdd(is_chosen, hn::Load(d, weights + k * kChunk + at), sum[k]);
    }
    for (Index k = 0; k < 3; ++k) hn::Store(sum[k], d, lu + k * kMaxLanes);
  }
}

void AddChunk(const Layout& layout, const Slots& slots, const Chunk& chunk,
              const std::uint8_t* places, Index sure, Index count, MomentSums<float>& sums) {
  const auto add = layout.width <= 8 ? AddChunkWith<8> : AddChunkWith<0>;
  add(layout, slots, chunk, places, sure, count, sums);
}

// Sets the products of the slots that are sure of one state.
HWY_INLINE void SumState(const SureSlots& sure, Index state, Index half, float* to) {
  using inner::d;
  for (Index column = 0, stride = 2 * half; column < stride; column += hn::Lanes(d)) {
    for (Index top = 0; top < half; top += kRowMultiple) {
      inner::V sum[kRowMultiple], by_re = hn::Zero(d), by_im = by_re;
      for (inner::V& s : sum) s = hn::Zero(d);
      for (const SureSlots::Slot* slot = sure.last[state]; slot; slot = slot->before) {
        const inner::V row = hn::Load(d, slot->row + column);
        for (Index j = 0; j < kRowMultiple; ++j)
          sum[j] = hn::MulAdd(hn::Set(d, slot->row[top + j]), row, sum[j]);
        by_re = hn::MulAdd(hn::Set(d, slot->re), row, by_re);
        by_im = hn::MulAdd(hn::Set(d, slot->im), row, by_im);
      }
      for (Index j = 0; j < kRowMultiple; ++j)
        hn::Store(sum[j], d, to + (top + j) * stride + column);
      hn::Store(by_re, d, to + half * stride + column);
      hn::Store(by_im, d, to + (half + 1) * stride + column);
    }
  }
}

// Adds the sure slots to the moments' sums: first by state, and then the states by their signs.
template <class Tags>
void FoldWith(const Layout& layout, SureSlots& sure, Table<float>& products) {
  using inner::d;
  const Index size = sure.products.stride();
  for (Index state = 0; state < Tags::kStates; ++state)
    SumState(sure, state, padded(layout.width), sure.products[state]);
  const float* const from = sure.products[0];
  for (Index at = 0; at < size; at += hn::Lanes(d)) {
    inner::V sums[Tags::kStates], moment[Tags::kTerms + 1][Tags::kTerms + 1];
    AMBC_UNROLL for (int i = 0; i < Tags::kStates; ++i) sums[i] = hn::Load(d, from + i * size + at);
    Tags::Moments(sums, moment);
    float* to = products[0] + at;
    for (const Layout::Moment& m : layout.moments) {
      hn::Store(hn::Add(hn::Load(d, to), moment[m.inner_a][m.inner_b]), d, to);
      to += size;
    }
  }
}

void Fold(const Layout& layout, SureSlots& sure, Table<float>& products) {
  constexpr decltype(&Fold) kByInner[] = {FoldWith<inner::Bits<1>>, FoldWith<inner::Bits<2>>,
                                          FoldWith<inner::Bits<3>>, FoldWith<inner::Bits<4>>,
                                          FoldWith<inner::Psk8>};
  kByInner[static_cast<int>(layout.inner)](layout, sure, products);
}

template <class D>
HWY_INLINE hn::Vec<D> LoadSum(D d, const double* a, const double* b) {
  return hn::Add(hn::LoadU(d, a), hn::LoadU(d, b));
}
template <class D>
HWY_INLINE hn::Vec<D> LoadSum(D d, const float* a, const float* b) {
  const hn::Rebind<float, D> narrow;
  return hn::PromoteTo(d, hn::Add(hn::LoadU(narrow, a), hn::LoadU(narrow, b)));
}

// to = a + b + c for `count` values, and `twin` too. kCount, unless 0, is that count, known when
// compiling.
template <Index kCount, typename T>
HWY_INLINE void AddThree(const T* a, const T* b, const double* c, Index count, double* to,
                         double* twin) {
  const hn::CappedTag<double, kCount ? kCount : 2> d;  // counts are even
  for (Index i = 0; i < (kCount ? kCount : count); i += hn::Lanes(d)) {
    const auto sum = hn::Add(LoadSum(d, a + i, b + i), hn::LoadU(d, c + i));
    hn::StoreU(sum, d, to + i), hn::StoreU(sum, d, twin + i);
  }
}

// `lu` is working memory. `base` and `total` may be the same.
template <Index kWidth, typename T>
HWY_INLINE void SpreadWith(const Layout& layout, const MomentSums<T>& one,
                           const MomentSums<T>& other, double* lu, const Equations& base,
                           Equations& total) {
  const hn::CappedTag<double, kRowMultiple> d;
  for (Index i = 0; i < one.lu.rows(); ++i) {
    auto sum = hn::Zero(d);
    for (Index at = 0; at < kMaxLanes; at += hn::Lanes(d))
      sum = hn::Add(sum, LoadSum(d, one.lu[i] + at, other.lu[i] + at));
    lu[i] = hn::GetLane(hn::SumOfLanes(d, sum));
  }
  const Index count = layout.data_terms.size(), width = kWidth ? kWidth : layout.width;
  const Index half = padded(width), stride = total.gram.stride();
  const double *const gram = base.gram[0], *const cross = base.cross[0];
  double *const new_gram = total.gram[0], *const new_cross = total.cross[0];
  for (Index a = 0; a < count; ++a) {
    const Index ap_a = layout.ap_row(layout.data_terms[a]),
                lu_a = layout.lu_row(layout.data_terms[a]);
    for (Index b = 0; b <= a; ++b) {  // the block of two terms is the same in either order
      const Index ap_b = layout.ap_row(layout.data_terms[b]),
                  lu_b = layout.lu_row(layout.data_terms[b]);
      const Index moment = layout.moment_of[a * count + b];
      const T* const p = one.products[moment * (half + 2)];
      const T* const q = other.products[moment * (half + 2)];
      const auto spread_row = [&](Index from, Index row_a, Index row_b) HWY_ATTR {
        const Index at = from * 2 * half, to = row_a * stride + ap_b;
        AddThree<kWidth>(p + at, q + at, gram + to, width, new_gram + to,
                         new_gram + row_b * stride + ap_a);
        if (b != 0) return;
        double* const row = new_cross + row_a * half;
        AddThree<kWidth>(p + at + half, q + at + half, cross + row_a * half, width, row, row);
      };
      for (Index i = 0; i < width; ++i) spread_row(i, ap_a + i, ap_b + i);
      for (Index i = 0; i < 2; ++i) {
        spread_row(half + i, lu_a + i, lu_b + i);
        const Index to = (lu_a + i) * stride + lu_b, twin = (lu_b + i) * stride + lu_a;
        for (Index j = 0; j < 2; ++j)
          new_gram[twin + j] = new_gram[to + j] = gram[to + j] + lu[3 * moment + i + j];
      }
    }
  }
  // The LU's rows become its columns.
  for (Index column = layout.lu_row(0), rows = column; column < layout.columns; column += 2) {
    const double *const re = new_gram + column * stride, *const im = re + stride;
    for (Index row = 0; row < rows; row += 2) {
      double* const to = new_gram + row * stride + column;
#if HWY_TARGET == HWY_SCALAR
      to[0] = re[row], to[1] = im[row], to[stride] = re[row + 1], to[stride + 1] = im[row + 1];
#else
      const hn::FixedTag<double, 2> d2;
      const auto by_re = hn::Load(d2, re + row), by_im = hn::Load(d2, im + row);
      hn::Store(hn::InterleaveLower(d2, by_re, by_im), d2, to);
      hn::Store(hn::InterleaveUpper(d2, by_re, by_im), d2, to + stride);
#endif
    }
  }
}

void SpreadRecent(const Layout& layout, const MomentSums<float>& one,
                  const MomentSums<float>& other, double* lu, const Equations& base,
                  Equations& total) {
  if (layout.width == 8) return SpreadWith<8>(layout, one, other, lu, base, total);
  SpreadWith<0>(layout, one, other, lu, base, total);
}

void SpreadOlder(const Layout& layout, const MomentSums<double>& one,
                 const MomentSums<double>& other, double* lu, Equations& total) {
  SpreadWith<0>(layout, one, other, lu, total, total);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace {

constexpr Index kMostRecent = 512;  // slots
// A slot whose best hypothesis leads by this many bits is sure. The E-step drops such weights too.
constexpr float kSure = 16;
constexpr Index kFewestSure = 16;  // slots that repay a fold

void add_to(const Table<float>& from, Matrix& to) {
  for (Index i = 0; i < from.rows() * from.stride(); ++i) to[0][i] += from[0][i];
}

}  // namespace

HWY_EXPORT(AddChunk);
HWY_EXPORT(Fold);
HWY_EXPORT(SpreadRecent);
HWY_EXPORT(SpreadOlder);

SureSlots::SureSlots(const Layout& layout)
    : products(layout.outer_count == 1 ? 1 << layout.inner_bits : 0,
               (padded(layout.width) + 2) * 2 * padded(layout.width)) {
  if (products.rows()) slots.reserve(kMostRecent);
}

void SureSlots::clear() {
  slots.clear();
  std::fill(std::begin(last), std::end(last), nullptr);
}

Sums::Sums(const Layout& layout)
    : layout_(layout),
      sure_(layout),
      recent_(layout),
      older_(layout),
      lu_totals_(recent_.lu.rows()) {}

void Sums::clear() {
  sure_.clear();
  recent_.clear();
  if (has_older_) older_.clear();
  recent_count_ = 0, has_older_ = false;
}

void Sums::add(const Slots& slots, const Chunk& chunk, const std::uint8_t* places, Index count) {
  if (count == 0) return;
  if (recent_count_ + count > kMostRecent) {
    fold();
    add_to(recent_.products, older_.products), add_to(recent_.lu, older_.lu);
    recent_.clear();
    recent_count_ = 0, has_older_ = true;
  }
  std::uint8_t sorted[kChunk];
  Index sure = 0;
  for (Index i = 0, last = count - 1; sure_.products.rows() && i < count; ++i) {
    const bool is_sure = chunk.lead[places[i]] > kSure;
    sorted[sure] = sorted[last] = places[i];
    sure += is_sure, last -= !is_sure;
  }
  if (sure_.slots.empty() && sure < kFewestSure) sure = 0;
  for (Index i = 0; i < sure; ++i) {
    const Index place = sorted[i];
    const SureSlots::Slot*& last = sure_.last[chunk.best[place] & (sure_.products.rows() - 1)];
    sure_.slots.push_back(
        {slots.rows[chunk.slot[place]], chunk.moments[1][place], chunk.moments[2][place], last});
    last = &sure_.slots.back();
  }
  HWY_DYNAMIC_DISPATCH(AddChunk)(layout_, slots, chunk, sure ? sorted : places, sure, count,
                                 recent_);
  recent_count_ += count;
}

void Sums::fold() {
  if (sure_.slots.empty()) return;
  HWY_DYNAMIC_DISPATCH(Fold)(layout_, sure_, recent_.products);
  sure_.clear();
}

void Sums::spread(Sums& other, const Equations& base, Equations& total) {
  fold(), other.fold();
  double* const lu = lu_totals_.data();
  HWY_DYNAMIC_DISPATCH(SpreadRecent)(layout_, recent_, other.recent_, lu, base, total);
  if (has_older_ || other.has_older_)
    HWY_DYNAMIC_DISPATCH(SpreadOlder)(layout_, older_, other.older_, lu, total);
}

}  // namespace ambc
#endif
