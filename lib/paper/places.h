// Sets of up to 64 slots, a bit for each. Going through one costs no unpredictable branch a slot.
#pragma once

#include <hwy/base.h>

#include <cstdint>

#include "common/matrix.h"

namespace ambc {

using Places = std::uint64_t;
constexpr Index kChunk = 64;  // slots handled in one call

inline Places first_places(Index count) {
  return count < kChunk ? (Places{1} << count) - 1 : ~Places{0};
}

// Written out, since without the instruction for it the compiler calls a library.
inline Index count_places(Places x) {
  x -= x >> 1 & 0x5555555555555555;
  x = (x & 0x3333333333333333) + (x >> 2 & 0x3333333333333333);
  return ((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
}

template <typename Visit>
HWY_INLINE void for_each_place(Places places, const Visit& visit) {
  for (; places; places &= places - 1) visit(Index(hwy::Num0BitsBelowLS1Bit_Nonzero64(places)));
}

}  // namespace ambc
