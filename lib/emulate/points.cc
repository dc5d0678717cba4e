#include <algorithm>
#include <cmath>

#include "ambc/emulate.h"
#include "common/matrix.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "emulate/points.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc::emulate {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// A vector holds real and imaginary parts in turn.
constexpr hn::CappedTag<float, 16> d;
using V = hn::Vec<decltype(d)>;
constexpr Index kLanes = hn::MaxLanes(d);

HWY_INLINE const float* Parts(const Point* row) { return reinterpret_cast<const float*>(row); }
HWY_INLINE float* Parts(Point* row) { return reinterpret_cast<float*>(row); }

// The compiler vectorises plain loops such as this one for each instruction set.
void Amplify(const Point* in, Index count, const Point* gains, Point* out) {
  const float* HWY_RESTRICT from = Parts(in);
  float* HWY_RESTRICT to = Parts(out);
  const Point linear = gains[0], third = gains[1], fifth = gains[2];
  for (Index i = 0; i < 2 * count; i += 2) {
    const float re = from[i], im = from[i + 1], power = re * re + im * im;
    const float gain_re = (fifth.real() * power + third.real()) * power + linear.real();
    const float gain_im = (fifth.imag() * power + third.imag()) * power + linear.imag();
    to[i] = gain_re * re - gain_im * im, to[i + 1] = gain_re * im + gain_im * re;
  }
}

// A run of points serves every sum while it is in the nearest cache.
void Mix(const std::vector<const Point*>& rows, const Point* all_gains, Index sums, Index count,
         Point* out) {
  const Index width = rows.size();
  Index n = 0;
#if HWY_TARGET != HWY_SCALAR
  constexpr Index kVectors = 4, kPoints = kVectors * kLanes / 2;
  for (; n + kPoints <= count; n += kPoints) {
    for (Index sum = 0; sum < sums; ++sum) {
      const Point* const gains = all_gains + sum * width;
      V by_re[kVectors], by_im[kVectors];
      AMBC_UNROLL for (Index v = 0; v < kVectors; ++v) by_re[v] = by_im[v] = hn::Zero(d);
      for (Index i = 0; i < width; ++i) {
        const V re = hn::Set(d, gains[i].real()), im = hn::Set(d, gains[i].imag());
        AMBC_UNROLL for (Index v = 0; v < kVectors; ++v) {
          const V x = hn::LoadU(d, Parts(rows[i] + n) + v * kLanes);
          by_re[v] = hn::MulAdd(re, x, by_re[v]), by_im[v] = hn::MulAdd(im, x, by_im[v]);
        }
      }
      AMBC_UNROLL for (Index v = 0; v < kVectors; ++v) {
        const V swapped = hn::Reverse2(d, by_im[v]);
        hn::StoreU(hn::Add(by_re[v], hn::OddEven(swapped, hn::Neg(swapped))), d,
                   Parts(out + sum * count + n) + v * kLanes);
      }
    }
  }
#endif
  for (; n < count; ++n) {
    for (Index sum = 0; sum < sums; ++sum) {
      Point total = 0;
      for (Index i = 0; i < width; ++i) total += all_gains[sum * width + i] * rows[i][n];
      out[sum * count + n] = total;
    }
  }
}

// The floats of one sample's points, which fill a vector or a few.
constexpr Index kParts = 2 * kPointsASample;
constexpr Index kRun = 64;  // samples or slots at a time, which keeps them in the nearest cache

// Filters each of a sample's parts on its own: out[n] sums the `span` samples from in[n] on, each
// times its tap. A tap serves several outputs, whose additions overlap in time.
template <Index kOutputs = 8>
HWY_NOINLINE void Filter(const float* in, const float* taps, Index span, Index count, float* out,
                         Index out_step) {
  constexpr hn::CappedTag<float, kParts> s;
  for (; count >= kOutputs;
       count -= kOutputs, in += kOutputs * kParts, out += kOutputs * out_step) {
    for (Index lane = 0; lane < kParts; lane += hn::Lanes(s)) {
      hn::Vec<decltype(s)> sums[kOutputs];
      AMBC_UNROLL for (Index i = 0; i < kOutputs; ++i) sums[i] = hn::Zero(s);
      for (Index k = lane; k < span * kParts; k += kParts) {
        const auto tap = hn::LoadU(s, taps + k);
        AMBC_UNROLL for (Index i = 0; i < kOutputs; ++i) {
          sums[i] = hn::MulAdd(tap, hn::LoadU(s, in + k + i * kParts), sums[i]);
        }
      }
      AMBC_UNROLL for (Index i = 0; i < kOutputs; ++i) {
        hn::StoreU(sums[i], s, out + i * out_step + lane);
      }
    }
  }
  if (kOutputs > 1 && count) Filter<1>(in, taps, span, count, out, out_step);
}

