#include "paper/sums.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/sums.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/inner-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using inner::d;
using inner::V;
constexpr Index kLanes = hn::MaxLanes(d);

// The two sources of slots for AddTile. kHalf, unless 0, is the padded width, known when compiling.
template <Index kHalf>
struct Queued {
  static constexpr bool kLuSure = true;
  static constexpr Index kMomentStep = 1;
  Index half() const { return kHalf ? kHalf : padded(width); }
  const float* row(Index i) const { return entries + i * stride; }
  const float* weights(Index i) const { return row(i) + 2 * half() + 2; }

  const float* entries;
  Index stride, count, width;
};
template <Index kHalf>
struct InChunk {
  static constexpr bool kLuSure = false;
  static constexpr Index kMomentStep = kLuProducts * kChunk;
  Index half() const { return kHalf ? kHalf : padded(width); }
  const float* row(Index i) const { return rows[i]; }
  const float* weights(Index i) const { return firsts[i]; }

  const float *rows[kChunk], *firsts[kChunk];
  Index count, width;
};

// A tile of sums for kMoments moments from `moment` on, and for two features of a slot, which share
// the loads of the weights. The features are one vector of the row, times its values `part` and
// `part + 1`. With kByLu they are just that vector, and the weights are those for Re s and Im s.
template <int kMoments, bool kByLu, class D, class Source>
HWY_INLINE void AddTile(D tag, const Source& slots, Index moment, Index part, Index column,
                        float* to) {
  constexpr Index kStep = Source::kMomentStep;
  const Index stride = 2 * slots.half(), step = (slots.half() + 2) * stride;
  to += moment * step + column;
  hn::Vec<D> sum[kMoments][2];
  AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
    AMBC_UNROLL for (int j = 0; j < 2; ++j) sum[m][j] = hn::Load(tag, to + m * step + j * stride);
  }
  Index i = 0;
  do {
    const float *const row = slots.row(i), *const weight = slots.weights(i) + moment * kStep;
    hn::Vec<D> feature[2];
    AMBC_UNROLL for (int j = 0; j < 2; ++j) {
      feature[j] = hn::Load(tag, row + column);
      if (!kByLu) feature[j] = hn::Mul(feature[j], hn::Set(tag, row[part + j]));
    }
    AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
      AMBC_UNROLL for (int j = 0; j < 2; ++j) {
        const auto by = hn::Set(tag, weight[m * kStep + (kByLu ? 1 + j : 0) * kChunk]);
        sum[m][j] = hn::MulAdd(by, feature[j], sum[m][j]);
      }
    }
  } while (++i < slots.count);
  AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
    AMBC_UNROLL for (int j = 0; j < 2; ++j) hn::Store(sum[m][j], tag, to + m * step + j * stride);
  }
}

// Adds the weighted products of each part of r and s with the first `columns` of a row, for the
// moments from `first` up to `stop`.
template <int kMoments, class D, class Source>
HWY_NOINLINE void AddMoments(D tag, const Source& slots, Index first, Index stop, Index columns,
                             float* products) {
  const Index half = slots.half(), stride = 2 * half;
  for (; first + kMoments <= stop; first += kMoments) {
    for (Index column = 0; column < columns; column += hn::Lanes(tag)) {
      for (Index part = 0; part < slots.width; part += 2)
        AddTile<kMoments, false>(tag, slots, first, part, column, products + part * stride);
      AddTile<kMoments, !Source::kLuSure>(tag, slots, first, stride, column,
                                          products + half * stride);
    }
  }
  if constexpr (kMoments > 1) {
    constexpr int kFewer = kMoments == 6 ? 5 : (kMoments + 1) / 2;
    if (first < stop) AddMoments<kFewer>(tag, slots, first, stop, columns, products);
  }
}

#if HWY_MAX_BYTES >= 64
// Where a vector has room for r twice, a tile's features are r times two values each: those from
// `parts[j]` on in an entry, for the rows from `rows[j]` on.
template <int kMoments, int kFeatures>
HWY_INLINE void AddDoubleTile(const Queued<8>& slots, Index moment, const Index* parts,
                              const Index* rows, float* to) {
  constexpr Index kStride = 16, kStep = 10 * kStride;
  const hn::Half<decltype(d)> half;
  V sum[kMoments][kFeatures];
  AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
    AMBC_UNROLL for (int j = 0; j < kFeatures; ++j) sum[m][j] = hn::Zero(d);
  }
  for (Index i = 0; i < slots.count; ++i) {
    const float *const row = slots.row(i), *const weight = slots.weights(i) + moment;
    const V twice = hn::Combine(d, hn::Load(half, row), hn::Load(half, row));
    V feature[kFeatures];
    AMBC_UNROLL for (int j = 0; j < kFeatures; ++j) {
      const float* const two = row + parts[j];
      feature[j] = hn::Mul(twice, hn::Combine(d, hn::Set(half, two[1]), hn::Set(half, two[0])));
    }
    AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
      AMBC_UNROLL for (int j = 0; j < kFeatures; ++j) sum[m][j] =
          hn::MulAdd(hn::Set(d, weight[m]), feature[j], sum[m][j]);
    }
  }
  AMBC_UNROLL for (int m = 0; m < kMoments; ++m) {
    AMBC_UNROLL for (int j = 0; j < kFeatures; ++j) {
      float *const low = to + (moment + m) * kStep + rows[j] * kStride, *const high = low + kStride;
      hn::Store(hn::Add(hn::Load(half, low), hn::LowerHalf(half, sum[m][j])), half, low);
      hn::Store(hn::Add(hn::Load(half, high), hn::UpperHalf(half, sum[m][j])), half, high);
    }
  }
}

