#include <cmath>
#include <vector>

#include "ambc/sync.h"
#include "common/matrix.h"
#include "common/threads.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/fit.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<float, kRowMultiple> d;
using V = hn::Vec<decltype(d)>;

// Sets `paths`, [tag][label][each part of r, then of s], to what the tag adds to rx under each of
// its labels. The first tag's take in the LU's direct path.
void TabulatePaths(const FitShape& shape, const std::complex<double>* points,
                   const Table<float>& theta, Table<float>& paths) {
  const Index own = 2 * shape.antennas, axes = (shape.terms - 1) / shape.tags;
  const Index size = (own + 2) * theta.stride(), direct = own * theta.stride();
  const float* const untagged = theta[0];
  float* to = paths[0];
  for (Index k = 0; k < shape.tags; ++k) {
    const float *const by_re = untagged + (1 + k * axes) * size, *const by_im =
                                                                     by_re + (axes - 1) * size;
    for (Index label = 0; label < shape.tag_points; ++label, to += size) {
      const V re = hn::Set(d, points[label].real());
      const V im = hn::Set(d, axes == 2 ? points[label].imag() : 0);
      for (Index at = 0; at < size; at += hn::Lanes(d)) {
        const V untagged_part = k == 0 && at >= direct ? hn::Load(d, untagged + at) : hn::Zero(d);
        const V sum = hn::MulAdd(re, hn::Load(d, by_re + at), untagged_part);
        hn::Store(hn::MulAdd(im, hn::Load(d, by_im + at), sum), d, to + at);
      }
    }
  }
}

// Adds to the kFitSums `sums`. A row of `slots` holds rx, then r and s. `before` carries the leak
// and the error from one call's last slot to the next call. kOwn, unless 0, is 2M, known when
// compiling.
template <Index kOwn>
HWY_INLINE void SumFitWith(const FitShape& shape, const Table<float>& theta,
                           const Table<float>& paths, const Table<float>& slots,
                           const std::uint8_t* labels, Index label_step, Index count,
                           Table<float>& before, double* sums) {
  const Index own = kOwn ? kOwn : 2 * shape.antennas, stride = padded(own);
  const Index tags = shape.tags, points = shape.tag_points, size = (own + 2) * stride;
  for (Index column = 0; column < own; column += hn::Lanes(d)) {
    V total[kFitSums];
    for (V& sum : total) sum = hn::Zero(d);
    V last_leak = hn::Load(d, before[0] + column), last_error = hn::Load(d, before[1] + column);
    for (Index n = 0; n < count; ++n) {
      const float* const x = slots[n] + stride;
      const auto through = [&](const float* row, Index parts) HWY_ATTR {
        V re = hn::Zero(d), im = re;
        for (Index i = 0; i < parts; i += 2, row += 2 * stride) {
          re = hn::MulAdd(hn::Set(d, x[i]), hn::Load(d, row + column), re);
          im = hn::MulAdd(hn::Set(d, x[i + 1]), hn::Load(d, row + stride + column), im);
        }
        return hn::Add(re, im);
      };
      const V leak = through(theta[0], own), rx = hn::Load(d, slots[n] + column);
      V senders = hn::Zero(d);
      for (Index k = 0; k < tags; ++k) {
        const Index label = labels[n * label_step + k] & (points - 1);
        senders = hn::Add(senders, through(paths[0] + (k * points + label) * size, own + 2));
      }
      const V error = hn::Sub(hn::Sub(rx, leak), senders);
      const V pairs[kFitSums][2] = {{leak, leak},       {senders, senders}, {error, error},
                                    {error, last_leak}, {last_error, leak}, {rx, leak}};
      AMBC_UNROLL for (int i = 0; i < kFitSums; ++i) total[i] =
          hn::MulAdd(pairs[i][0], pairs[i][1], total[i]);
      last_leak = leak, last_error = error;
    }
    hn::Store(last_leak, d, before[0] + column), hn::Store(last_error, d, before[1] + column);
    for (int i = 0; i < kFitSums; ++i) sums[i] += hn::GetLane(hn::SumOfLanes(d, total[i]));
  }
}

void SumFit(const FitShape& shape, const Table<float>& theta, const Table<float>& paths,
            const Table<float>& slots, const std::uint8_t* labels, Index label_step, Index count,
            Table<float>& before, double* sums) {
  if (shape.antennas == 4)
    return SumFitWith<8>(shape, theta, paths, slots, labels, label_step, count, before, sums);
  SumFitWith<0>(shape, theta, paths, slots, labels, label_step, count, before, sums);
}

