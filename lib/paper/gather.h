// Moves values between a row for each slot and vectors with a slot in each lane.
#pragma once

#include "paper/posterior.h"

namespace ambc {

// Transposes the chunk's slots into `lanes`. The chunk's spare lanes come to repeat its last slot.
void gather(const Slots& slots, Chunk& chunk, Table<float>& lanes);

// Writes the first `count` columns of `lanes`, one after the other.
void interleave(const Table<float>& lanes, Index count, float* to);

// Which of kChunk values are above `level`, in each of two rows.
struct Above {
  Places first, second;
};
Above places_above(const float* first, const float* second, float level);

}  // namespace ambc
