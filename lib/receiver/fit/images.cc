// What the senders' signals say of the chains' image ratios. A step in a receiver's b adds the
// conjugate of all that arrives there. One in a transmitter's a adds the conjugate of its
// illumination, on every tag's path from it.
//
// A sender's own image can take up some of such a step. That is left out of the information, which
// keeps the step short where wrong decisions could mislead it.
#include "receiver/fit/fit.h"

namespace ambc::receiver {
namespace {

// The conjugate of `row`, as far as each sample is trusted. It lies in the second row of the
// scratch.
Row trusted_conjugate(Scene& scene, Row row) {
  const Row mirrored = scene.scratch[1];
  mirror(mirrored, row, 0, 1, scene.length());
  if (scene.trust()) scale(mirrored, mirrored, scene.trust(), scene.length());
  return mirrored;
}

void weigh_receivers(Scene& scene, Sender& sender, double weight, ImageEvidence& evidence) {
  const Rows residual = scene.discounted();
  const Index antennas = residual.count, n = scene.length();
  const Row other = scene.scratch[0], conjugate = trusted_conjugate(scene, sender.signal());
  Complex sums[kMostAntennas];
  inner_products(conjugate, residual, sums, n);
  mirror(other, sender.signal(), 0, 1, n);
  const double energy = inner_product(conjugate, other, n).real() + 1e-300;
  for (Index i = 0; i < antennas; ++i) {
    const Complex to = sender.to_antennas[i];
    evidence.slope[antennas + i] += weight * std::conj(sums[i]) * to;
    evidence.information[antennas + i][antennas + i] += weight * energy * power(to);
  }
}

void weigh_transmitters(Scene& scene, Sender& tag, double weight, ImageEvidence& evidence) {
  const Rows residual = scene.discounted();
  const Index antennas = residual.count, n = scene.length();
  const Row waveform = scene.waveform(tag), seen = scene.scratch[0];
  const Row conjugate = trusted_conjugate(scene, waveform);
  const Complex square = inner_product(conjugate, waveform, n);  // of the conjugates
  mirror(seen, waveform, 0, 1, n);
  const double support = inner_product(conjugate, seen, n).real();

  Sample gains[kMostAntennas];
  Complex sums[kMostAntennas];
  for (Index i = 0; i < antennas; ++i) gains[i] = std::conj(tag.to_antennas[i]);
  combine(seen, gains, residual, false, n);
  multiply(seen, 1, seen, conjugate, false, n);
  mirror(seen, seen, 0, 1, n);
  inner_products(seen, scene.illumination(), sums, n);

  const Sample* const from = &tag.from_sources[tag.from_sources.size() - antennas];
  for (Index m = 0; m < antennas; ++m) {
    evidence.slope[m] += weight * std::conj(Complex(from[m]) * sums[m]);
    evidence.information[m][m] += weight * support * std::norm(from[m]);
    // With real symbols, a step in a_m and one in b_i add the same signal.
    for (Index i = 0; i < antennas; ++i) {
      const Complex path = Complex(tag.to_antennas[i]) * Complex(from[m]);
      const Complex both = weight * square * std::conj(path * path);
      evidence.information[m][antennas + i] += both;
      evidence.information[antennas + i][m] += std::conj(both);
    }
  }
}

}  // namespace

void Fit::weigh_images(ImageEvidence& evidence) {
  const double weight = 1 / scene_.noise().variance;
  for (Sender* sender : scene_.senders()) {
    if (!sender->has_path()) continue;
    weigh_receivers(scene_, *sender, weight, evidence);
    if (!sender->id.is_lu()) weigh_transmitters(scene_, *sender, weight, evidence);
  }
}

}  // namespace ambc::receiver
