// A constellation, and the same as one or two real axes of unit variance.
#pragma once

#include "common/small.h"

namespace ambc::receiver {

constexpr Index kMostBits = 4;
constexpr Index kMostPoints = 1 << kMostBits;

struct Alphabet {
  // The points are indexed by Gray label. Two are BPSK's, and four are QPSK's.
  explicit Alphabet(const Values& symbols)
      : points(symbols.begin(), symbols.end()),
        bits(__builtin_ctz(symbols.size())),
        axes(bits > 1 ? 2 : 1),
        unit(1 / std::sqrt(axes)) {}

  // What a step of 1 along an axis adds to c + image c*.
  Complex step(Index axis, Complex image) const {
    return unit * (axis ? Complex(0, 1) * (1.0 - image) : 1.0 + image);
  }
  bool has_a_bit_on_each_axis() const { return bits == axes; }

  const std::vector<Sample> points;
  const Index bits, axes;
  const double unit;  // a symbol is its place on the axes times this
};

}  // namespace ambc::receiver