// Adds products with r, six moments at a time. Returns the first moment that is left.
HWY_INLINE Index AddDoubled(const Queued<8>& slots, Index first, Index stop, float* products) {
  constexpr Index kParts[] = {16, 0, 2, 4, 6}, kRows[] = {8, 0, 2, 4, 6};  // s, then r
  for (; first + 6 <= stop; first += 6) {
    AddDoubleTile<6, 3>(slots, first, kParts, kRows, products);
    if (slots.width > 4) AddDoubleTile<6, 2>(slots, first, kParts + 3, kRows + 3, products);
  }
  return first;
}
#endif

// The first moments are the terms themselves. B has no products of two, so those need no y.
template <class Source>
HWY_INLINE void AddProducts(const Layout& layout, const Source& slots, Table<float>& products) {
  const Index terms = layout.data_terms.size(), moments = layout.moments.size();
  AddMoments<6>(d, slots, 0, terms, 2 * slots.half(), products[0]);
  Index first = terms;
#if HWY_MAX_BYTES >= 64
  if constexpr (std::is_same_v<Source, Queued<8>>)
    first = AddDoubled(slots, first, moments, products[0]);
#endif
  AddMoments<6>(hn::CappedTag<float, kRowMultiple>(), slots, first, moments, slots.half(),
                products[0]);
}

// Adds slots that are not sure of the LU's symbol.
template <Index kHalf>
HWY_INLINE void AddChunkWith(const Layout& layout, const Slots& slots, const Chunk& chunk,
                             Places places, MomentSums<float>& sums) {
  InChunk<kHalf> some;
  some.count = 0, some.width = layout.width;
  HWY_ALIGN float chosen[kChunk] = {};
  for_each_place(places, [&](Index i) {
    some.rows[some.count] = slots.rows[chunk.slot[i]];
    some.firsts[some.count++] = chunk.moments[0] + i;
    chosen[i] = 1;
  });
  AddProducts(layout, some, sums.products);
  for (Index m = 0; m < Index(layout.moments.size()); ++m) {
    for (Index k = 0; k < 3; ++k) {
      const float* const weights = chunk.moments[m * kLuProducts + 3 + k];
      V sum = hn::Zero(d);
      for (Index at = 0; at < kChunk; at += kLanes)
        sum = hn::MulAdd(hn::Load(d, chosen + at), hn::Load(d, weights + at), sum);
      sums.lu[k][m] += hn::GetLane(hn::SumOfLanes(d, sum));
    }
  }
}

void AddChunk(const Layout& layout, const Slots& slots, const Chunk& chunk, Places places,
              MomentSums<float>& sums) {
  if (layout.width <= 8) return AddChunkWith<8>(layout, slots, chunk, places, sums);
  AddChunkWith<0>(layout, slots, chunk, places, sums);
}

// kMoments and kHalf, unless 0, are known when compiling.
template <Index kMoments, Index kHalf>
HWY_INLINE void EnqueueWith(const Slots& slots, const Chunk& chunk, Places places, Queue& queue) {
  const Index moments = kMoments ? kMoments : chunk.moments.rows() / kLuProducts;
  const Index lu = kHalf ? 2 * kHalf : queue.lu, weights = lu + 2, stride = queue.entries.stride();
  const float *const rows = slots.rows[0], *const from = chunk.moments[0];
  float* to = queue.entries[queue.count];
  queue.count += count_places(places);
  for_each_place(places, [&](Index i) HWY_ATTR {
    const float* const row = rows + chunk.slot[i] * lu;
    for (Index at = 0; at < lu; at += kLanes) hn::Store(hn::Load(d, row + at), d, to + at);
    to[lu] = chunk.lu[0][i], to[lu + 1] = chunk.lu[1][i];
    for (Index m = 0; m < moments; ++m) to[weights + m] = from[m * kLuProducts * kChunk + i];
    to += stride;
  });
}

