// Takes estimates apart for the memory, and puts them together again.
#include "ambc/track.h"

#include <cmath>
#include <numeric>
#include <stdexcept>

#include "common/matrix.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;
constexpr Index kLeak = 0, kLu = 1;

TrackLayout checked(TrackLayout layout) {
  const Index antennas = layout.antennas, size = layout.order.size(), count = 2 + 2 * layout.tags;
  const auto& parts = layout.parts;
  const auto sizes = [&](Index first, Index stop) {
    return std::accumulate(parts.begin() + first, parts.begin() + stop, Index{0},
                           [](Index sum, const MemoryPart& part) { return sum + part.size; });
  };
  const bool valid =
      antennas > 0 && layout.tags > 0 && Index(parts.size()) == count + 2 * layout.structured &&
      parts[kLeak].size == 2 * antennas * antennas && sizes(0, count) == size &&
      sizes(count, parts.size()) == layout.images() && Index(layout.signs.size()) == size &&
      Index(layout.bounds.size()) == count && Index(layout.free_bounds.size()) == count &&
      std::all_of(layout.order.begin(), layout.order.end(),
                  [&](Index at) { return 0 <= at && at < size; });
  if (!valid) throw std::invalid_argument("the parts do not suit the layout");
  return layout;
}

double energy(const Complex* values, Index count) {
  return std::accumulate(values, values + count, 0.0,
                         [](double sum, Complex z) { return sum + std::norm(z); });
}

// The sum of the reciprocals of the leak's energy into each receiver and from each transmitter.
double weakness(const Complex* leak, Index antennas) {
  double sum = 0;
  for (Index m = 0; m < antennas; ++m) {
    double sent = 0;
    for (Index row = 0; row < 2 * antennas; ++row) sent += std::norm(leak[row * antennas + m]);
    sum += 1 / sent + 1 / energy(leak + 2 * m * antennas, 2 * antennas);
  }
  return sum;
}

}  // namespace

ChannelTrack::ChannelTrack(TrackLayout layout)
    : layout_(checked(std::move(layout))),
      memory_(layout_.parts),
      own_(memory_.values()),
      tracked_(memory_.values()),
      bounds_(memory_.parts()) {}

void ChannelTrack::bound(const Estimates& in, Index frame) {
  const Index tags = layout_.tags, count = 2 + 2 * tags;
  const double fallback = in.fallback ? in.fallback[frame] : 0, scale = in.tx_scale[frame];
  const auto present = [&](Index u) { return !in.present || in.present[frame * (1 + tags) + u]; };
  for (Index part = 0; part < count; ++part) {
    const double least = layout_.bounds[part], more = layout_.free_bounds[part] - least;
    const bool sent = part == kLeak || (part < 2 + tags ? present(part - 1)
                                                        : present(0) && present(part - 1 - tags));
    bounds_[part] = sent * in.noise_var[frame] * (least + more * fallback * fallback);
    if (layout_.from_ap(part)) bounds_[part] /= scale * scale;
  }
  if (layout_.structured) {  // a ratio is known as well as the signal that it multiplies
    const MemoryPart &leak = layout_.parts[kLeak], &lu = layout_.parts[kLu];
    bounds_[count] = bounds_[kLu] / (layout_.antennas + 1) / energy(&own_[leak.size], lu.size);
    bounds_[count + 1] = bounds_[kLeak] / leak.unknowns * weakness(&own_[0], layout_.antennas);
  }
  for (double& each : bounds_) each = std::isfinite(each) && !in.fault[frame] ? each : 0;
}

void ChannelTrack::run(Index frames, const Estimates& in, const Tracked& out) {
  const Index size = layout_.order.size(), images = layout_.images(), senders = 1 + layout_.tags;
  const auto conjugated = [&](Complex z, Index i) {
    return Complex(z.real(), layout_.signs[i] * z.imag());
  };
  for (Index frame = 0; frame < frames; ++frame) {
    for (Index i = 0; i < size; ++i)
      own_[i] = conjugated(in.theta[frame * size + layout_.order[i]], i);
    std::copy_n(in.images + frame * images, images, own_.begin() + size);
    bound(in, frame);
    memory_.run(1, own_.data(), bounds_.data(), tracked_.data());
    for (Index i = 0; i < size; ++i) {
      out.theta[frame * size + layout_.order[i]] = conjugated(tracked_[i], i);
      own_[i] -= tracked_[i];
    }
    std::copy_n(tracked_.begin() + size, images, out.images + frame * images);
    out.change[frame] = 0;
    for (Index part = 0, at = 0; at < size; at += layout_.parts[part++].size) {
      const double scale = layout_.from_ap(part) ? in.tx_scale[frame] : 1;
      const double gain = scale * scale / in.noise_var[frame];
      const Index count = layout_.parts[part].size;
      out.change[frame] += gain * energy(&own_[at], count) / layout_.antennas;
      if (kLu <= part && part <= senders)
        out.snr[frame * senders + part - kLu] = gain * energy(&tracked_[at], count);
    }
  }
}

}  // namespace ambc
