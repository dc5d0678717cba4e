// A constellation as expectation propagation sees it: one or two real axes of unit variance.
#pragma once

#include <cmath>

#include "common/signals.h"

namespace ambc::crowd {

constexpr Index kMostBits = 4;
constexpr Index kMostPoints = 1 << kMostBits;

// How far the propagation goes, with the code in the loop and without it.
struct Pace {
  int rounds;
  double least_doubt;
};
constexpr Pace kWithCode{7, 1e-2}, kAlone{14, 1e-3};

struct Alphabet {
  // The points are indexed by Gray label. Two are BPSK's, and four are QPSK's.
  explicit Alphabet(const std::vector<Complex>& symbols)
      : bits(__builtin_ctz(symbols.size())), axes(bits > 1 ? 2 : 1), unit(1 / std::sqrt(axes)) {
    for (const Complex& symbol : symbols) points.emplace_back(symbol / unit);
  }

  // What a step of 1 along an axis adds to c + image c*.
  Complex step(Index axis, Complex image) const {
    return unit * (axis ? Complex(0, 1) * (1.0 - image) : 1.0 + image);
  }
  bool has_a_bit_on_each_axis() const { return bits == axes; }

  const Index bits, axes;
  const double unit;  // a symbol is its point times this
  std::vector<std::complex<float>> points;
};

}  // namespace ambc::crowd
