#include "paper/metric.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "paper/metric.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "paper/pairs-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
using namespace pairs;

// (e - b e*) / (1 - |b|^2) is circular, with variance 1 / (1 + |b|^2).
void SetMetric(const Layout& layout, const Matrix& estimate, const Complex* rx_images,
               Metric& metric) {
  const Index width = layout.width, stride = estimate.stride();
  double *const images = metric.images[0], *const scales = metric.images[1];
  for (Index m = 0; m < layout.antennas; ++m) {
    const Complex b = rx_images ? rx_images[m] : 0;
    images[2 * m] = -b.real(), images[2 * m + 1] = -b.imag();
    scales[2 * m] = scales[2 * m + 1] =
        rx_images ? std::sqrt(kBitsPerNat * (1 + std::norm(b))) / (1 - std::norm(b))
                  : std::sqrt(kBitsPerNat);
  }
  for (Index c = 0; c < width; c += kLanes) {
    const Map whiten = WithImage(Get(images + c), Get(scales + c));
    Put(whiten.along, metric.whiten[0] + c), Put(whiten.across, metric.whiten[1] + c);
    float* to = metric.theta[0] + c;
    for (Index term : layout.data_terms) {
      const double *const ap = estimate[layout.ap_row(term)] + c,
                          *const lu = estimate[layout.lu_row(term)] + c;
      for (Index i = 0; i < width; ++i, to += stride) Put(whiten(Get(ap + i * stride)), to);
      for (Index i = 0; i < 2; ++i, to += stride) Put(whiten(Get(lu + i * stride)), to);
    }
  }
}

void FindLuPlane(const Layout& layout, float lu_peak, Metric& metric) {
  const hn::CappedTag<float, kRowMultiple> tag;
  const Index width = layout.width, step = hn::Lanes(tag);
  const auto product = [&](const float* a, const float* b) HWY_ATTR {
    auto sum = hn::Zero(tag);
    for (Index y = 0; y < width; y += step)
      sum = hn::MulAdd(hn::Load(tag, a + y), hn::Load(tag, b + y), sum);
    return hn::GetLane(hn::SumOfLanes(tag, sum));
  };
  // to = scale (from - along first)
  const auto combine = [&](const float* from, float along, float scale, float* to) HWY_ATTR {
    for (Index y = 0; y < width; y += step) {
      const auto first = along ? hn::Load(tag, metric.lu_plane[0] + y) : hn::Zero(tag);
      const auto remainder = hn::NegMulAdd(hn::Set(tag, along), first, hn::Load(tag, from + y));
      hn::Store(hn::Mul(remainder, hn::Set(tag, scale)), tag, to + y);
    }
  };
  for (Index axis = 0; axis < 2; ++axis) {
    const float* const path = metric.theta[width + axis];
    float* const to = metric.lu_plane[axis];
    const float along = axis ? product(path, metric.lu_plane[0]) : 0;
    combine(path, along, 1, to);
    // Of a path that is nearly parallel to the first, rounding leaves no right angle.
    const float remainder = product(to, to);
    combine(to, 0, remainder > 1e-3f * along * along + 1e-12f ? 1 / std::sqrt(remainder) : 0, to);
  }
  float echoes = 0;
  for (Index term = 0; term < Index(layout.data_terms.size()); ++term) {
    float squares = 0;
    for (Index k = 0; k < 4; ++k) {
      const float gain =
          product(metric.lu_plane[k / 2], metric.theta[term * (width + 2) + width + k % 2]);
      if (term == 0) metric.lu_gain[k / 2][k % 2] = gain;
      squares += gain * gain;
    }
    if (term) echoes += std::sqrt(squares);
    if (term == 0) metric.lu_span = 2 * lu_peak * lu_peak * squares;
  }
  metric.lu_echoes = lu_peak * echoes;
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(SetMetric);
HWY_EXPORT(FindLuPlane);

Metric::Metric(const Layout& layout)
    : theta(layout.data_terms.size() * (layout.width + 2), layout.width),
      whiten(2, layout.width),
      images(2, layout.width),
      lu_plane(2, layout.width) {}

void Metric::set(const Layout& layout, const Matrix& estimate, const Complex* rx_images) {
  HWY_DYNAMIC_DISPATCH(SetMetric)(layout, estimate, rx_images, *this);
  has_lu_plane = false;
}

void Metric::find_lu_plane(const Layout& layout, float lu_peak) {
  if (!has_lu_plane) HWY_DYNAMIC_DISPATCH(FindLuPlane)(layout, lu_peak, *this);
  has_lu_plane = true;
}

}  // namespace ambc
#endif