void Shape(const Point* values, Index step, Index count, const Chain& chain, const float* pulse,
           Index span, Index hold, Point* out) {
  std::vector<Point> repeated((kRun + span - 1) * kPointsASample);
  for (Index first = 0; first < count; first += kRun, out += kRun * hold * kPointsASample) {
    const Index run = std::min(kRun, count - first);
    bool silent = true;
    for (Index n = 0; n < run + span - 1; ++n) {
      const Point z = values[(first + n) * step];
      silent = silent && z == Point();
      std::fill_n(&repeated[n * kPointsASample], kPointsASample, Point(chain(z)));
    }
    if (silent) std::fill_n(out, run * hold * kPointsASample, 0);
    for (Index sample = 0; !silent && sample < hold; ++sample) {
      Filter(Parts(repeated.data()), pulse + sample * span * kParts, span, run,
             Parts(out) + sample * kParts, hold * kParts);
    }
  }
}

void Decimate(const Point* in, const float* taps, Index span, Index count, double gain,
              Complex* out, Index out_step) {
  alignas(64) Point sums[kRun][kPointsASample];
  for (Index first = 0; first < count; first += kRun) {
    const Index run = std::min(kRun, count - first);
    Filter(Parts(in) + first * kParts, taps, span, run, Parts(sums[0]), kParts);
    for (Index n = 0; n < run; ++n) {
      const Point* const z = sums[n];
      out[(first + n) * out_step] = gain * Complex((z[0] + z[2]) + (z[1] + z[3]));
    }
  }
}

void Rotate(const std::vector<Point*>& rows, const float* phase, Index count) {
  constexpr Index kPoints = kRun * kPointsASample;
  float cosines[kPoints], sines[kPoints] = {};
  for (Index first = 0; first < count; first += kPoints) {
    const Index run = std::min(kPoints, count - first);
    std::copy_n(phase + first, run, sines);
    for (Index i = 0; i < run; i += kLanes) {
      const V angle = hn::LoadU(d, sines + i);
      const V square = hn::Mul(angle, angle);
      const auto series = [&](float second, float fourth) HWY_ATTR {
        const V rest = hn::MulAdd(hn::Set(d, fourth), square, hn::Set(d, second));
        return hn::MulAdd(rest, square, hn::Set(d, 1));
      };
      // Phase noise is small, and below 0.1 rad three terms are exact in single precision.
      const bool small = hn::AllTrue(d, hn::Lt(square, hn::Set(d, 0.01f)));
      const V sine = small ? hn::Mul(angle, series(-1.f / 6, 1.f / 120)) : hn::Sin(d, angle);
      hn::StoreU(small ? series(-0.5f, 1.f / 24) : hn::Cos(d, angle), d, cosines + i);
      hn::StoreU(sine, d, sines + i);
    }
    for (Point* row : rows) {
      float* HWY_RESTRICT z = Parts(row + first);
      for (Index i = 0; i < run; ++i) {
        const float re = z[2 * i], im = z[2 * i + 1];
        z[2 * i] = re * cosines[i] - im * sines[i], z[2 * i + 1] = re * sines[i] + im * cosines[i];
      }
    }
  }
}

// out = gain in, and they may be the same.
HWY_INLINE void Scale(const Point* in, Index count, Point gain, Point* out) {
  Index i = 0;
#if HWY_TARGET != HWY_SCALAR
  const V re = hn::Set(d, gain.real());
  const V im = hn::OddEven(hn::Set(d, gain.imag()), hn::Set(d, -gain.imag()));
  for (; i + kLanes <= 2 * count; i += kLanes) {
    const V x = hn::LoadU(d, Parts(in) + i);
    hn::StoreU(hn::MulAdd(re, x, hn::Mul(im, hn::Reverse2(d, x))), d, Parts(out) + i);
  }
#endif
  for (Index n = i / 2; n < count; ++n) out[n] = gain * in[n];
}

// Each half of a stride's phasors is the half before it times one factor, so few sines are needed.
void Sweep(Point* signal, Index count, const double* knots) {
  for (Index first = 0; first < count; first += kStride, ++knots) {
    Point phasors[kStride] = {Point(std::polar(1.0, knots[0]))};
    Complex factor = std::polar(1.0, (knots[1] - knots[0]) / kStride);
    AMBC_UNROLL for (Index half = 1; half < kStride; half *= 2, factor *= factor) {
      Scale(phasors, half, Point(factor), phasors + half);
    }
    float* HWY_RESTRICT z = Parts(signal + first);
    const float* HWY_RESTRICT by = Parts(phasors);
    for (Index i = 0; i < 2 * std::min(kStride, count - first); i += 2) {
      const float re = z[i], im = z[i + 1];
      z[i] = re * by[i] - im * by[i + 1], z[i + 1] = re * by[i + 1] + im * by[i];
    }
  }
}

void Reflect(Point* signal, Index count, const double* edges, const Point* values, Index changes) {
  Point state = 0;
  Index done = 0, i = 0;
  for (; i < changes && edges[i] <= 0; ++i) state = values[i];
  while (i < changes && edges[i] < count) {
    const Index point = edges[i];
    Scale(signal + done, point - done, state, signal + done);
    Point mean = state;
    for (; i < changes && edges[i] < point + 1; state = values[i++])
      mean += static_cast<float>(point + 1 - edges[i]) * (values[i] - state);
    signal[point] *= mean;
    done = point + 1;
  }
  Scale(signal + done, count - done, state, signal + done);
}

