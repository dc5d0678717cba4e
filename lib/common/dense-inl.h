// The loops behind linalg.h, in either precision. Compiled once for each instruction set.
#if defined(AMBC_COMMON_DENSE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_COMMON_DENSE_INL_H
#undef AMBC_COMMON_DENSE_INL_H
#else
#define AMBC_COMMON_DENSE_INL_H
#endif

#include <hwy/highway.h>

#include <cmath>
#include <limits>

#include "common/linalg.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// The rows that go into vectors have a multiple of kMultiple values.
template <typename T, Index kMultiple = kRowMultiple>
struct Dense {
  static constexpr hn::CappedTag<T, kMultiple> d{};
  using V = hn::Vec<hn::CappedTag<T, kMultiple>>;
  static constexpr Index kLanes = hn::MaxLanes(d);
  // Of a diagonal entry. Less is what rounding leaves of nothing.
  static constexpr T kLeastPivot = 4.5 * std::numeric_limits<T>::epsilon();

  // Narrow vectors go in pairs, which halves the loads of the left factor.
  static constexpr int kPair = kLanes < kMultiple ? 2 : 1;
  static constexpr int kTileRows = kPair == 2 ? 6 : 8;  // with a pair, they fill 16 registers

  // The arguments of multiply().
  struct Product {
    T scale;
    Steps<T> a;
    Index depth;
    const T *b, *base;
    T* c;
    Index stride;
  };

