#include "paper/slot_rows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/slot_rows.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "common/moves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// kColumns values from `column` on, of kSlots slots from `first` on.
template <int kSlots, int kColumns, typename Real>
HWY_INLINE double MakeTile(const Real* rx, double scale, const Matrix& sent, const Matrix& leak,
                           Index first, Index column, float* rows) {
  const hn::CappedTag<double, kColumns> d;
  const hn::Rebind<float, decltype(d)> narrow;
  constexpr int kLanes = hn::MaxLanes(d), kVectors = kColumns / kLanes;
  const Index width = leak.rows(), half = leak.stride();
  const double *const own = sent[first], *path = leak[0] + column;
  rx += first * width + column, rows += first * 2 * half + column;
  hn::Vec<decltype(d)> remainder[kSlots][kVectors], energy[2] = {hn::Zero(d), hn::Zero(d)};
  AMBC_UNROLL for (int n = 0; n < kSlots; ++n) {
    AMBC_UNROLL for (int v = 0; v < kVectors; ++v) remainder[n][v] =
        hn::Mul(LoadWide(d, rx + n * width + v * kLanes), hn::Set(d, scale));
  }
  for (Index i = 0; i < width; ++i, path += half) {
    AMBC_UNROLL for (int n = 0; n < kSlots; ++n) {
      const auto part = hn::Set(d, own[n * half + i]);
      AMBC_UNROLL for (int v = 0; v < kVectors; ++v) remainder[n][v] =
          hn::NegMulAdd(part, hn::LoadU(d, path + v * kLanes), remainder[n][v]);
    }
  }
  AMBC_UNROLL for (int n = 0; n < kSlots; ++n) {
    AMBC_UNROLL for (int v = 0; v < kVectors; ++v) {
      const hn::Vec<decltype(d)> values[2] = {hn::LoadU(d, own + n * half + column + v * kLanes),
                                              remainder[n][v]};
      AMBC_UNROLL for (int i = 0; i < 2; ++i) {
        hn::StoreU(hn::DemoteTo(narrow, values[i]), narrow, rows + (2 * n + i) * half + v * kLanes);
        energy[i] = hn::MulAdd(values[i], values[i], energy[i]);
      }
    }
  }
  return hn::GetLane(hn::SumOfLanes(d, hn::Add(energy[0], energy[1])));
}

template <int kColumns, typename Real>
HWY_INLINE double MakeColumns(const Real* rx, double scale, const Matrix& sent, const Matrix& leak,
                              Index count, Index column, float* rows) {
  double energy = 0;
  Index n = 0;
  for (; n + 5 <= count; n += 5)
    energy += MakeTile<5, kColumns>(rx, scale, sent, leak, n, column, rows);
  for (; n < count; ++n) energy += MakeTile<1, kColumns>(rx, scale, sent, leak, n, column, rows);
  return energy;
}

template <typename Real>
HWY_INLINE double MakeSlotRows(const Real* rx, double scale, const Matrix& sent, const Matrix& leak,
                               Index count, float* rows) {
  double energy = 0;
  Index at = 0;
  for (; at + 8 <= leak.rows(); at += 8)
    energy += MakeColumns<8>(rx, scale, sent, leak, count, at, rows);
  for (; at < leak.rows(); at += 2)
    energy += MakeColumns<2>(rx, scale, sent, leak, count, at, rows);
  return energy;
}
double MakeRowsFloat(const float* rx, double scale, const Matrix& sent, const Matrix& leak,
                     Index count, float* rows) {
  return MakeSlotRows(rx, scale, sent, leak, count, rows);
}
double MakeRowsDouble(const double* rx, double scale, const Matrix& sent, const Matrix& leak,
                      Index count, float* rows) {
  return MakeSlotRows(rx, scale, sent, leak, count, rows);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(MakeRowsFloat);
HWY_EXPORT(MakeRowsDouble);

double make_rows(const float* rx, double scale, const Matrix& sent, const Matrix& leak, Index count,
                 float* rows) {
  return HWY_DYNAMIC_DISPATCH(MakeRowsFloat)(rx, scale, sent, leak, count, rows);
}
double make_rows(const double* rx, double scale, const Matrix& sent, const Matrix& leak,
                 Index count, float* rows) {
  return HWY_DYNAMIC_DISPATCH(MakeRowsDouble)(rx, scale, sent, leak, count, rows);
}

}  // namespace ambc
#endif