// A vector of values is its own steps' responses plus the decay of the value before it. So only one
// multiply-add in each vector waits for the last.
double Autoregress(const float* steps, Index count, double pole, double last, Index stride,
                   float gain, float* out) {
  const double drive = std::sqrt(1 - pole * pole);
  float response[2 * kLanes] = {}, decay[kLanes];
  double across = 1;
  for (Index k = 0; k < kLanes; ++k)
    response[kLanes + k] = drive * across, decay[k] = across *= pole;
  std::vector<float> knots(1 + count, last);
  Index n = 0;
  for (; n + kLanes <= count; n += kLanes) {
    V own = hn::Zero(d);
    AMBC_UNROLL for (Index k = 0; k < kLanes; ++k) {
      own = hn::MulAdd(hn::Set(d, steps[n + k]), hn::LoadU(d, response + kLanes - k), own);
    }
    hn::StoreU(hn::MulAdd(hn::Set(d, float(last)), hn::LoadU(d, decay), own), d, &knots[n + 1]);
    last = across * last + hn::ExtractLane(own, kLanes - 1);
  }
  for (; n < count; ++n) knots[n + 1] = last = pole * last + drive * steps[n];
  for (n = 0; stride == 1 && n < count; ++n) out[n] += gain * knots[n + 1];
  const int points = stride;  // converting an int vectorises
  for (n = 0; stride > 1 && n < count; ++n, out += stride) {
    const float end = gain * knots[n + 1], slope = (end - gain * knots[n]) / points;
    for (int i = 0; i < points; ++i) out[i] += end - slope * (points - 1 - i);
  }
  return last;
}

void Quantise(const Complex* in, Index count, double levels, Point* out) {
  const double* HWY_RESTRICT from = reinterpret_cast<const double*>(in);
  float* HWY_RESTRICT to = Parts(out);
  const auto from_to = [=](auto wide, Index i) HWY_ATTR {
    const hn::Rebind<float, decltype(wide)> narrow;
    for (; i + Index(hn::Lanes(wide)) <= 2 * count; i += hn::Lanes(wide)) {
      const auto code = hn::Round(hn::Mul(hn::LoadU(wide, from + i), hn::Set(wide, levels)));
      const auto clipped = hn::Clamp(code, hn::Set(wide, -levels), hn::Set(wide, levels - 1));
      hn::StoreU(hn::DemoteTo(narrow, hn::Mul(clipped, hn::Set(wide, 1 / levels))), narrow, to + i);
    }
    return i;
  };
  from_to(hn::CappedTag<double, 1>(), from_to(hn::CappedTag<double, 4>(), 0));
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::emulate
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::emulate {

HWY_EXPORT(Amplify);
HWY_EXPORT(Mix);
HWY_EXPORT(Shape);
HWY_EXPORT(Rotate);
HWY_EXPORT(Sweep);
HWY_EXPORT(Decimate);
HWY_EXPORT(Reflect);
HWY_EXPORT(Autoregress);
HWY_EXPORT(Quantise);

void shape(const Point* values, Index step, Index count, const Chain& chain, const float* pulse,
           Index span, Index hold, Point* out) {
  HWY_DYNAMIC_DISPATCH(Shape)(values, step, count, chain, pulse, span, hold, out);
}

void rotate(const std::vector<Point*>& rows, const float* phase, Index count) {
  HWY_DYNAMIC_DISPATCH(Rotate)(rows, phase, count);
}

void sweep(Point* signal, Index count, const double* knots) {
  HWY_DYNAMIC_DISPATCH(Sweep)(signal, count, knots);
}

void amplify(const Point* in, Index count, const Point* gains, Point* out) {
  HWY_DYNAMIC_DISPATCH(Amplify)(in, count, gains, out);
}

void mix(const std::vector<const Point*>& rows, const Point* gains, Index sums, Index count,
         Point* out) {
  HWY_DYNAMIC_DISPATCH(Mix)(rows, gains, sums, count, out);
}

void decimate(const Point* in, const float* taps, Index span, Index count, double gain,
              Complex* out, Index out_step) {
  HWY_DYNAMIC_DISPATCH(Decimate)(in, taps, span, count, gain, out, out_step);
}

void reflect(Point* signal, Index count, const double* edges, const Point* values, Index changes) {
  HWY_DYNAMIC_DISPATCH(Reflect)(signal, count, edges, values, changes);
}

double autoregress(const float* steps, Index count, double pole, double last, Index stride,
                   float gain, float* out) {
  return HWY_DYNAMIC_DISPATCH(Autoregress)(steps, count, pole, last, stride, gain, out);
}

void quantise(const Complex* in, Index count, double levels, Point* out) {
  HWY_DYNAMIC_DISPATCH(Quantise)(in, count, levels, out);
}

}  // namespace ambc::emulate
#endif