  // With kAdjacent, a's row_step is 1.
  template <int kRows, int kVectors, bool kAdjacent>
  static HWY_INLINE void SumTile(Steps<T> a, Index depth, const T* b, Index stride,
                                 V (&sum)[kRows][kVectors]) {
    AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
      AMBC_UNROLL for (int v = 0; v < kVectors; ++v) sum[i][v] = hn::Zero(d);
    }
    for (Index k = 0; k < depth; ++k, b += stride, a.data += a.column_step) {
      V row[kVectors];
      AMBC_UNROLL for (int v = 0; v < kVectors; ++v) row[v] = hn::LoadU(d, b + v * kLanes);
      AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
        const V left = hn::Set(d, a.data[kAdjacent ? i : i * a.row_step]);
        AMBC_UNROLL for (int v = 0; v < kVectors; ++v) sum[i][v] =
            hn::MulAdd(left, row[v], sum[i][v]);
      }
    }
  }

  template <int kRows, int kVectors, bool kAdjacent>
  static HWY_INLINE void MultiplyTile(const Product& p, Index top, Index column) {
    const Index stride = p.stride, corner = top * stride + column;
    V sum[kRows][kVectors];
    SumTile<kRows, kVectors, kAdjacent>(
        {p.a.data + top * p.a.row_step, p.a.row_step, p.a.column_step}, p.depth, p.b + column,
        stride, sum);
    const V scale = hn::Set(d, p.scale);
    const T* const base = p.base;
    T* const c = p.c;
    AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
      AMBC_UNROLL for (int v = 0; v < kVectors; ++v) {
        const Index at = corner + i * stride + v * kLanes;
        hn::StoreU(hn::MulAdd(scale, sum[i][v], base ? hn::LoadU(d, base + at) : hn::Zero(d)), d,
                   c + at);
      }
    }
  }

  // Takes kRows rows at a time. It leaves more than one tile's worth for the smaller tiles rather
  // than a few rows, whose sums would wait for each other.
  template <int kRows, int kVectors, bool kAdjacent>
  static HWY_INLINE void MultiplyRows(const Product& p, Index top, Index stop, Index column) {
    constexpr Index kFewest = 8 / kVectors;  // rows that keep the multipliers busy
    for (; stop - top == kRows || stop - top >= kRows + (kRows > kFewest ? kFewest : 0);
         top += kRows)
      MultiplyTile<kRows, kVectors, kAdjacent>(p, top, column);
    if constexpr (kRows > 1) {
      constexpr int kFewer = kRows > 4 ? kRows - 2 : kRows / 2;
      if (top < stop) MultiplyRows<kFewer, kVectors, kAdjacent>(p, top, stop, column);
    }
  }

  template <bool kAdjacent>
  static HWY_INLINE void MultiplyColumns(const Product& p, Index rows, Index columns) {
    Index at = 0;
    for (; kPair == 2 && at + kLanes < columns; at += 2 * kLanes)
      MultiplyRows<kTileRows, kPair, kAdjacent>(p, 0, rows, at);
    for (; at < columns; at += kLanes)
      MultiplyRows<kAdjacent ? 10 : 8, 1, kAdjacent>(p, 0, rows, at);
  }

  static void Multiply(const Product& p, Index rows, Index columns) {
    if (p.a.row_step == 1) return MultiplyColumns<true>(p, rows, columns);
    MultiplyColumns<false>(p, rows, columns);
  }

  // Forward substitution of kRows rows from `first` on, held in registers. Entry (i, k) of the
  // triangle is lower[i * row_step + k * column_step], and row i of b or x is at i * stride.
  template <int kRows>
  static HWY_INLINE void Substitute(Steps<T> lower, Index first, const T* b, T* x, Index stride) {
    const T* column = lower.data + first * lower.row_step;
    V rows[kRows][kPair], done[kPair];
    AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
      AMBC_UNROLL for (int v = 0; v < kPair; ++v) rows[i][v] =
          hn::Load(d, b + (first + i) * stride + v * kLanes);
    }
    const auto take_from = [&](int top) HWY_ATTR {
      AMBC_UNROLL for (int i = top; i < kRows; ++i) {
        const V entry = hn::Set(d, column[i * lower.row_step]);
        AMBC_UNROLL for (int v = 0; v < kPair; ++v) rows[i][v] =
            hn::NegMulAdd(entry, done[v], rows[i][v]);
      }
    };
    for (Index k = 0; k < first; ++k, column += lower.column_step, x += stride) {
      AMBC_UNROLL for (int v = 0; v < kPair; ++v) done[v] = hn::Load(d, x + v * kLanes);
      take_from(0);
    }
    AMBC_UNROLL for (int k = 0; k < kRows; ++k) {
      AMBC_UNROLL for (int v = 0; v < kPair; ++v) {
        done[v] = hn::Mul(rows[k][v], hn::Set(d, column[k * lower.row_step]));
        hn::Store(done[v], d, x + k * stride + v * kLanes);
      }
      take_from(k + 1);
      if (k + 1 < kRows) column += lower.column_step;
    }
  }

  // For kSolved columns.
  static constexpr Index kSolved = kPair * kLanes;
  static HWY_INLINE void SubstituteAll(Steps<T> lower, Index n, const T* b, T* x, Index stride) {
    Index first = 0;
    for (; first + kTileRows <= n; first += kTileRows)
      Substitute<kTileRows>(lower, first, b, x, stride);
    if (first + 4 <= n) Substitute<4>(lower, first, b, x, stride), first += 4;
    if (first + 2 <= n) Substitute<2>(lower, first, b, x, stride), first += 2;
    if (first < n) Substitute<1>(lower, first, b, x, stride);
  }

  // Takes what the rows above explain out of kRows rows from `top` on, in the columns from `column`
  // on.
  template <int kRows, int kVectors>
  static HWY_INLINE void ReduceRows(const T* a, T* u, Index stride, Index top, Index column,
                                    Index stop) {
    for (; column + (kVectors - 1) * kLanes < stop; column += kVectors * kLanes)
      MultiplyTile<kRows, kVectors, true>({-1, {u, 1, stride}, top, u, a, u, stride}, top, column);
    if constexpr (kVectors > 1) ReduceRows<kRows, kVectors - 1>(a, u, stride, top, column, stop);
  }

  // kRows rows of U from `top` on. Their diagonal block is factorised in scalar registers, where a
  // pivot waits least for the one before.
  template <int kRows>
  static HWY_INLINE bool FactoriseRows(const T* a, T* u, Index n, Index stride, Index top) {
    const Index first = top / kLanes * kLanes;
    T least[kRows], block[kRows][kRows], share[kRows][kRows], reciprocal[kRows];
    AMBC_UNROLL for (int i = 0; i < kRows; ++i) least[i] =
        kLeastPivot * a[(top + i) * (stride + 1)];
    ReduceRows<kRows, 3>(a, u, stride, top, first, n);
    u += top * stride;
    AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
      AMBC_UNROLL for (int j = i; j < kRows; ++j) block[i][j] = u[i * stride + top + j];
    }
    AMBC_UNROLL for (int k = 0; k < kRows; ++k) {
      if (!(block[k][k] > least[k])) return false;
      // The next pivot waits for the division alone; the root runs beside it.
      const T inverse = 1 / block[k][k];
      reciprocal[k] = std::sqrt(block[k][k]) * inverse;
      AMBC_UNROLL for (int i = k + 1; i < kRows; ++i) {
        share[k][i] = block[k][i] * inverse;
        AMBC_UNROLL for (int j = i; j < kRows; ++j) block[i][j] -= share[k][i] * block[k][j];
      }
    }
    for (Index c = first; c < n; c += kLanes) {
      V rows[kRows];
      AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
        rows[i] = hn::Load(d, u + i * stride + c);
        AMBC_UNROLL for (int k = 0; k < i; ++k) rows[i] =
            hn::NegMulAdd(hn::Set(d, share[k][i]), rows[k], rows[i]);
        hn::Store(hn::Mul(rows[i], hn::Set(d, reciprocal[i])), d, u + i * stride + c);
      }
    }
    AMBC_UNROLL for (int i = 0; i < kRows; ++i) u[i * stride + top + i] = reciprocal[i];
    return true;
  }

  static bool Factorise(const Table<T>& a, Table<T>& factor) {
    const Index n = factor.rows(), stride = factor.stride();
    Index top = 0;
    for (; top + 4 <= n; top += 4) {
      if (!FactoriseRows<4>(a[0], factor[0], n, stride, top)) return false;
    }
    if (n & 2 && !FactoriseRows<2>(a[0], factor[0], n, stride, top)) return false;
    return n % 2 == 0 || FactoriseRows<1>(a[0], factor[0], n, stride, n - 1);
  }

  static void Solve(const Table<T>& factor, const Table<T>& b, Table<T>& x) {
    const Index n = factor.rows(), step = factor.stride(), stride = x.stride();
    for (Index c = 0; c < stride; c += kSolved) {
      SubstituteAll({factor[0], 1, step}, n, b[0] + c, x[0] + c, stride);
      T* const last = x[n - 1] + c;
      SubstituteAll({factor[n - 1] + n - 1, -step, -1}, n, last, last, -stride);  // from the end
    }
  }
};

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#endif