void Enqueue(const Slots& slots, const Chunk& chunk, Places places, Queue& queue) {
  if (chunk.moments.rows() == 11 * kLuProducts && queue.lu == 16)
    return EnqueueWith<11, 8>(slots, chunk, places, queue);
  EnqueueWith<0, 0>(slots, chunk, places, queue);
}

void AddQueue(const Layout& layout, const Queue& queue, MomentSums<float>& sums) {
  const Table<float>& entries = queue.entries;
  if (layout.width <= 8) {
    AddProducts(layout, Queued<8>{entries[0], entries.stride(), queue.count, layout.width},
                sums.products);
  } else {
    AddProducts(layout, Queued<0>{entries[0], entries.stride(), queue.count, layout.width},
                sums.products);
  }
  for (Index at = 0; at < Index(layout.moments.size()); at += kLanes) {
    V sum[3];
    for (Index k = 0; k < 3; ++k) sum[k] = hn::Load(d, sums.lu[k] + at);
    for (Index i = 0; i < queue.count; ++i) {
      const V re = hn::Set(d, entries[i][queue.lu]), im = hn::Set(d, entries[i][queue.lu + 1]);
      const V weights = hn::LoadU(d, entries[i] + queue.weights + at), by_re = hn::Mul(weights, re);
      sum[0] = hn::MulAdd(by_re, re, sum[0]), sum[1] = hn::MulAdd(by_re, im, sum[1]);
      sum[2] = hn::MulAdd(hn::Mul(weights, im), im, sum[2]);
    }
    for (Index k = 0; k < 3; ++k) hn::Store(sum[k], d, sums.lu[k] + at);
  }
}

template <Index kWidth>
HWY_INLINE void AddByStateWith(const Layout& layout, const Slots& slots, const Chunk& chunk,
                               Places places, StateSums& sums) {
  const Index width = kWidth ? kWidth : layout.width, half = padded(width), stride = 2 * half;
  const Index state_mask = sums.products.rows() - 1;
  const float* const rows = slots.rows[0];
  float* const products = sums.products[0];
  for_each_place(places, [&](Index i) HWY_ATTR {
    const Index state = chunk.best[i] & state_mask;
    const float* HWY_RESTRICT const row = rows + chunk.slot[i] * stride;
    const float re = chunk.lu[0][i], im = chunk.lu[1][i];
    constexpr Index kVectors = kMaxLanes / kLanes;
    for (Index column = 0; column < stride; column += kMaxLanes) {
      V values[kVectors];
      AMBC_UNROLL for (Index v = 0; v < kVectors; ++v) values[v] =
          hn::Load(d, row + column + v * kLanes);
      const auto add = [&](Index part, float value) HWY_ATTR {
        float* const to = products + (state * (half + 2) + part) * stride + column;
        AMBC_UNROLL for (Index v = 0; v < kVectors; ++v)
            hn::Store(hn::MulAdd(hn::Set(d, value), values[v], hn::Load(d, to + v * kLanes)), d,
                      to + v * kLanes);
      };
      for (Index part = 0; part < width; ++part) add(part, row[part]);
      add(half, re), add(half + 1, im);
    }
    float* const lu = sums.lu[state];
    lu[0] += re * re, lu[1] += re * im, lu[2] += im * im;
  });
}

void AddByState(const Layout& layout, const Slots& slots, const Chunk& chunk, Places places,
                StateSums& sums) {
  if (layout.width == 8) return AddByStateWith<8>(layout, slots, chunk, places, sums);
  AddByStateWith<0>(layout, slots, chunk, places, sums);
}

// Moves the states' sums to the moments', by their signs.
template <class Tags>
void FoldWith(const Layout& layout, StateSums& states, MomentSums<float>& sums) {
  const Index size = states.products.stride(), moments = layout.moments.size();
  float* const from = states.products[0];
  for (Index at = 0; at < size; at += kLanes) {
    V by_state[Tags::kStates], moment[Tags::kTerms + 1][Tags::kTerms + 1];
    AMBC_UNROLL for (int i = 0; i < Tags::kStates; ++i) {
      by_state[i] = hn::Load(d, from + i * size + at);
      hn::Store(hn::Zero(d), d, from + i * size + at);
    }
    Tags::Moments(by_state, moment);
    float* to = sums.products[0] + at;
    AMBC_UNROLL for (int a = 0; a <= Tags::kTerms; ++a) {  // in the layout's order
      AMBC_UNROLL for (int b = a; b <= Tags::kTerms; ++b) {
        if (a && a == b && Tags::kSquaresAreOne) continue;
        hn::Store(hn::Add(hn::Load(d, to), moment[a][b]), d, to);
        to += size;
      }
    }
  }
  for (Index at = 0; at < moments; at += kLanes) {
    for (Index k = 0; k < 3; ++k) {
      V sum = hn::Load(d, sums.lu[k] + at);
      for (int i = 0; i < Tags::kStates; ++i)
        sum = hn::MulAdd(hn::Set(d, states.lu[i][k]), hn::Load(d, states.signs[i] + at), sum);
      hn::Store(sum, d, sums.lu[k] + at);
    }
  }
  for (auto& lu : states.lu) std::fill_n(lu, 4, 0);
}

