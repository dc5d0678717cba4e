#include "common/real_rows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/real_rows.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

// Four rows by three fill the registers. A tile that lacks rows repeats the last.
void RealProducts(const RealRows& a, const RealRows& b, Index at, Index n, double* to) {
  constexpr Index kAcross = 4, kDown = 3;
  const Index across = a.size(), down = b.size(), stride = padded(across);
  for (Index left = 0; left < across; left += kAcross) {
    const float *x[kAcross], *y[kDown];
    for (Index i = 0; i < kAcross; ++i) x[i] = a[std::min(left + i, across - 1)] + at;
    for (Index top = 0; top < down; top += kDown) {
      V sums[kDown][kAcross];
      AMBC_UNROLL for (Index j = 0; j < kDown; ++j) {
        y[j] = b[std::min(top + j, down - 1)] + at;
        AMBC_UNROLL for (V& sum : sums[j]) sum = hn::Zero(d);
      }
      for (Index k = 0; k < n; k += kLanes) {
        const V own[kDown] = {Get(y[0], k), Get(y[1], k), Get(y[2], k)};
        AMBC_UNROLL for (Index i = 0; i < kAcross; ++i) {
          const V other = Get(x[i], k);
          AMBC_UNROLL for (Index j = 0; j < kDown; ++j) sums[j][i] =
              hn::MulAdd(other, own[j], sums[j][i]);
        }
      }
      AMBC_UNROLL for (Index j = 0; j < kDown; ++j) {
        float totals[kAcross] = {};
        PutTotals(d, sums[j][0], sums[j][1], sums[j][2], sums[j][3], totals);
        double* const row = to + std::min(top + j, down - 1) * stride + left;
        if (left + kAcross <= across) std::copy_n(totals, kAcross, row);
        for (Index i = 0; left + kAcross > across && left + i < across; ++i) row[i] = totals[i];
      }
    }
  }
}

template <Index kParts>
HWY_INLINE void AddToSome(Rows to, Index first, const float* gains, const RealRows& from, Index at,
                          Index n) {
  constexpr Index kVectors = std::min<Index>(2, kBlock / kLanes);
  const Index stride = padded(2 * to.count);
  for (Index k = at; k < at + n; k += kVectors * kLanes) {
    V sums[kParts][kVectors];
    AMBC_UNROLL for (auto& part : sums) { AMBC_UNROLL for (V& sum : part) sum = hn::Zero(d); }
    const float* own = gains + first;
    for (const float* row : from) {
      AMBC_UNROLL for (Index v = 0; v < kVectors; ++v) {
        const V values = Get(row, k + v * kLanes);
        AMBC_UNROLL for (Index i = 0; i < kParts; ++i) sums[i][v] =
            hn::MulAdd(hn::Set(d, own[i]), values, sums[i][v]);
      }
      own += stride;
    }
    AMBC_UNROLL for (Index i = 0; i < kParts; ++i) {
      float* const row = to.part(first + i) + k;
      AMBC_UNROLL for (Index v = 0; v < kVectors; ++v)
          Put(hn::Add(Get(row, v * kLanes), sums[i][v]), row, v * kLanes);
    }
  }
}

void AddRealRows(const Rows& to, const float* gains, const RealRows& from, Index at, Index n) {
  for (Index i = 0; i + 1 < to.count; i += 2) AddToSome<4>(to, 2 * i, gains, from, at, n);
  if (to.count % 2) AddToSome<2>(to, 2 * to.count - 2, gains, from, at, n);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(RealProducts);
HWY_EXPORT(AddRealRows);

void real_products(const RealRows& a, const RealRows& b, Index at, Index n, double* to) {
  HWY_DYNAMIC_DISPATCH(RealProducts)(a, b, at, n, to);
}

void add_real_rows(Rows to, const float* gains, const RealRows& from, Index at, Index n) {
  HWY_DYNAMIC_DISPATCH(AddRealRows)(to, gains, from, at, n);
}

void all_products(Rows a, Rows b, Small& to, Index n, bool lower) {
  constexpr Index kCached = 1024, kAtOnce = 8;  // samples, and rows of `a`
  RealRows left, right;
  std::vector<double> sums(2 * b.count * 2 * kAtOnce);
  to.reset(a.count, b.count);
  for (Index at = 0; at < n; at += kCached) {
    for (Index first = 0; first < a.count; first += kAtOnce) {
      const Index rows = std::min(kAtOnce, a.count - first),
                  columns = lower ? first + rows : b.count;
      left.clear(), add_parts(left, a.some(first, rows));
      right.clear(), add_parts(right, b.some(0, columns));
      real_products(left, right, at, std::min(kCached, n - at), sums.data());
      for (Index i = 0; i < rows; ++i)
        for (Index j = 0; j < columns; ++j)
          to[first + i][j] += complex_product(sums.data(), padded(2 * rows), i, j);
    }
  }
}

Table<float> real_gains(const Small& gains, Index count) {
  Table<float> parts(2 * count, 2 * gains.rows());
  for (Index i = 0; i < gains.rows(); ++i) {
    for (Index j = 0; j < count; ++j) {
      float *const real = parts[2 * j] + 2 * i, *const imag = parts[2 * j + 1] + 2 * i;
      real[0] = imag[1] = gains[i][j].real(), real[1] = gains[i][j].imag(), imag[0] = -real[1];
    }
  }
  return parts;
}

void add_combinations(Rows to, const Small& gains, Rows from, Index n) {
  constexpr Index kCached = 256;  // samples
  const Table<float> parts = real_gains(gains, from.count);
  RealRows rows;
  add_parts(rows, from);
  for (Index at = 0; at < n; at += kCached)
    add_real_rows(to, parts[0], rows, at, std::min(kCached, n - at));
}

}  // namespace ambc::receiver
#endif