// to = scale from, for `count` rows of `width` values.
void ScaleRows(const float* from, Index step, Index count, Index width, float scale, float* to,
               Index stride) {
  const Index whole = width / hn::Lanes(d) * hn::Lanes(d);
  for (Index i = 0; i < whole; i += hn::Lanes(d)) {
    for (Index n = 0; n < count; ++n)
      hn::StoreU(hn::Mul(hn::LoadU(d, from + n * step + i), hn::Set(d, scale)), d,
                 to + n * stride + i);
  }
  for (Index i = whole; i < width; ++i) {
    for (Index n = 0; n < count; ++n) to[n * stride + i] = from[n * step + i] * scale;
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(TabulatePaths);
HWY_EXPORT(SumFit);
HWY_EXPORT(ScaleRows);

namespace {

using Complex = std::complex<double>;
constexpr Index kRun = 64;     // slots at a time, so that they stay in cache
constexpr Index kFrames = 16;  // fewer do not repay a thread

// A power of two that brings `size` near 1, so that squares stay within single precision.
double unit_for(double size) {
  return size > 0 && std::isfinite(size) ? std::ldexp(1, -std::clamp(std::ilogb(size), -120, 120))
                                         : 1;
}

// theta as a real matrix, times `scale`, and its AP's rows over `tx_unit`. Its rows are each real
// tag term (1, then Re t and Im t of each tag) times each real part of (r, s).
void make_real(const FitShape& shape, const Complex* theta, double scale, double tx_unit,
               Table<float>& real) {
  const Index width = shape.antennas + 1, columns = shape.terms * 2 * width;
  const Index pairs = shape.terms == 1 + shape.tags ? 0 : shape.tags;  // tags that have t* columns
  const auto times_j = [](Complex z) { return Complex(-z.imag(), z.real()); };
  for (Index m = 0; m < shape.antennas; ++m) {
    const Complex* row = theta + m * columns;
    for (Index term = 0; term < shape.terms; ++term) {
      const auto entry = [&](Index column) {
        const Complex own = row[term * 2 * width + column];
        if (!pairs || !term) return own;
        return term % 2 ? own + row[(term + 1) * 2 * width + column]
                        : times_j(row[(term - 1) * 2 * width + column] - own);
      };
      for (Index i = 0; i < width; ++i) {
        const double by = i ? scale / tx_unit : scale;
        const Complex plain = by * entry(i), mirrored = by * entry(width + i);
        const Complex by_real = plain + mirrored, by_imag = times_j(plain - mirrored);
        const Index at = 2 * (term * width + (i ? i - 1 : shape.antennas));
        real[at][2 * m] = by_real.real(), real[at][2 * m + 1] = by_real.imag();
        real[at + 1][2 * m] = by_imag.real(), real[at + 1][2 * m + 1] = by_imag.imag();
      }
    }
  }
}

void sum_frames(const FitShape& shape, const FitInputs& in, Index first_frame, Index frames,
                double* all_sums) {
  const Index own = 2 * shape.antennas, columns = shape.terms * (own + 2), step = shape.step;
  const Index first_slot = shape.frame_len - shape.data_len;
  const Index slots = (shape.data_len + step - 1) / step;
  Table<float> real(columns, own), run(kRun, padded(own) + own + 2), before(2, own);
  Table<float> paths(shape.tags * shape.tag_points * (own + 2), own);
  std::vector<Complex> rotations(slots);
  const auto rotation = [&](Index n) {
    return std::polar(1.0, 6.283185307179586 * in.lu_offset * n);
  };
  Complex phase = rotation(first_slot), by = rotation(step);
  for (Complex& each : rotations) each = phase, phase *= by;
  for (Index frame = first_frame; frame < first_frame + frames; ++frame) {
    double* const sums = all_sums + frame * kFitSums;
    const Index start = (frame * shape.frame_len + first_slot) * own;
    const float *const rx = in.rx + start, *const tx = in.tx + start;
    double size = 0;
    for (Index i = 0; i < std::min(shape.data_len, Index{4}) * own; ++i) size += std::abs(rx[i]);
    const double unit = unit_for(size), tx_unit = unit_for(in.tx_scale[frame]);
    make_real(shape, in.theta + frame * shape.antennas * columns, unit, tx_unit, real);
    HWY_DYNAMIC_DISPATCH(TabulatePaths)(shape, in.tag_points, real, paths);
    before.clear();
    std::fill_n(sums, kFitSums, 0);
    for (Index first = 0; first < slots; first += kRun) {
      const Index count = std::min(kRun, slots - first), at = first * step * own;
      const auto scale_rows = HWY_DYNAMIC_DISPATCH(ScaleRows);
      scale_rows(rx + at, step * own, count, own, unit, run[0], run.stride());
      scale_rows(tx + at, step * own, count, own, tx_unit, run[0] + padded(own), run.stride());
      for (Index n = 0; n < count; ++n) {
        const Complex s =
            in.lu_points[*in.lu_labels.at(frame, (first + n) * step) & (shape.lu_points - 1)] *
            rotations[first + n];
        float* const to = run[n] + padded(own) + own;
        to[0] = s.real(), to[1] = s.imag();
      }
      HWY_DYNAMIC_DISPATCH(SumFit)(shape, real, paths, run, in.tag_labels.at(frame, first * step),
                                   step * in.tag_labels.slot_step, count, before, sums);
    }
    for (int i = 0; i < kFitSums; ++i) sums[i] /= unit * unit;
  }
}

}  // namespace

void sum_fit(const FitShape& shape, const FitInputs& in, Index first, Index count, int threads,
             double* sums) {
  share_runs(count, kFrames, threads,
             [&](Index later, Index some) { sum_frames(shape, in, first + later, some, sums); });
}

}  // namespace ambc
#endif
