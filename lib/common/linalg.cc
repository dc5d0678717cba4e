#include "common/linalg.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/linalg.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<double, kRowMultiple> d;
constexpr hn::Rebind<float, decltype(d)> df;
using V = hn::Vec<decltype(d)>;
constexpr Index kLanes = hn::MaxLanes(d);

// Narrow vectors go in pairs, which halves the loads of the left factor.
constexpr int kPair = kLanes < kRowMultiple ? 2 : 1;
constexpr int kTileRows = kPair == 2 ? 6 : 8;  // with a pair, they fill 16 registers

template <int kRows, int kVectors>
HWY_INLINE void MultiplyTile(double scale, Strided a, Index depth, const double* b, double* c,
                             Index stride) {
  V sum[kRows][kVectors];
  AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
    AMBC_UNROLL for (int v = 0; v < kVectors; ++v) sum[i][v] = hn::Zero(d);
  }
  for (Index k = 0; k < depth; ++k, b += stride, a.data += a.column_step) {
    V row[kVectors];
    AMBC_UNROLL for (int v = 0; v < kVectors; ++v) row[v] = hn::LoadU(d, b + v * kLanes);
    AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
      const V left = hn::Set(d, a.data[i * a.row_step]);
      AMBC_UNROLL for (int v = 0; v < kVectors; ++v) sum[i][v] =
          hn::MulAdd(left, row[v], sum[i][v]);
    }
  }
  AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
    AMBC_UNROLL for (int v = 0; v < kVectors; ++v) {
      double* to = c + i * stride + v * kLanes;
      hn::StoreU(hn::MulAdd(hn::Set(d, scale), sum[i][v], hn::LoadU(d, to)), d, to);
    }
  }
}

// Takes kRows rows at a time. It leaves more than one tile's worth for the smaller tiles rather
// than a few rows, whose sums would wait for each other.
template <int kRows, int kVectors>
HWY_INLINE void MultiplyRows(double scale, Strided a, Index rows, Index depth, const double* b,
                             double* c, Index stride) {
  for (; rows >= kRows && (kRows < 5 || rows == kRows || rows >= kRows + 4); rows -= kRows) {
    MultiplyTile<kRows, kVectors>(scale, a, depth, b, c, stride);
    a.data += kRows * a.row_step, c += kRows * stride;
  }
  if constexpr (kRows > 1) {
    constexpr int kFewer = kRows > 4 ? 4 : kRows / 2;
    if (rows) MultiplyRows<kFewer, kVectors>(scale, a, rows, depth, b, c, stride);
  }
}

void MultiplyAdd(double scale, Strided a, Index rows, Index depth, const double* b, double* c,
                 Index stride, Index columns) {
  Index at = 0;
  for (; kPair == 2 && at + kLanes < columns; at += 2 * kLanes)
    MultiplyRows<kTileRows, kPair>(scale, a, rows, depth, b + at, c + at, stride);
  for (; at < columns; at += kLanes)
    MultiplyRows<8, 1>(scale, a, rows, depth, b + at, c + at, stride);
}

