// The terminated rate-1/2 code of constraint length 7, and its two decoders.
// ambc/reference/trellis.py states them in plain NumPy.
//
// A state is the last six input bits, the newest lowest. Butterfly i leads from states i and i + 32
// to 2i and 2i + 1. Both polynomials tap the newest and the oldest bit, so its straight branches
// (i to 2i, i + 32 to 2i + 1) send one pair of bits and its crossed ones the opposite pair.
// The butterflies lie in the vector lanes, so one block alone fills them.
#pragma once

#include <cstdint>

#include "common/matrix.h"

namespace ambc {

constexpr unsigned kPolynomials[2] = {109, 79};  // bit i taps the input from i steps ago
constexpr Index kTailBits = 6;
constexpr Index kStates = 64;
constexpr Index kButterflies = kStates / 2;

// Coded bit `output` of a register that holds a state and then the next input.
constexpr unsigned coded_bit(unsigned shift_register, int output) {
  return __builtin_parity(shift_register & kPolynomials[output]);
}

// +1 where a butterfly's straight branches send a 0, else -1.
template <typename T>
struct BranchSigns {
  constexpr BranchSigns() {
    for (int output = 0; output < 2; ++output) {
      for (int i = 0; i < kButterflies; ++i) of[output][i] = coded_bit(2 * i, output) ? -1 : 1;
    }
  }

  alignas(64) T of[2][kButterflies] = {};
};

// Both decoders take two LLRs a step, within kSureLlr, with zeros after them up to this length.
constexpr Index padded_llrs(Index steps) { return (2 * steps + 15) / 16 * 16; }

// Clips that many LLRs, and sets those that are not finite to 0.
void make_sane(float* llr, Index count);

// The likeliest input, with 16-bit metrics. It keeps 26 bytes a step.
class Viterbi {
 public:
  // `steps` includes the tail, and the rest are whole bytes.
  explicit Viterbi(Index steps);

  // Writes the input without its tail, each byte's highest bit first.
  void run(const float* llr, std::uint8_t* bytes);

 private:
  Index steps_;
  Table<std::int16_t> levels_, origins_;
};

// Max-log BCJR. It keeps the forward metrics of one window and of each window's start, and works
// the others out again on the way back: the result is exact, for one byte a step.
class Bcjr {
 public:
  explicit Bcjr(Index steps);

  // Replaces each coded bit's LLR by its extrinsic one.
  void run(float* llr);

 private:
  Index steps_;
  Table<float> starts_, window_;
};

}  // namespace ambc
