// Distances, posteriors and decisions for data slots, with slots in the vector lanes.
//
// phi is never formed. In one slot theta phi - y is a sum of one vector for each tag term, so every
// hypothesis's distance follows from those vectors' inner products.
#pragma once

#include <cstdint>

#include "estimation/layout.h"

namespace ambc {

constexpr Index kChunk = 80;     // slots handled in one call
constexpr Index kMaxLanes = 16;  // floats in the widest vector
// Each moment of the tag terms is needed times 1, Re s, Im s, and the three products of these two.
constexpr Index kLuProducts = 6;

// One frame's data in single precision.
struct Slots {
  explicit Slots(const Layout& layout)
      : rows(layout.data_len, 2 * padded(layout.width)), turns(2, layout.data_len) {}

  Table<float> rows;   // [slot][r, then y less the self-interference], each padded
  Table<float> turns;  // [cos, sin][slot] of the LU's carrier phase
  bool turning = false;
  float lu_points[2][16] = {};
};

// The error is whitened and scaled so that a hypothesis's posterior is proportional to
// 2^-distance.
struct Metric {
  explicit Metric(const Layout& layout)
      : theta(layout.data_terms.size() * (layout.width + 2), layout.width),
        whiten(layout.antennas, 4) {}

  Table<float> theta;   // [data term][each part of r, then of s], already whitened
  Table<float> whiten;  // [antenna][a 2 x 2 matrix by rows]
};

enum class Want { kDecisions, kMoments, kSoftBits };

struct Chunk {
  explicit Chunk(const Layout& layout);

  Index count = 0;
  std::int32_t slot[kChunk] = {};
  bool lu_known = false;  // weigh only the hypotheses with the LU's label in `lu_label`
  std::int32_t lu_label[kChunk] = {};

  std::int32_t best[kChunk] = {};
  float distance[kChunk] = {};
  // With kMoments: how far the predictions may move before any other hypothesis (`slack`), or one
  // with another LU symbol (`lu_slack`), carries weight. Negative if one already does.
  float slack[kChunk] = {};
  float lu_slack[kChunk] = {};
  float lead[kChunk] = {};  // of the best hypothesis over the next
  Table<float> moments;     // [moment * kLuProducts + product][place in the chunk]
  Table<float> llr;         // [bit][place in the chunk]
};

// Working memory. Only `distances` grows with the hypotheses, and none of it with the frame.
struct Scratch {
  explicit Scratch(const Layout& layout);

  Table<float> lanes;  // the chunk transposed: [r, y, cos, sin, Re s, Im s][place in the chunk]
  Table<float> ap_part, vectors, distances, block_least, sums;
  std::int32_t numbers[16];  // 0, 1, 2 ..: a load is cheaper than making a vector of a constant
};

void evaluate(const Layout& layout, const Slots& slots, const Metric& metric, Want want,
              Chunk& chunk, Scratch& scratch);

}  // namespace ambc