// Forward substitution of kRows rows from `first` on, held in registers. Entry (i, k) of the
// triangle is lower[i * row_step + k * column_step], and row i of x is at x + i * stride.
template <int kRows>
HWY_INLINE void Substitute(Strided lower, Index first, double* x, Index stride) {
  const double* column = lower.data + first * lower.row_step;
  V rows[kRows][kPair], done[kPair];
  AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
    AMBC_UNROLL for (int v = 0; v < kPair; ++v) rows[i][v] =
        hn::Load(d, x + (first + i) * stride + v * kLanes);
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
constexpr Index kSolved = kPair * kLanes;
void SubstituteAll(Strided lower, Index n, double* x, Index stride) {
  Index first = 0;
  for (; first + kTileRows <= n; first += kTileRows) Substitute<kTileRows>(lower, first, x, stride);
  if (first + 4 <= n) Substitute<4>(lower, first, x, stride), first += 4;
  if (first + 2 <= n) Substitute<2>(lower, first, x, stride), first += 2;
  if (first < n) Substitute<1>(lower, first, x, stride);
}

// Eight columns at a time: their rows above the diagonal block by substitution, then that block.
bool Factorise(Matrix& a) {
  const Index n = a.rows(), stride = a.stride();
  double* const top = a[0];
  for (Index first = 0; first < n; first += kRowMultiple) {
    const Index size = std::min(kRowMultiple, n - first);
    double* const block = top + first * stride + first;
    double least[kRowMultiple];
    for (Index i = 0; i < size; ++i) least[i] = 1e-15 * block[i * (stride + 1)];
    for (Index c = 0; first && c < kRowMultiple; c += kSolved)
      SubstituteAll({top, 1, stride}, first, top + first + c, stride);
    if (first)
      MultiplyAdd(-1, {top + first, 1, stride}, size, first, top + first, block, stride,
                  kRowMultiple);
    double reciprocal[kRowMultiple];
    for (Index k = 0; k < size; ++k) {
      double* const row = block + k * stride;
      if (!(row[k] > least[k])) return false;
      // The next pivot waits for the division alone; the root runs beside it.
      const double inverse = 1 / row[k];
      reciprocal[k] = std::sqrt(inverse);
      for (Index c = 0; c < kRowMultiple; c += kLanes) {
        const V pivot = hn::Load(d, row + c), scaled = hn::Mul(pivot, hn::Set(d, inverse));
        for (Index i = k + 1; i < size; ++i) {
          double* const to = block + i * stride + c;
          hn::Store(hn::NegMulAdd(hn::Set(d, row[i]), scaled, hn::Load(d, to)), d, to);
        }
      }
    }
    for (Index k = 0; k < size; ++k) {
      double* const row = block + k * stride;
      for (Index c = 0; c < kRowMultiple; c += kLanes)
        hn::Store(hn::Mul(hn::Load(d, row + c), hn::Set(d, reciprocal[k])), d, row + c);
      row[k] = reciprocal[k];
    }
  }
  return true;
}

void Solve(const Matrix& factor, Matrix& x) {
  const Index n = factor.rows(), step = factor.stride(), stride = x.stride();
  for (Index c = 0; c < stride; c += kSolved) {
    SubstituteAll({factor[0], 1, step}, n, x[0] + c, stride);
    SubstituteAll({factor[n - 1] + n - 1, -step, -1}, n, x[n - 1] + c, -stride);  // from the end
  }
}

void InvertFactor(const Matrix& factor, Matrix& root) {
  const Index n = factor.rows(), stride = factor.stride();
  root.clear();
  for (Index i = 0; i < n; ++i) root[i][i] = 1;
  for (Index c = 0; c < n; c += kSolved)  // the rows above c stay zero
    SubstituteAll({factor[c] + c, 1, stride}, n - c, root[c] + c, stride);
}

double Dot(const double* a, const double* b, Index count) {
  constexpr Index kChains = 4;  // as many as a multiply-add takes cycles
  V sums[kChains] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
  Index i = 0;
  while (i + kChains * kLanes <= count) {
    for (V& sum : sums) sum = hn::MulAdd(hn::Load(d, a + i), hn::Load(d, b + i), sum), i += kLanes;
  }
  for (; i < count; i += kLanes)
    sums[0] = hn::MulAdd(hn::Load(d, a + i), hn::Load(d, b + i), sums[0]);
  const V total = hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3]));
  return hn::GetLane(hn::SumOfLanes(d, total));
}

HWY_INLINE V LoadWide(const float* from) { return hn::PromoteTo(d, hn::LoadU(df, from)); }
HWY_INLINE V LoadWide(const double* from) { return hn::LoadU(d, from); }

template <typename Real>
HWY_INLINE void Widen(const Real* from, Index count, Index width, double scale, Matrix& to) {
  const Index stride = to.stride();
  double* row = to[0];
  if (width == stride) width *= count, count = 1;  // without padding, it is all one row
  for (Index n = 0; n < count; ++n, from += width, row += stride) {
    Index i = 0;
    for (; i + kLanes <= width; i += kLanes)
      hn::Store(hn::Mul(LoadWide(from + i), hn::Set(d, scale)), d, row + i);
    for (; i < width; ++i) row[i] = from[i] * scale;
  }
}
void WidenFloat(const float* from, Index count, Index width, double scale, Matrix& to) {
  Widen(from, count, width, scale, to);
}
void WidenDouble(const double* from, Index count, Index width, double scale, Matrix& to) {
  Widen(from, count, width, scale, to);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(MultiplyAdd);
HWY_EXPORT(Factorise);
HWY_EXPORT(Solve);
HWY_EXPORT(InvertFactor);
HWY_EXPORT(Dot);
HWY_EXPORT(WidenFloat);
HWY_EXPORT(WidenDouble);

void multiply_add(double scale, Strided a, Index rows, Index depth, const double* b, double* c,
                  Index stride, Index columns) {
  HWY_DYNAMIC_DISPATCH(MultiplyAdd)(scale, a, rows, depth, b, c, stride,
                                    columns < 0 ? stride : columns);
}
bool factorise(Matrix& a) { return HWY_DYNAMIC_DISPATCH(Factorise)(a); }
void solve(const Matrix& factor, Matrix& x) { HWY_DYNAMIC_DISPATCH(Solve)(factor, x); }
void invert_factor(const Matrix& factor, Matrix& root) {
  HWY_DYNAMIC_DISPATCH(InvertFactor)(factor, root);
}

double dot(const Matrix& a, const Matrix& b, Index rows) {
  return HWY_DYNAMIC_DISPATCH(Dot)(a[0], b[0], rows * a.stride());
}

void widen(const float* from, Index count, Index width, double scale, Matrix& to) {
  HWY_DYNAMIC_DISPATCH(WidenFloat)(from, count, width, scale, to);
}
void widen(const double* from, Index count, Index width, double scale, Matrix& to) {
  HWY_DYNAMIC_DISPATCH(WidenDouble)(from, count, width, scale, to);
}

}  // namespace ambc
#endif
