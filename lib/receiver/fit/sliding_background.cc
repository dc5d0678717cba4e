#include "receiver/fit/sliding_background.h"

#include <utility>

namespace ambc::receiver {
namespace {

// Interference that counts raises the noise by more than this factor.
constexpr double kSameNoise = 1.15;

}  // namespace

void SlidingBackground::slide(const Signals& signals, Index hop) {
  narrowband.put_back(), narrowband.measure(counted);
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
