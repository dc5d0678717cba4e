// Fits the chains' image ratios. Ahead of the receivers, each conjugate's path in the leak must be
// a times the plain one. With two antennas or more that fixes a and b, wherever the leak stands
// out; the tags' signals do the rest. The leak magnifies any error, so the fit runs to convergence.
#include "cancel/images.h"

namespace ambc::receiver {
namespace {

constexpr double kMostImage = 0.95;
constexpr double kSpread = 0.5;  // of the ratios, before anything is known
constexpr double kMostStep = 0.3;
constexpr int kMostSteps = 30;
// Of the leak's power: images that change with frequency leave about this much.
constexpr double kLeakPrecision = 1e-7;

}  // namespace

void fit_images(Index antennas, const Complex* leak, double leak_var, const Complex* information,
                const Complex* tag_slope, Complex* a, Complex* b) {
  const Index count = 2 * antennas;
  const double leak_power = energy(leak, antennas * count) / (antennas * antennas);
  const double weight = 1 / (leak_var + kLeakPrecision * leak_power + 1e-300);
  Values evidence(tag_slope, tag_slope + count), step(count);
  for (Index m = 0; m < antennas; ++m) evidence[m] /= 1 - power(a[m]);  // from x* to r*
  Small normal(count, count);  // transposed, since Cholesky solves for a row
  Cholesky factor;
  for (int done = 0; done < kMostSteps; ++done) {
    for (Index p = 0; p < count; ++p) {
      for (Index q = 0; q < count; ++q) normal[p][q] = information[q * count + p];
      normal[p][p] += 1 / (kSpread * kSpread);
      step[p] = evidence[p] - (p < antennas ? a[p] : b[p - antennas]) / (kSpread * kSpread);
    }
    for (Index i = 0, row = antennas; i < antennas; ++i, ++row) {
      for (Index m = 0; m < antennas; ++m) {
        const auto [plain, image] =
            WidelyLinear{leak[i * count + m], leak[i * count + antennas + m]}.ahead_of(b[i]);
        const Complex miss = image - a[m] * plain;
        const Complex by_b = std::conj(plain) - a[m] * std::conj(image);
        normal[m][m] += weight * power(plain), step[m] += weight * std::conj(plain) * miss;
        normal[row][row] += weight * power(by_b), step[row] += weight * std::conj(by_b) * miss;
        normal[row][m] += weight * std::conj(plain) * by_b;
      }
    }
    factor.factorise(normal, /*ridge=*/1e-13);
    factor.solve(step.data()), factor.unwhiten(step.data());

    double largest = 0, steepest = 0;
    for (Index p = 0; p < count; ++p) {
      largest = std::max(largest, std::sqrt(power(step[p])));
      steepest = std::max(steepest, normal[p][p].real());
    }
    for (Complex& each : step) each *= kMostStep / std::max(largest, kMostStep);
    for (Index p = 0; p < count; ++p)
      for (Index q = 0; q < count; ++q) evidence[p] -= information[p * count + q] * step[q];
    for (Index i = 0; i < antennas; ++i) {
      const Complex further = step[antennas + i];  // an image of what b has been undone in
      a[i] = limited(a[i] + step[i], kMostImage);
      b[i] = limited((b[i] + further) / (1.0 + std::conj(b[i]) * further), kMostImage);
    }
    if (std::pow(largest, 4) * steepest < 1) break;  // what linearising missed is in the noise
  }
}

}  // namespace ambc::receiver
