#include "paper/gather.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/gather.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "common/moves-inl.h"
#include "paper/inner-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using inner::d;
using inner::V;
constexpr Index kLanes = hn::MaxLanes(d);

#if HWY_TARGET != HWY_SCALAR
// Four values from `at` on, of `rows[0]`, and if there is room of `rows[4]`.
template <class D>
HWY_INLINE hn::Vec<D> LoadBlocks(D tag, const float* const* rows, Index at) {
  if constexpr (hn::MaxLanes(D()) == 4) {
    return hn::Load(tag, rows[0] + at);
  } else {
    const hn::Half<D> half;
    return hn::Combine(tag, LoadBlocks(half, rows + hn::MaxLanes(half), at),
                       LoadBlocks(half, rows, at));
  }
}
#endif

void Gather(const Slots& slots, Chunk& chunk, Table<float>& lanes) {
  const Index values = slots.rows.stride(), last = chunk.count - 1;
  const Index filled = (last / kLanes + 1) * kLanes;
  std::fill(chunk.slot + last + 1, chunk.slot + filled, chunk.slot[last]);
  std::fill(chunk.before + last + 1, chunk.before + filled, chunk.before[last]);
  float* const to = lanes[0];
#if HWY_TARGET == HWY_SCALAR
  for (Index i = 0; i < filled; ++i) {
    for (Index v = 0; v < values; ++v) to[v * kChunk + i] = slots.rows[chunk.slot[i]][v];
  }
#else
  constexpr hn::CappedTag<float, 8> wide;  // the pointers to more rows would not fit in registers
  constexpr Index kWide = hn::MaxLanes(wide);
  const float* const rows = slots.rows[0];
  for (Index i = 0; i < filled; i += kWide) {
    const float* from[kWide];
    AMBC_UNROLL for (Index j = 0; j < kWide; ++j) from[j] = rows + chunk.slot[i + j] * values;
    for (Index first = 0; first < values; first += kMaxLanes) {
      AMBC_UNROLL for (Index v = 0; v < kMaxLanes; v += 4) {
        hn::Vec<decltype(wide)> blocks[4];
        AMBC_UNROLL for (int j = 0; j < 4; ++j) blocks[j] = LoadBlocks(wide, from + j, first + v);
        TransposeBlocks(wide, blocks);
        AMBC_UNROLL for (int j = 0; j < 4; ++j)
            hn::Store(blocks[j], wide, to + (first + v + j) * kChunk + i);
      }
    }
  }
#endif
  if (!slots.rotating) return;
  const float *const cos = slots.rotations[0], *const sin = slots.rotations[1];
  float* const rotations = to + values * kChunk;
  for (Index i = 0; i < filled; ++i)
    rotations[i] = cos[chunk.slot[i]], rotations[kChunk + i] = sin[chunk.slot[i]];
}

void Interleave(const Table<float>& lanes, Index count, float* to) {
  Transpose(lanes[0], kChunk, lanes.rows(), count, 1.0f, to, lanes.rows());
}

Above PlacesAbove(const float* first, const float* second, float level) {
  const V levels = hn::Set(d, level);
  Above above{0, 0};
  AMBC_UNROLL for (Index i = 0; i < kChunk; i += kLanes) {
    above.first |= inner::PlacesOf(hn::Gt(hn::LoadU(d, first + i), levels)) << i;
    above.second |= inner::PlacesOf(hn::Gt(hn::LoadU(d, second + i), levels)) << i;
  }
  return above;
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(Gather);
HWY_EXPORT(Interleave);
HWY_EXPORT(PlacesAbove);

void gather(const Slots& slots, Chunk& chunk, Table<float>& lanes) {
  HWY_DYNAMIC_DISPATCH(Gather)(slots, chunk, lanes);
}
void interleave(const Table<float>& lanes, Index count, float* to) {
  HWY_DYNAMIC_DISPATCH(Interleave)(lanes, count, to);
}
Above places_above(const float* first, const float* second, float level) {
  return HWY_DYNAMIC_DISPATCH(PlacesAbove)(first, second, level);
}

}  // namespace ambc
#endif
