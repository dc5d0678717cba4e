#include "common/linalg.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/linalg.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "common/dense-inl.h"
#include "common/moves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<double, kRowMultiple> d;
constexpr hn::Rebind<float, decltype(d)> df;
using V = hn::Vec<decltype(d)>;
constexpr Index kLanes = hn::MaxLanes(d);

using Doubles = Dense<double>;

void Multiply(double scale, const Strided& a, Index rows, Index depth, const double* b,
              const double* base, double* c, Index stride, Index columns) {
  Doubles::Multiply({scale, a, depth, b, base, c, stride}, rows, columns);
}
bool Factorise(const Matrix& a, Matrix& factor) { return Doubles::Factorise(a, factor); }
void Solve(const Matrix& factor, const Matrix& b, Matrix& x) { Doubles::Solve(factor, b, x); }

void InvertFactor(const Matrix& factor, Matrix& root) {
  const Index n = factor.rows(), stride = factor.stride();
  root.clear();
  for (Index i = 0; i < n; ++i) root[i][i] = 1;
  for (Index c = 0; c < n; c += Doubles::kSolved)  // the rows above c stay zero
    Doubles::SubstituteAll({factor[c] + c, 1, stride}, n - c, root[c] + c, root[c] + c, stride);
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

void DotRows(double scale, const double* a, Index stride, Index count, const double* b, float* to) {
  for (Index n = 0; n < count; ++n, a += stride) {
    V sum = hn::Zero(d);
    for (Index i = 0; i < stride; i += kLanes)
      sum = hn::MulAdd(hn::Load(d, a + i), hn::Load(d, b + i), sum);
    to[n] = scale * hn::GetLane(hn::SumOfLanes(d, sum));
  }
}

template <typename Real>
HWY_INLINE void Widen(const Real* from, Index count, Index width, double scale, Matrix& to) {
  const Index stride = to.stride();
  double* row = to[0];
  if (width == stride) width *= count, count = 1;  // without padding, it is all one row
  for (Index n = 0; n < count; ++n, from += width, row += stride) {
    Index i = 0;
    for (; i + kLanes <= width; i += kLanes)
      hn::Store(hn::Mul(LoadWide(d, from + i), hn::Set(d, scale)), d, row + i);
    for (; i < width; ++i) row[i] = from[i] * scale;
  }
}
void WidenFloat(const float* from, Index count, Index width, double scale, Matrix& to) {
  Widen(from, count, width, scale, to);
}
void WidenDouble(const double* from, Index count, Index width, double scale, Matrix& to) {
  Widen(from, count, width, scale, to);
}

void Narrow(const double* from, Index count, float* to) {
  for (Index i = 0; i < count; i += kLanes)
    hn::Store(hn::DemoteTo(df, hn::Load(d, from + i)), df, to + i);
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
HWY_EXPORT(DotRows);
HWY_EXPORT(WidenFloat);
HWY_EXPORT(WidenDouble);
HWY_EXPORT(Narrow);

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

void dot_rows(double scale, const Matrix& a, Index first, Index count, const double* b, float* to) {
  HWY_DYNAMIC_DISPATCH(DotRows)(scale, a[first], a.stride(), count, b, to);
}

void widen(const float* from, Index count, Index width, double scale, Matrix& to) {
  HWY_DYNAMIC_DISPATCH(WidenFloat)(from, count, width, scale, to);
}
void widen(const double* from, Index count, Index width, double scale, Matrix& to) {
  HWY_DYNAMIC_DISPATCH(WidenDouble)(from, count, width, scale, to);
}

void convert(const Matrix& from, Table<float>& to) {
  HWY_DYNAMIC_DISPATCH(Narrow)(from[0], from.rows() * from.stride(), to[0]);
}

}  // namespace ambc
#endif
