// A strong burst leaves more than the noise, since its path has an echo, and the receiver's filter
// acts on its product with the illumination and not on its waveform alone. A short filter of its
// own signal, by least squares, takes most of that out.
#include "receiver/fit/fit.h"

namespace ambc::receiver {

void subtract_echo(Scene& scene, const Sender& sender) {
  constexpr Index kReach = 4, kTaps = 2 * kReach + 1;
  const Rows residual = scene.residual(), signal = as_rows(sender.signal());
  const Index n = scene.length();
  Complex lags[kTaps];
  for (Index lag = 0; lag < kTaps; ++lag)
    lags[lag] = inner_product(signal.from(lag)[0], signal[0], n);
  Small gram(kTaps, kTaps);
  for (Index j = 0; j < kTaps; ++j)
    for (Index k = 0; k <= j; ++k) gram[j][k] = lags[j - k];
  Cholesky factor;
  factor.factorise(gram, /*ridge=*/1e-4);
  for (Index i = 0; i < residual.count; ++i) {
    Complex taps[kTaps];
    for (Index j = 0; j < kTaps; ++j)
      taps[j] = inner_product(residual[i], signal.from(j - kReach)[0], n);
    factor.solve(taps), factor.unwhiten(taps);
    for (Index j = 0; j < kTaps; ++j) {
      const Sample gain(-taps[j]);
      combine(residual[i], &gain, signal.from(j - kReach), true, n);
    }
  }
  scene.residual_changed();
}

}  // namespace ambc::receiver
