// The states of the last few tags, enumerated in registers. Compiled once for each instruction set.
//
// With terms b = (1, b_1 .. b_n), `Distances` gives b^T q b for each state from the upper triangle
// of q, and `Moments` gives the upper triangle of the sum of p b b^T over the states.
#if defined(AMBC_INNER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_INNER_INL_H
#undef AMBC_INNER_INL_H
#else
#define AMBC_INNER_INL_H
#endif

#include <hwy/highway.h>

#include "paper/places.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace inner {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<float, 16> d;
using V = hn::Vec<decltype(d)>;

// The lanes of a mask.
HWY_INLINE Places PlacesOf(hn::Mask<decltype(d)> mask) {
  std::uint8_t bytes[8] = {};
  hn::StoreMaskBits(d, mask, bytes);
  return bytes[0] | Places{bytes[1]} << 8;
}

// n terms of +-1: BPSK tags, or the axes of QPSK tags. Both steps are Walsh-Hadamard transforms.
template <int n>
struct Bits {
  static constexpr int kTerms = n, kStates = 1 << n;
  static constexpr bool kSquaresAreOne = true;

  static HWY_INLINE void Distances(const V (&q)[n + 1][n + 1], V (&out)[kStates]) {
    out[0] = q[0][0];
    AMBC_UNROLL for (int k = 1; k <= n; ++k) out[0] = hn::Add(out[0], q[k][k]);
    AMBC_UNROLL for (int k = 1; k <= n; ++k) {
      V slope[kStates / 2];  // of term k, for each state of the terms before it
      slope[0] = hn::Add(q[0][k], q[0][k]);
      AMBC_UNROLL for (int j = 1; j < k; ++j) {
        const V twice = hn::Add(q[j][k], q[j][k]);
        AMBC_UNROLL for (int i = (1 << (j - 1)) - 1; i >= 0; --i) Branch(slope, i, twice);
      }
      AMBC_UNROLL for (int i = (1 << (k - 1)) - 1; i >= 0; --i) Branch(out, i, slope[i]);
    }
  }

  static HWY_INLINE void Moments(V (&p)[kStates], V (&out)[n + 1][n + 1]) {
    AMBC_UNROLL for (int level = 0; level < n; ++level) {
      AMBC_UNROLL for (int i = 0; i < kStates; ++i) {
        if (i & (1 << level)) continue;
        const V plus = p[i], minus = p[i | (1 << level)];
        p[i] = hn::Add(plus, minus);
        p[i | (1 << level)] = hn::Sub(plus, minus);
      }
    }
    AMBC_UNROLL for (int a = 0; a <= n; ++a) {
      AMBC_UNROLL for (int b = a; b <= n; ++b) {
        out[a][b] = p[((kStates >> a) ^ (kStates >> b)) & (kStates - 1)];
      }
    }
  }

 private:
  static HWY_INLINE void Branch(V* values, int i, V change) {
    const V parent = values[i];
    values[2 * i] = hn::Add(parent, change);
    values[2 * i + 1] = hn::Sub(parent, change);
  }
};

// One 8PSK tag, in the order of its Gray labels.
struct Psk8 {
  static constexpr int kTerms = 2, kStates = 8;
  static constexpr bool kSquaresAreOne = false;
  static constexpr float kHalf = 0.70710678f;
  static constexpr float kValue[3][8] = {{1, 1, 1, 1, 1, 1, 1, 1},
                                         {1, kHalf, -kHalf, 0, kHalf, 0, -1, -kHalf},
                                         {0, kHalf, kHalf, 1, -kHalf, -1, 0, -kHalf}};

  static HWY_INLINE void Distances(const V (&q)[3][3], V (&out)[8]) {
    AMBC_UNROLL for (int i = 0; i < 8; ++i) {
      out[i] = hn::Zero(d);
      AMBC_UNROLL for (int a = 0; a < 3; ++a) {
        AMBC_UNROLL for (int b = a; b < 3; ++b) {
          const float factor = (a == b ? 1 : 2) * kValue[a][i] * kValue[b][i];
          if (factor != 0) out[i] = hn::MulAdd(hn::Set(d, factor), q[a][b], out[i]);
        }
      }
    }
  }

  static HWY_INLINE void Moments(V (&p)[8], V (&out)[3][3]) {
    AMBC_UNROLL for (int a = 0; a < 3; ++a) {
      AMBC_UNROLL for (int b = a; b < 3; ++b) {
        out[a][b] = hn::Zero(d);
        AMBC_UNROLL for (int i = 0; i < 8; ++i) {
          const float factor = kValue[a][i] * kValue[b][i];
          if (factor != 0) out[a][b] = hn::MulAdd(hn::Set(d, factor), p[i], out[a][b]);
        }
      }
    }
  }
};

}  // namespace inner
}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#endif
