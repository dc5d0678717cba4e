// Distances, posteriors and decisions for data slots, with slots in the vector lanes.
//
// phi is never formed. In one slot theta phi - y is a sum of one vector for each tag term, so every
// hypothesis's distance follows from those vectors' inner products. Each slot takes the LU's
// symbols in the order of a cheap lower bound on their distances, until the rest cannot matter.
#pragma once

#include <cstdint>

#include "paper/metric.h"
#include "paper/places.h"

namespace ambc {

constexpr Index kMaxLanes = 16;  // floats in the widest vector
// Each moment of the tag terms is needed times 1, Re s, Im s, and the three products of these two.
constexpr Index kLuProducts = 6;
// Beside a hypothesis's number, marks a slot in which no other hypothesis carries weight.
constexpr std::int32_t kSettledMark = 1 << 30;

// One frame's data in single precision.
struct Slots {
  explicit Slots(const Layout& layout)
      : rows(layout.data_len, 2 * padded(layout.width)), rotations(2, layout.data_len) {}

  Table<float> rows;       // [slot][r, then y less the self-interference], each padded
  Table<float> rotations;  // [cos, sin][slot] of the LU's carrier phase
  bool rotating = false;
  float lu_points[2][16] = {};
};

enum class Want { kDecisions, kMoments, kSoftBits };

struct Chunk {
  explicit Chunk(const Layout& layout);

  Index count = 0;
  std::int32_t slot[kChunk] = {};
  std::int32_t before[kChunk] = {};  // the last `best` of each slot
  bool lu_known = false;             // weigh only the hypotheses with the LU's label of `before`

  std::int32_t best[kChunk] = {};  // with kMoments, it may have the kSettledMark
  float distance[kChunk] = {};
  Table<float> llr;  // with kSoftBits: [bit][place in the chunk]
  // The rest is for kMoments. How far the predictions may move before any other hypothesis
  // (`slack`), or one with another LU symbol (`lu_slack`), carries weight. Negative if one does.
  float slack[kChunk] = {};
  float lu_slack[kChunk] = {};
  float lu[2][kChunk] = {};                            // the parts of the best hypothesis's s
  Places settled = 0, was_settled = 0, unchanged = 0;  // by `best` and `before`
  // Where the weight of all other hypotheses, or of those with another LU symbol, is negligible.
  Places sure = 0, lu_sure = 0;
  // [moment * kLuProducts + product][place in the chunk]. Where `lu_sure`, only product 0 holds.
  Table<float> moments;
};

// Working memory. Only `distances` grows with the hypotheses, and none of it with the frame.
struct Scratch {
  explicit Scratch(const Layout& layout);

  Table<float> lanes;  // the chunk transposed: [r, y, cos, sin][place in the chunk]
  Table<float> ap_part, vectors, distances, block_least, sums;
  Table<float> in_plane;               // [data term][axis] of ap_part
  Table<float> candidates;             // [attempt][Re s, Im s]
  Table<std::int32_t> bounds, labels;  // [LU label] and [attempt]
  std::int32_t numbers[16];  // 0, 1, 2 ..: a load is cheaper than making a vector of a constant
};

void evaluate(const Layout& layout, const Slots& slots, const Metric& metric, Want want,
              Chunk& chunk, Scratch& scratch);

}  // namespace ambc
