// The channel's fit: weighted least squares on the expected symbols, one part at a time.
#include "common/linalg.h"
#include "crowd/frame.h"

namespace ambc::crowd {
namespace {

constexpr int kMostSweeps = 30;
constexpr double kTrained = 0.1;
constexpr double kMaxImage = 0.95, kMaxStep = 0.3;
constexpr double kChainSpread = 0.5, kLuSpread = 0.3, kTagSpread = 0.05;
constexpr double kLeakPrecision = 1e-7;
constexpr double kCoupling = 2;
constexpr double kLeastSpare = 0.25;
constexpr double kTiny = 1e-20;  // keeps a sender that has no energy where it is

Complex limited(Complex image) {
  return image * (kMaxImage / std::max(std::abs(image), kMaxImage));
}

// What lights a sender: the rows of `lit` from the first up to the second.
std::pair<Index, Index> lights(const Frame& f, Index sender) {
  return sender ? std::pair{kLu, kAp + f.antennas} : std::pair{kCarrier, kLu};
}

void with_image(Row to, Row plain, Complex image) {
  assign(to, 1, plain);
  add(to, image, conj(plain));
}

// The sum of `rows` from `first` to `stop`, each times its factor.
void combine(const Frame& f, Row to, const Complex* factors, Signals& rows, Index first,
             Index stop) {
  assign(to, factors[first], f.row(rows, first));
  for (Index i = first + 1; i < stop; ++i) add(to, factors[i], f.row(rows, i));
}

// The error as it looks from a sender's place.
void gather(Frame& f, Row to, Index sender) {
  for (Index m = 0; m < f.antennas; ++m)
    (m ? add : assign)(to, std::conj(f.channel.from[sender][m]), f.row(f.error, m));
}

void subtract(Frame& f, const Complex* from, Row signal) {
  for (Index m = 0; m < f.antennas; ++m) add(f.row(f.error, m), -from[m], signal);
}

// The normal equations of the chains' images: a for each transmitter, then b for each receiver.
struct ChainSums {
  explicit ChainSums(Index antennas) : slope(2 * antennas), curve(2 * antennas) {}

