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

// The arguments of multiply().
struct Product {
  double scale;
  Strided a;
  Index depth;
  const double *b, *base;
  double* c;
  Index stride;
};

// With kAdjacent, a's row_step is 1.
template <int kRows, int kVectors, bool kAdjacent>
HWY_INLINE void SumTile(Strided a, Index depth, const double* b, Index stride,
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
HWY_INLINE void MultiplyTile(const Product& p, Index top, Index column) {
  const Index stride = p.stride, corner = top * stride + column;
  V sum[kRows][kVectors];
  SumTile<kRows, kVectors, kAdjacent>(
      {p.a.data + top * p.a.row_step, p.a.row_step, p.a.column_step}, p.depth, p.b + column, stride,
      sum);
  const V scale = hn::Set(d, p.scale);
  const double* const base = p.base;
  double* const c = p.c;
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
HWY_INLINE void MultiplyRows(const Product& p, Index top, Index stop, Index column) {
  constexpr Index kFewest = 8 / kVectors;  // rows that keep the multipliers busy
  for (; stop - top == kRows || stop - top >= kRows + (kRows > kFewest ? kFewest : 0); top += kRows)
    MultiplyTile<kRows, kVectors, kAdjacent>(p, top, column);
  if constexpr (kRows > 1) {
    constexpr int kFewer = kRows > 4 ? kRows - 2 : kRows / 2;
    if (top < stop) MultiplyRows<kFewer, kVectors, kAdjacent>(p, top, stop, column);
  }
}

template <bool kAdjacent>
HWY_INLINE void MultiplyColumns(const Product& p, Index rows, Index columns) {
  Index at = 0;
  for (; kPair == 2 && at + kLanes < columns; at += 2 * kLanes)
    MultiplyRows<kTileRows, kPair, kAdjacent>(p, 0, rows, at);
  for (; at < columns; at += kLanes) MultiplyRows<kAdjacent ? 10 : 8, 1, kAdjacent>(p, 0, rows, at);
}

void Multiply(double scale, const Strided& a, Index rows, Index depth, const double* b,
              const double* base, double* c, Index stride, Index columns) {
  const Product p{scale, a, depth, b, base, c, stride};
  if (p.a.row_step == 1) return MultiplyColumns<true>(p, rows, columns);
  MultiplyColumns<false>(p, rows, columns);
}

// Forward substitution of kRows rows from `first` on, held in registers. Entry (i, k) of the
// triangle is lower[i * row_step + k * column_step], and row i of b or x is at i * stride.
template <int kRows>
HWY_INLINE void Substitute(Strided lower, Index first, const double* b, double* x, Index stride) {
  const double* column = lower.data + first * lower.row_step;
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
constexpr Index kSolved = kPair * kLanes;
HWY_INLINE void SubstituteAll(Strided lower, Index n, const double* b, double* x, Index stride) {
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
HWY_INLINE void ReduceRows(const double* a, double* u, Index stride, Index top, Index column,
                           Index stop) {
  for (; column + (kVectors - 1) * kLanes < stop; column += kVectors * kLanes)
    MultiplyTile<kRows, kVectors, true>({-1, {u, 1, stride}, top, u, a, u, stride}, top, column);
  if constexpr (kVectors > 1) ReduceRows<kRows, kVectors - 1>(a, u, stride, top, column, stop);
}

// kRows rows of U from `top` on. Their diagonal block is factorised in scalar registers, where a
// pivot waits least for the one before.
template <int kRows>
HWY_INLINE bool FactoriseRows(const double* a, double* u, Index n, Index stride, Index top) {
  const Index first = top / kLanes * kLanes;
  double least[kRows], block[kRows][kRows], share[kRows][kRows], reciprocal[kRows];
  AMBC_UNROLL for (int i = 0; i < kRows; ++i) least[i] = 1e-15 * a[(top + i) * (stride + 1)];
  ReduceRows<kRows, 3>(a, u, stride, top, first, n);
  u += top * stride;
  AMBC_UNROLL for (int i = 0; i < kRows; ++i) {
    AMBC_UNROLL for (int j = i; j < kRows; ++j) block[i][j] = u[i * stride + top + j];
  }
  AMBC_UNROLL for (int k = 0; k < kRows; ++k) {
    if (!(block[k][k] > least[k])) return false;
    // The next pivot waits for the division alone; the root runs beside it.
    const double inverse = 1 / block[k][k];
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

bool Factorise(const Matrix& a, Matrix& factor) {
  const Index n = factor.rows(), stride = factor.stride();
  Index top = 0;
  for (; top + 4 <= n; top += 4) {
    if (!FactoriseRows<4>(a[0], factor[0], n, stride, top)) return false;
  }
  if (n & 2 && !FactoriseRows<2>(a[0], factor[0], n, stride, top)) return false;
  return n % 2 == 0 || FactoriseRows<1>(a[0], factor[0], n, stride, n - 1);
}

void Solve(const Matrix& factor, const Matrix& b, Matrix& x) {
  const Index n = factor.rows(), step = factor.stride(), stride = x.stride();
  for (Index c = 0; c < stride; c += kSolved) {
    SubstituteAll({factor[0], 1, step}, n, b[0] + c, x[0] + c, stride);
    double* const last = x[n - 1] + c;
    SubstituteAll({factor[n - 1] + n - 1, -step, -1}, n, last, last, -stride);  // from the end
  }
}

void InvertFactor(const Matrix& factor, Matrix& root) {
  const Index n = factor.rows(), stride = factor.stride();
  root.clear();
  for (Index i = 0; i < n; ++i) root[i][i] = 1;
  for (Index c = 0; c < n; c += kSolved)  // the rows above c stay zero
    SubstituteAll({factor[c] + c, 1, stride}, n - c, root[c] + c, root[c] + c, stride);
}

void Scale(double factor, double* x, Index count) {
  for (Index i = 0; i < count; i += kLanes)
    hn::Store(hn::Mul(hn::Set(d, factor), hn::Load(d, x + i)), d, x + i);
}

void AddScaled(double scale, const double* from, Index count, double* to) {
  for (Index i = 0; i < count; i += kLanes)
    hn::Store(hn::MulAdd(hn::Set(d, scale), hn::Load(d, from + i), hn::Load(d, to + i)), d, to + i);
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

HWY_EXPORT(Multiply);
HWY_EXPORT(Factorise);
HWY_EXPORT(Solve);
HWY_EXPORT(InvertFactor);
HWY_EXPORT(Scale);
HWY_EXPORT(AddScaled);
HWY_EXPORT(Dot);
HWY_EXPORT(WidenFloat);
HWY_EXPORT(WidenDouble);

void multiply(double scale, const Strided& a, Index rows, Index depth, const double* b,
              const double* base, double* c, Index stride, Index columns) {
  HWY_DYNAMIC_DISPATCH(Multiply)(scale, a, rows, depth, b, base, c, stride,
                                 columns < 0 ? stride : columns);
}
bool factorise(const Matrix& a, Matrix& factor) {
  return HWY_DYNAMIC_DISPATCH(Factorise)(a, factor);
}
void solve(const Matrix& factor, const Matrix& b, Matrix& x) {
  HWY_DYNAMIC_DISPATCH(Solve)(factor, b, x);
}
void invert_factor(const Matrix& factor, Matrix& root) {
  HWY_DYNAMIC_DISPATCH(InvertFactor)(factor, root);
}

void scale_by(double factor, Matrix& x) {
  HWY_DYNAMIC_DISPATCH(Scale)(factor, x[0], x.rows() * x.stride());
}
void add_scaled(double scale, const double* from, Index count, double* to) {
  HWY_DYNAMIC_DISPATCH(AddScaled)(scale, from, count, to);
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