void Fold(const Layout& layout, StateSums& states, MomentSums<float>& sums) {
  constexpr decltype(&Fold) kByInner[] = {FoldWith<inner::Bits<1>>, FoldWith<inner::Bits<2>>,
                                          FoldWith<inner::Bits<3>>, FoldWith<inner::Bits<4>>,
                                          FoldWith<inner::Psk8>};
  kByInner[static_cast<int>(layout.inner)](layout, states, sums);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace {

constexpr Index kMostRecent = 512;  // slots
constexpr Index kFewestSure = 8;    // slots that repay a fold

void add_to(const Table<float>& from, Matrix& to) {
  for (Index i = 0; i < from.rows() * from.stride(); ++i) to[0][i] += from[0][i];
}

}  // namespace

HWY_EXPORT(AddChunk);
HWY_EXPORT(Enqueue);
HWY_EXPORT(AddQueue);
HWY_EXPORT(AddByState);
HWY_EXPORT(Fold);

StateSums::StateSums(const Layout& layout)
    : products(layout.outer_count == 1 ? 1 << layout.inner_bits : 0,
               (padded(layout.width) + 2) * 2 * padded(layout.width)),
      signs(products.rows(), whole_lanes(layout.moments.size())) {
  const Index moments = layout.moments.size();
  for (Index state = 0; state < signs.rows(); ++state)
    std::copy_n(&layout.inner_factors[state * moments], moments, signs[state]);
}

Sums::Sums(const Layout& layout)
    : layout_(layout), queue_(layout), by_state_(layout), recent_(layout), older_(layout) {}

void Sums::clear() {
  fold();
  recent_.clear();
  if (has_older_) older_.clear();
  recent_count_ = 0, has_older_ = false;
}

void Sums::add(const Slots& slots, const Chunk& chunk, Places places) {
  if (!places) return;
  make_room(count_places(places));
  const Places sure = by_state_.products.rows() ? places & chunk.sure : 0;
  if (count_places(sure) >= (by_state_.empty ? kFewestSure : 1)) {
    HWY_DYNAMIC_DISPATCH(AddByState)(layout_, slots, chunk, sure, by_state_);
    by_state_.empty = false, places &= ~sure;
  }
  if (const Places lu_sure = places & chunk.lu_sure) {
    if (queue_.count + count_places(lu_sure) > kChunk) add_queue();
    HWY_DYNAMIC_DISPATCH(Enqueue)(slots, chunk, lu_sure, queue_);
  }
  if (const Places others = places & ~chunk.lu_sure)
    HWY_DYNAMIC_DISPATCH(AddChunk)(layout_, slots, chunk, others, recent_);
}

void Sums::add_decision(const Slots& slots, Index slot, int hypothesis, float weight) {
  make_room(1);
  if (queue_.count == kChunk) add_queue();
  float* const entry = queue_.entries[queue_.count++];
  std::copy_n(slots.rows[slot], queue_.lu, entry);
  const int tag_bits = layout_.tags * layout_.tag_bits, label = hypothesis >> tag_bits;
  const std::complex<float> s = std::complex(slots.lu_points[0][label], slots.lu_points[1][label]) *
                                std::complex(slots.rotations[0][slot], slots.rotations[1][slot]);
  entry[queue_.lu] = s.real(), entry[queue_.lu + 1] = s.imag();
  const Index moments = layout_.moments.size(), state = hypothesis - (label << tag_bits);
  const float* const outer = &layout_.outer_factors[(state >> layout_.inner_bits) * moments];
  const float* const inner = &layout_.inner_factors[state % (1 << layout_.inner_bits) * moments];
  for (Index m = 0; m < moments; ++m) entry[queue_.weights + m] = weight * outer[m] * inner[m];
}

void Sums::make_room(Index count) {
  if (recent_count_ + count > kMostRecent) {
    fold();
    add_to(recent_.products, older_.products), add_to(recent_.lu, older_.lu);
    recent_.clear();
    recent_count_ = 0, has_older_ = true;
  }
  recent_count_ += count;
}

void Sums::add_queue() {
  if (queue_.count) HWY_DYNAMIC_DISPATCH(AddQueue)(layout_, queue_, recent_);
  queue_.count = 0;
}

void Sums::fold() {
  add_queue();
  if (!by_state_.empty) HWY_DYNAMIC_DISPATCH(Fold)(layout_, by_state_, recent_);
  by_state_.empty = true;
}

}  // namespace ambc
#endif
