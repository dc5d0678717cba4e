#include "receiver/fit/sliding_background.h"

#include <utility>

namespace ambc::receiver {
namespace {

// Interference that counts raises the noise by more than this factor.
constexpr double kSameNoise = 1.15;
// Hops from one look for a narrow interferer to the next, while the noise does not rise.
constexpr int kLookEvery = 4;

}  // namespace

void SlidingBackground::slide(const Signals& signals, Index hop) {
  const double noise = scene_.noise().variance;
  narrowband.put_back();
  if (narrowband || !(noise < kSameNoise * looked_noise_) || ++unlooked_ == kLookEvery)
    narrowband.measure(counted), looked_noise_ = noise, unlooked_ = 0;
  scene_.slide(signals, hop), motion.slide();
  outdate();
}

void SlidingBackground::refit() {
  scene_.attend_all();
  if (std::exchange(is_fitted_, true)) return;
  // Each would take up a part of the other.
  for (int step = 0; step < (narrowband ? 2 : 1); ++step) narrowband.renew(), motion.refit();
  narrowband.renew();
}

void SlidingBackground::measure(bool bursts) {
  refit();
  if (std::exchange(is_measured_, bursts) && bursts) return;
  fit_.noise(0, counted);
  const double variance = scene_.noise().variance;
  if (bursts && variance < kSameNoise * clear_noise_ && !scene_.interference()) return;
  scene_.measure_interference(bursts, counted);
  const Interference& found = scene_.interference();
  if (scene_.model.antennas * found.power() < found.noise()) scene_.forget_interference();
  if (found) fit_.noise(0, counted);
  clear_noise_ = bursts && !found ? variance : 0;
}

}  // namespace ambc::receiver
