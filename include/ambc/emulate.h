// The simulation's loops: over perfect slots, and over the points of an oversampled signal.
#pragma once

#include <complex>
#include <cstddef>
#include <vector>

namespace ambc::emulate {

using Complex = std::complex<double>;
using Point = std::complex<float>;

// A TX or RX chain's I/Q imbalance.
struct Chain {
  Complex mu, nu;

  Complex operator()(Complex z) const { return mu * z + nu * std::conj(z); }
};

// As `ambc.Channel`, with a leading axis of frames.
struct Channels {
  std::ptrdiff_t antennas, tags;
  const Complex* tx;         // [mu, nu][the LU, then each antenna]
  const Complex* rx;         // [mu, nu][antenna]
  const Complex* direct;     // [antenna][sender]
  const Complex* to_tags;    // [tag][sender]
  const Complex* from_tags;  // [tag][antenna]
  double deviation;          // of each part of the noise
};

// Signals are [frame][slot][antenna or tag]. `rx` comes with noise whose parts have unit variance.
void propagate(const Channels& channels, std::ptrdiff_t frames, std::ptrdiff_t slots,
               const Complex* lu, const Complex* ap, const Complex* reflections, Complex* rx);

constexpr std::ptrdiff_t kPointsASample = 4;

// Passes values[n * step] through the chain, and gives each a pulse. `out` has `hold` samples for
// each n below `count`: the sum over s of value n + s times pulse[sample][s][point]. `pulse` has
// each tap twice, for the real and the imaginary part.
void shape(const Point* values, std::ptrdiff_t step, std::ptrdiff_t count, const Chain& chain,
           const float* pulse, std::ptrdiff_t span, std::ptrdiff_t hold, Point* out);

// Multiplies each of `rows` by exp(j phase).
void rotate(const std::vector<Point*>& rows, const float* phase, std::ptrdiff_t count);

constexpr std::ptrdiff_t kStride = 64;

// Multiplies `signal` by exp(j phase), where the phase is `knots` at every kStride-th point, and
// straight between them.
void sweep(Point* signal, std::ptrdiff_t count, const double* knots);

// out = in (gains[0] + gains[1] p + gains[2] p^2), where p = |in|^2.
void amplify(const Point* in, std::ptrdiff_t count, const Point* gains, Point* out);

// out[sum] is the sum over i of gains[sum][i] rows[i].
void mix(const std::vector<const Point*>& rows, const Point* gains, std::ptrdiff_t sums,
         std::ptrdiff_t count, Point* out);

// out[n * out_step] is `gain` times the sum of the points of `span` samples from sample n on, each
// times its tap. As for `shape`, each tap stands twice.
void decimate(const Point* in, const float* taps, std::ptrdiff_t span, std::ptrdiff_t count,
              double gain, Complex* out, std::ptrdiff_t out_step);

// Multiplies signal[n] by the mean from n to n + 1 of what is 0, and values[i] from edges[i] on.
void reflect(Point* signal, std::ptrdiff_t count, const double* edges, const Point* values,
             std::ptrdiff_t changes);

// x[n] = pole x[n - 1] + sqrt(1 - pole^2) steps[n] after `last`, whose next value is returned.
// `out` has `stride` values for each n, and gains `gain` times the straight line that ends at x[n].
double autoregress(const float* steps, std::ptrdiff_t count, double pole, double last,
                   std::ptrdiff_t stride, float gain, float* out);

// A converter with `levels` codes on each side of 0, and a full scale of 1.
void quantise(const Complex* in, std::ptrdiff_t count, double levels, Point* out);

}  // namespace ambc::emulate
