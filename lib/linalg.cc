#include "linalg.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg.cc"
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

template <int kRows>
HWY_INLINE void MultiplyRows(double scale, Strided a, Index depth, const double* b, double* c,
                             Index stride, Index columns) {
  for (Index column = 0; column < columns; column += kLanes) {
    V sum[kRows];
    for (V& s : sum) s = hn::Zero(d);
    for (Index k = 0; k < depth; ++k) {
      const V row = hn::LoadU(d, b + k * stride + column);
      const double* left = a.data + k * a.column_step;
      for (int i = 0; i < kRows; ++i)
        sum[i] = hn::MulAdd(hn::Set(d, left[i * a.row_step]), row, sum[i]);
    }
    for (int i = 0; i < kRows; ++i) {
      double* to = c + i * stride + column;
      hn::StoreU(hn::MulAdd(hn::Set(d, scale), sum[i], hn::LoadU(d, to)), d, to);
    }
  }
}

void MultiplyAdd(double scale, Strided a, Index rows, Index depth, const double* b, double* c,
                 Index stride, Index columns) {
  for (; rows >= 8; rows -= 8, a.data += 8 * a.row_step, c += 8 * stride) {
    MultiplyRows<8>(scale, a, depth, b, c, stride, columns);
  }
  for (; rows >= 2; rows -= 2, a.data += 2 * a.row_step, c += 2 * stride) {
    MultiplyRows<2>(scale, a, depth, b, c, stride, columns);
  }
  if (rows) MultiplyRows<1>(scale, a, depth, b, c, stride, columns);
}

// start - sum over k < count of weights[k * weight_step] rows[k * row_step], in four chains.
HWY_INLINE V Eliminate(V start, Index count, const double* weights, Index weight_step,
                       const double* rows, Index row_step) {
  V sum[4] = {start, hn::Zero(d), hn::Zero(d), hn::Zero(d)};
  for (; count >= 4; count -= 4) {
    for (V& s : sum) {
      s = hn::NegMulAdd(hn::Set(d, *weights), hn::Load(d, rows), s);
      weights += weight_step, rows += row_step;
    }
  }
  V total = hn::Add(hn::Add(sum[0], sum[1]), hn::Add(sum[2], sum[3]));
  for (Index k = 0; k < count; ++k) {
    total = hn::NegMulAdd(hn::Set(d, weights[k * weight_step]), hn::Load(d, rows + k * row_step),
                          total);
  }
  return total;
}

bool Factorise(Matrix& a) {
  const Index n = a.rows(), stride = a.stride();
  double* const top = a[0];
  for (Index i = 0; i < n; ++i) {
    double* row = top + i * stride;
    const double original = row[i];
    const Index first = i / kLanes * kLanes;
    for (Index c = first; c < n; c += kLanes) {
      hn::Store(Eliminate(hn::Load(d, row + c), i, top + i, stride, top + c, stride), d, row + c);
    }
    if (!(row[i] > 1e-15 * original)) return false;
    const double reciprocal = 1 / std::sqrt(row[i]);
    for (Index c = first; c < n; c += kLanes) {
      hn::Store(hn::Mul(hn::Load(d, row + c), hn::Set(d, reciprocal)), d, row + c);
    }
    row[i] = reciprocal;
  }
  return true;
}

void Solve(const Matrix& factor, Matrix& x) {
  const Index n = factor.rows(), step = factor.stride(), stride = x.stride();
  const double* const u = factor[0];
  for (Index c = 0; c < stride; c += kLanes) {
    double* const top = x[0] + c;
    for (Index i = 0; i < n; ++i) {
      const V rest = Eliminate(hn::Load(d, top + i * stride), i, u + i, step, top, stride);
      hn::Store(hn::Mul(rest, hn::Set(d, u[i * step + i])), d, top + i * stride);
    }
    for (Index i = n - 1; i >= 0; --i) {
      const V rest = Eliminate(hn::Load(d, top + i * stride), n - 1 - i, u + i * step + n - 1, -1,
                               top + (n - 1) * stride, -stride);
      hn::Store(hn::Mul(rest, hn::Set(d, u[i * step + i])), d, top + i * stride);
    }
  }
}

double Dot(const double* a, const double* b, Index count) {
  V sum = hn::Zero(d);
  for (Index i = 0; i < count; i += kLanes)
    sum = hn::MulAdd(hn::Load(d, a + i), hn::Load(d, b + i), sum);
  return hn::GetLane(hn::SumOfLanes(d, sum));
}

HWY_INLINE V LoadWide(const float* from) { return hn::PromoteTo(d, hn::LoadU(df, from)); }
HWY_INLINE V LoadWide(const double* from) { return hn::LoadU(d, from); }

template <typename Real>
HWY_INLINE void Widen(const Real* from, Index count, Index width, double scale, Matrix& to) {
  const Index stride = to.stride();
  double* row = to[0];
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

void Narrow(const Matrix& from, Index count, float* to, Index stride) {
  const Index width = from.stride();
  const double* row = from[0];
  for (Index n = 0; n < count; ++n, to += stride, row += width) {
    for (Index i = 0; i < width; i += kLanes)
      hn::StoreU(hn::DemoteTo(df, hn::Load(d, row + i)), df, to + i);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(MultiplyAdd);
HWY_EXPORT(Factorise);
HWY_EXPORT(Solve);
HWY_EXPORT(Dot);
HWY_EXPORT(WidenFloat);
HWY_EXPORT(WidenDouble);
HWY_EXPORT(Narrow);

void multiply_add(double scale, Strided a, Index rows, Index depth, const double* b, double* c,
                  Index stride, Index columns) {
  HWY_DYNAMIC_DISPATCH(MultiplyAdd)(scale, a, rows, depth, b, c, stride,
                                    columns < 0 ? stride : columns);
}
bool factorise(Matrix& a) { return HWY_DYNAMIC_DISPATCH(Factorise)(a); }
void solve(const Matrix& factor, Matrix& x) { HWY_DYNAMIC_DISPATCH(Solve)(factor, x); }
double dot(const Matrix& a, const Matrix& b, Index rows) {
  return HWY_DYNAMIC_DISPATCH(Dot)(a[0], b[0], rows * a.stride());
}
void widen(const float* from, Index count, Index width, double scale, Matrix& to) {
  HWY_DYNAMIC_DISPATCH(WidenFloat)(from, count, width, scale, to);
}
void widen(const double* from, Index count, Index width, double scale, Matrix& to) {
  HWY_DYNAMIC_DISPATCH(WidenDouble)(from, count, width, scale, to);
}
void narrow(const Matrix& from, Index count, float* to, Index stride) {
  HWY_DYNAMIC_DISPATCH(Narrow)(from, count, to, stride);
}

}  // namespace ambc
#endif
