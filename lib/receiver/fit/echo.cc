// A strong burst leaves more than the noise, since its path has an echo, and the receiver's filter
// acts on its product with the illumination and not on its waveform alone. A short filter of its
// own signal, by least squares, takes most of that out.
#include "common/real_rows.h"
#include "receiver/fit/fit.h"

namespace ambc::receiver {

void subtract_echo(Scene& scene, const Sender& sender) {
  constexpr Index kReach = 4, kTaps = 2 * kReach + 1;
  const Rows residual = scene.residual(), signal = as_rows(sender.signal());
  RealRows sides, delayed;
  add_parts(sides, residual), add_parts(sides, signal.from(-kReach));
  for (Index j = 0; j < kTaps; ++j) add_parts(delayed, signal.from(j - kReach));
  const Index stride = padded(sides.size());
  std::vector<double> sums(delayed.size() * stride);
  sum_in_parts(scene.length() / kBlock, 1, sums.size(), scene.stretches.threads, sums.data(),
               [&](Index first, Index count, double* to) {
                 real_products(sides, delayed, first * kBlock, count * kBlock, to);
               });
  // The sum of a row of the sides times the conjugate of the signal at a tap.
  const auto product = [&](Index row, Index tap) {
    return complex_product(sums.data(), stride, row, tap);
  };

  Small gram(kTaps, kTaps);
  for (Index j = 0; j < kTaps; ++j)
    for (Index k = 0; k <= j; ++k) gram[j][k] = std::conj(product(residual.count, j - k));
  Cholesky factor;
  factor.factorise(gram, /*ridge=*/1e-4);
  Small taps(residual.count, kTaps);
  for (Index i = 0; i < residual.count; ++i) {
    for (Index j = 0; j < kTaps; ++j) taps[i][j] = -product(i, j);
    factor.solve(taps[i]), factor.unwhiten(taps[i]);
  }
  const Table<float> gains = real_gains(taps, kTaps);
  scene.stretches.each(scene.length(), [&](const Stretch& own) {
    add_real_rows(residual, gains[0], delayed, own.at, own.n);
  });
  scene.residual_changed();
}

}  // namespace ambc::receiver