  std::vector<Complex> slope;
  std::vector<double> curve;
};

// Each step returns the energy by which it lowers the error.
double step_leak(Frame& f) {
  double size = 0;
  for (Index i = 0; i < f.antennas; ++i) add(f.row(f.rest, i), -1, f.row(f.error, i));
  for (Index m = 0; m < f.antennas; ++m) {
    const Row tx = f.row(f.tx, m);
    const double energy = f.energy(tx);
    for (Index side = 0; side < 2; ++side) {
      for (Index i = 0; i < f.antennas; ++i) {
        const Row error = f.row(f.error, i), term = side ? conj(tx) : tx;
        const Complex step = f.inner(error, term) / energy;
        add(error, -step, term);
        f.channel.leak[i][side * f.antennas + m] += step;
        size += std::norm(step) * energy;
      }
    }
  }
  for (Index i = 0; i < f.antennas; ++i) add(f.row(f.rest, i), 1, f.row(f.error, i));
  return size;
}

double step_sender(Frame& f, Index u, ChainSums& chains) {
  Complex *const from = f.channel.from[u], *const to = f.channel.to[u];
  Complex& image = f.channel.images[u];
  const Row symbol = f.row(f.scratch, 0), seen = f.row(f.scratch, 1), pull = f.row(f.scratch, 2);
  const Row change = f.row(f.scratch, 3), gain = f.row(f.gain, u);
  const auto [first, stop] = lights(f, u);
  with_image(symbol, f.row(f.sent, u), image);
  gather(f, seen, u);

  // The way to the sender, along its slope.
  multiply(pull, seen, conj(symbol));
  std::vector<Complex> steps(std::max(stop, f.antennas));
  double size = 0;
  for (Index j = first; j < stop; ++j) {
    steps[j] = f.inner(pull, f.row(f.lit, j)) / f.lit_powers[j];
    size += std::norm(steps[j]) * f.lit_powers[j];
  }
  for (Index m = 0; u && m < f.antennas; ++m) {
    chains.slope[m] += std::conj(to[kAp + m]) * f.inner(pull, conj(f.row(f.tx, m)));
    chains.curve[m] += std::norm(to[kAp + m]) * f.lit_powers[kAp + m] * f.channel.known;
  }
  combine(f, pull, steps.data(), f.lit, first, stop);
  multiply(change, pull, symbol);
  const double length = size / (f.energy(change) + kTiny);
  size *= length;
  for (Index j = first; j < stop; ++j) to[j] += length * steps[j];
  add(gain, length, pull);
  assign(change, length, change);

  if (u == 0 || f.tag_alphabet.axes > 1) {  // real states have no image apart from their gain
    add(seen, -1, change);
    multiply(pull, gain, conj(f.row(f.sent, u)));
    const double prior = f.channel.noise_var / std::pow(u ? kTagSpread : kLuSpread, 2);
    const double curve = f.energy(pull) + prior + kTiny;
    const Complex slope = f.inner(seen, pull) - prior * (image - (u ? 0 : f.lu_image));
    const Complex step = limited(image + slope / curve) - image;
    image += step, size += std::norm(step) * curve;
    add(change, step, pull);
    add(symbol, step, conj(f.row(f.sent, u)));
  }
  subtract(f, from, change);

  // The way back.
  multiply(change, gain, symbol);
  const double energy = f.energy(change) + kTiny;
  for (Index m = 0; m < f.antennas; ++m) {
    steps[m] = f.inner(f.row(f.error, m), change) / energy;
    from[m] += steps[m], size += std::norm(steps[m]) * energy;
  }
  subtract(f, steps.data(), change);
  return size;
}

// One Gauss-Newton step. In the leak, each conjugate's path should be a times the plain one.
std::vector<Complex> chain_steps(const Frame& f, const ChainSums& senders) {
  const Channel& channel = f.channel;
  const Index antennas = f.antennas, count = 2 * antennas;
  const double noise_var = channel.noise_var + kTiny, prior = 1 / (kChainSpread * kChainSpread);
  double leak_power = 0;
  for (Index i = 0; i < antennas * count; ++i) leak_power += std::norm(channel.leak[0][i]);
  const double weight =
      1 / (noise_var / channel.known + kLeakPrecision * leak_power / (antennas * antennas));
  Matrix curve(2 * count, 2 * count), slope(2 * count, 1);
  const auto add_up = [&](Index i, double bend, Complex pull) {
    curve[2 * i][2 * i] += bend, curve[2 * i + 1][2 * i + 1] += bend;
    slope[2 * i][0] += pull.real(), slope[2 * i + 1][0] += pull.imag();
  };
  for (Index i = 0; i < count; ++i) {
    const Complex image = i < antennas ? channel.a[i] : channel.b[i - antennas];
    add_up(i, kCoupling * senders.curve[i] / noise_var + prior,
           senders.slope[i] / noise_var - prior * image);
  }
  for (Index i = 0; i < antennas; ++i) {
    for (Index m = 0, row = antennas + i; m < antennas; ++m) {
      const Complex plain = channel.leak[i][m], image = channel.leak[i][antennas + m];
      const Complex miss = image - channel.a[m] * plain;
      const Complex by_b = std::conj(plain) - channel.a[m] * std::conj(image);
      add_up(m, weight * std::norm(plain), weight * std::conj(plain) * miss);
      add_up(row, weight * std::norm(by_b), weight * std::conj(by_b) * miss);
      const Complex both = weight * std::conj(plain) * by_b;
      curve[2 * m][2 * row] = curve[2 * m + 1][2 * row + 1] = both.real();
      curve[2 * m][2 * row + 1] = -both.imag(), curve[2 * m + 1][2 * row] = both.imag();
    }
  }
  std::vector<Complex> steps(count);
  if (!factorise(curve)) return steps;
  solve(curve, slope);
  double largest = kMaxStep;
  for (Index i = 0; i < count; ++i)
    largest = std::max(largest, std::abs(steps[i] = {slope[2 * i][0], slope[2 * i + 1][0]}));
  for (Complex& step : steps) step *= kMaxStep / largest;
  return steps;
}

double step_chains(Frame& f, ChainSums& sums) {
  Channel& channel = f.channel;
  const Index antennas = f.antennas;
  const Row signal = f.row(f.scratch, 0);
  for (Index i = 0; i < antennas; ++i) {
    assign(signal, 1, f.row(f.rest, i));
    add(signal, -1, f.row(f.error, i));
    sums.slope[antennas + i] = f.inner(f.row(f.error, i), conj(signal));
    sums.curve[antennas + i] = f.energy(signal);
  }
  const std::vector<Complex> steps = chain_steps(f, sums);
  double size = 0;
  for (Index i = 0; i < antennas; ++i) {
    const Complex a = channel.a[i], b = channel.b[i], step = steps[antennas + i];
    channel.a[i] = limited(a + steps[i]);
    const Complex moved = channel.b[i] = limited((b + step) / (1.0 + std::conj(b) * step));
    size += std::norm(channel.a[i] - a) * sums.curve[i] +
            std::norm(moved - b) * sums.curve[antennas + i];
    // What was z ahead of this chain becomes same z + other z*.
    const Complex same = (1.0 - moved * std::conj(b)) / (1 - std::norm(moved));
    const Complex other = (b - moved) / (1 - std::norm(moved));
    assign(signal, other, conj(f.row(f.rest, i)));
    assign(f.row(f.rest, i), same, f.row(f.rest, i));
    add(f.row(f.rest, i), 1, signal);
    for (Index u = 0; u < f.senders; ++u) channel.from[u][i] *= same;
    for (Complex* path = channel.leak[i]; path < channel.leak[i] + antennas; ++path) {
      const Complex plain = path[0], image = path[antennas];
      path[0] = same * plain + other * std::conj(image);
      path[antennas] = same * image + other * std::conj(plain);
    }
  }
  return size;
}

// Gives each way back its unit length.
void normalise(Frame& f) {
  for (Index u = 0; u < f.senders; ++u) {
    double energy = 0;
    for (Index m = 0; m < f.antennas; ++m) energy += std::norm(f.channel.from[u][m]);
    const double length = std::sqrt(energy + kTiny);
    for (Index m = 0; m < f.antennas; ++m) f.channel.from[u][m] /= length;
    for (Index j = 0; j < kAp + f.antennas; ++j) f.channel.to[u][j] *= length;
  }
}

}  // namespace

void measure_noise(Frame& f) {
  double energy = 0;
  for (Index m = 0; m < f.antennas; ++m) {
    const Row error{f.error.re(m), f.error.im(m), f.data};
    energy += f.energy(error);
  }
  const double spare = std::max(kLeastSpare, 1 - f.unknowns() / f.channel.known);
  f.channel.noise_var = energy / (f.fmt.training_len * f.antennas * spare);
}

void model(Frame& f) {
  const Channel& channel = f.channel;
  const Row signal = f.row(f.scratch, 0), lu = f.row(f.lit, kLu);
  with_image(lu, f.row(f.sent, 0), channel.images[0]);
  multiply(lu, lu, f.row(f.lit, kCarrier));
  for (Index m = 0; m < f.antennas; ++m) {
    with_image(f.row(f.lit, kAp + m), f.row(f.tx, m), channel.a[m]);
    assign(f.row(f.error, m), 1, f.row(f.rest, m));
  }
  for (Index u = 0; u < f.senders; ++u) {
    const auto [first, stop] = lights(f, u);
    combine(f, f.row(f.gain, u), channel.to[u], f.lit, first, stop);
    with_image(signal, f.row(f.sent, u), channel.images[u]);
    multiply(signal, signal, f.row(f.gain, u));
    subtract(f, channel.from[u], signal);
  }
}

double sweep(Frame& f) {
  f.channel.known = 0;
  for (Index n = 0; n < f.reach; ++n) f.channel.known += f.weight[0][n];
  ChainSums chains(f.antennas);
  double size = 0;
  for (Index u = 0; u < f.senders; ++u) size += step_sender(f, u, chains);
  size += step_leak(f);
  measure_noise(f);
  size += step_chains(f, chains);
  normalise(f);
  model(f);
  return size / (f.assumed_noise() * f.unknowns() * f.antennas);
}

void train(Frame& f) {
  // The leak alone comes close to the chains' images, wherever it stands out.
  for (int step = 0; step < kMostSweeps; ++step) {
    for (Index m = 0; m < f.antennas; ++m) assign(f.row(f.error, m), 1, f.row(f.rest, m));
    const std::vector<Complex> a = f.channel.a, b = f.channel.b;
    ChainSums none(f.antennas);
    step_chains(f, none);
    double moved = 0;
    for (Index m = 0; m < f.antennas; ++m)
      moved += std::norm(f.channel.a[m] - a[m]) + std::norm(f.channel.b[m] - b[m]);
    if (moved < kLeakPrecision) break;
  }
  normalise(f);
  model(f);
  for (int step = 0; step < kMostSweeps && sweep(f) > kTrained;) ++step;
}

std::pair<double, double> trained_power(Frame& f, Index u) {
  const Row symbol = f.row(f.scratch, 0), term = f.row(f.scratch, 1);
  with_image(symbol, f.row(f.sent, u), f.channel.images[u]);
  double power = 0, floor = 0;
  for (Index j = u ? kAp : kCarrier; j < lights(f, u).second; ++j) {
    multiply(term, symbol, f.row(f.lit, j));
    const double energy = f.energy(term), lit = energy / f.fmt.training_len;
    for (Index m = 0; m < f.antennas; ++m) {
      const Complex path = f.channel.from[u][m] * f.channel.to[u][j];
      power += lit * std::norm(path + f.inner(f.row(f.error, m), term) / energy) / f.antennas;
    }
    floor += 1.0 / f.fmt.training_len;
  }
  return {power, floor};
}

}  // namespace ambc::crowd
