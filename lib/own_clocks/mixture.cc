// The error and its metric, and the fits of motion and of the paths.
#include "own_clocks/edges.h"

namespace ambc::own_clocks {
namespace {

using Values = std::vector<Complex>;

constexpr double kRidge = 1e-6;
constexpr double kLeastKept = 0.75;
constexpr int kPowerSteps = 6;

// Of a Hermitian matrix with a ridge, by Gauss-Jordan.
Values inverse(Values a, Index size) {
  double trace = 0;
  for (Index i = 0; i < size; ++i) trace += a[i * size + i].real();
  for (Index i = 0; i < size; ++i) a[i * size + i] += kRidge * trace / size + 1e-30;
  for (Index p = 0; p < size; ++p) {
    Complex* pivot = &a[p * size];
    const double reciprocal = 1 / pivot[p].real();
    pivot[p] = 1;
    for (Index j = 0; j < size; ++j) pivot[j] *= reciprocal;
    for (Index i = 0; i < size; ++i) {
      if (i == p) continue;
      const Complex factor = std::exchange(a[i * size + p], 0);
      for (Index j = 0; j < size; ++j) a[i * size + j] -= factor * pivot[j];
    }
  }
  return a;
}

// a times the square b.
Values product(const Values& a, const Values& b, Index size) {
  Values c(a.size());
  for (Index i = 0; i < Index(a.size()); ++i)
    for (Index j = 0; j < size; ++j) c[i / size * size + j] += a[i] * b[i % size * size + j];
  return c;
}

// The sums of a[i] b[j]*, for rows that make them Hermitian.
Values gram(Rows& a, Rows& b, Index size, Index length) {
  Values sums(size * size);
  for (Index i = 0; i < size; ++i) {
    inner_products(a[i], b, i, size - i, &sums[i * size + i], length);
    for (Index j = i; j < size; ++j) sums[j * size + i] = std::conj(sums[i * size + j]);
  }
  return sums;
}

Values slopes(Rows& pull, Index antennas, Rows& terms, Index size, Index length) {
  Values sums(antennas * size);
  for (Index i = 0; i < antennas; ++i)
    inner_products(pull[i], terms, 0, size, &sums[i * size], length);
  return sums;
}

Values path_of(const Component& sender, Index antennas, Index size) {
  Values path(antennas * size);
  for (Index i = 0; i < antennas * size && sender.heard; ++i)
    path[i] = sender.to_antennas[i / size] * sender.from_sources[i % size];
  return path;
}

// The path of rank one that is nearest to `path`, where `weighted` is it times its Gram matrix.
void take_rank_one(Mixture::State& s, int index, const Values& path, const Values& weighted) {
  const Index size = path.size() / s.antennas;
  const auto across = [&](const Values& way, const Values& matrix) {
    Values row(size);
    for (Index i = 0; i < s.antennas * size; ++i)
      row[i % size] += std::conj(way[i / size]) * matrix[i];
    return row;
  };
  const auto larger = [](Complex a, Complex b) { return std::norm(a) < std::norm(b); };
  Values way(s.antennas);
  way[(std::max_element(weighted.begin(), weighted.end(), larger) - weighted.begin()) / size] = 1;
  for (int step = 0; step < kPowerSteps; ++step) {
    const Values row = across(way, weighted);
    std::fill(way.begin(), way.end(), 0);
    for (Index i = 0; i < s.antennas * size; ++i)
      way[i / size] += path[i] * std::conj(row[i % size]);
    double power = 1e-300;
    for (Complex z : way) power += std::norm(z);
    for (Complex& z : way) z /= std::sqrt(power);
  }
  Component& own = s.sender(index);
  const Values from = across(way, path);
  own.to_antennas.assign(way.begin(), way.end());
  own.from_sources.assign(from.begin(), from.end());
  own.lit_is_stale = own.signal_is_stale = true;
  own.heard = std::any_of(from.begin(), from.end(), [](Complex z) { return z != 0.0; });
}

}  // namespace

Mixture::State::State(int antennas, int count, Index samples, int sps, int orders)
    : antennas(antennas),
      samples(samples),
      length(blocks(samples)),
      sps(sps),
      orders(orders),
      error(antennas, length),
      pulled(antennas, length),
      turn(antennas, length),
      away(antennas, length),
      motion(antennas * (orders + 1), length),
      carrier(1, length),
      scratch(std::max(antennas, count * (count + 3) + 3), length),
      reals(2, length),
      root(reals.part(0)),
      size(reals.part(1)),
      polynomials(orders + 1, length),
      spans(samples) {
  for (int i = 0; i < count; ++i) senders.emplace_back(antennas, length);
  for (Index k = 0; k < samples; ++k) {
    const double time = (2.0 * k + 1) / samples - 1;
    double before = 0, value = 1;
    for (int o = 0; o <= orders; ++o) {  // Legendre's
      polynomials[o][k] = value;
      before = std::exchange(value, ((2 * o + 1) * time * value - o * before) / (o + 1));
    }
  }
}

Component& Mixture::State::sender(int index) {
  expect(0 <= index && index < int(senders.size()), "there is no such sender");
  return senders[index];
}

Rows& Mixture::State::pull() {
  renew();
  if (!discounted) return error;
  if (std::exchange(pull_is_stale, false)) project(pulled, nullptr, error, away, antennas, length);
  return pulled;
}

void Mixture::State::renew() {
  for (std::size_t u = 0; u < senders.size(); ++u) {
    Component& own = senders[u];
    if (std::exchange(own.lit_is_stale, false))
      combine(own.lit(), own.from_sources, sources(u), false, length);
    if (!std::exchange(own.signal_is_stale, false)) continue;
    replace_signal(error, own.taken_out, own.to_antennas, own.signal(), own.lit(), wave(own),
                   length);
    own.taken_out = own.to_antennas, pull_is_stale = true;
  }
}

Row Mixture::State::wave(Component& own) {
  if (std::exchange(own.wave_is_stale, false)) shape(own, samples), add_pulse(own, sps, samples);
  return own.wave();
}

void Mixture::State::match(Component& own, Row matched, Row turned, float* energy) {
  renew();
  own_clocks::match(matched, turned, energy, own.to_antennas, own.lit(), error, away, length);
}

Mixture::Mixture(int antennas, int senders, Index samples, int sps, int orders) {
  expect(antennas > 0 && samples > 0 && sps > 0 && orders >= 0, "a size is not positive");
  expect(0 < senders && senders <= kMostSenders, "there are too many senders, or none");
  state_ = std::make_unique<State>(antennas, senders, samples, sps, orders);
}
Mixture::~Mixture() = default;

int Mixture::antennas() const { return state_->antennas; }
Index Mixture::samples() const { return state_->samples; }
Index Mixture::symbols(int sender) const { return state_->sender(sender).count(); }
int Mixture::sources(int sender) const { return sender ? state_->antennas : 1; }

void Mixture::load(const float* signals) {
  State& s = *state_;
  weigh_signals(s, signals);
  const Index columns = s.antennas * (s.orders + 1);
  for (Index c = s.antennas; c < columns; ++c)
    scale(s.motion[c], s.motion[c % s.antennas], s.polynomials[c / s.antennas], s.length);
  s.motion_inverse = inverse(gram(s.motion, s.motion, columns, s.length), columns);
  s.steady.assign(s.antennas * s.antennas, 0);
  for (Component& sender : s.senders) {
    for (Row row : {sender.lit(), sender.signal()})
      std::fill_n(row.re, s.length, 0.0f), std::fill_n(row.im, s.length, 0.0f);
    sender.taken_out = sender.to_antennas = std::vector<Sample>(s.antennas);
    sender.from_sources.clear(), sender.means.clear(), sender.doubts.clear();
    sender.unknown.clear(), sender.pulse.clear();
    sender.heard = sender.lit_is_stale = sender.signal_is_stale = false;
    sender.wave_is_stale = true;
    sender.start = 0, sender.period = s.sps;
  }
  oscillate(s.carrier[0], s.root, s.carrier_cycles = 0, s.length);
  discount(0);
}

Levels Mixture::levels(Index first_slot, Index stop_slot) const {
  State& s = *state_;
  const Index first = std::clamp<Index>(s.sps * first_slot, 0, s.samples);
  const Index stop = std::clamp<Index>(s.sps * stop_slot, first, s.samples);
  float* along = s.reals.part(2);
  s.renew();
  project(s.scratch, along, s.error, s.turn, s.antennas, blocks(stop));
  double across = 0;
  for (Index i = 0; i < 2 * s.antennas; ++i)
    across += moving_power(s.scratch.part(i), s.sps, first, stop);
  return {across / s.sps / (2 * s.antennas - 1), moving_power(along, s.sps, first, stop) / s.sps,
          s.mean_size};
}

void Mixture::discount(double ratio) {
  expect(ratio >= 0, "the phase noise's ratio is negative");
  State& s = *state_;
  s.kept = 1 - share_phase(s, std::min(ratio, 1e20)) / (2 * s.antennas);
  s.pull_is_stale = true, s.discounted = ratio > 0;
}

void Mixture::read(Sample* error, Sample* senders) const {
  State& s = *state_;
  s.renew();
  float* const unweighted = s.reals.part(2);
  for (Index k = 0; k < s.length; ++k) unweighted[k] = s.root[k] / (s.root[k] * s.root[k] + 1e-30f);
  const Index count = s.senders.size();
  for (Index u = 0; u < count; ++u)
    scale(s.scratch[u], s.senders[u].signal(), unweighted, s.length);
  const Row sum = s.scratch[count], pull = s.scratch[count + 1];
  for (Index i = 0; i < s.antennas; ++i) {
    std::vector<Sample> gains;
    for (Component& own : s.senders) gains.push_back(own.to_antennas[i]);
    combine(sum, gains, s.scratch, false, s.length);
    scale(pull, s.pull()[i], unweighted, s.length);
    for (Index k = 0; k < s.samples; ++k)
      error[k * s.antennas + i] = pull.get(k), senders[k * s.antennas + i] = sum.get(k);
  }
}

Values Mixture::fit_motion() {
  State& s = *state_;
  const Index columns = s.antennas * (s.orders + 1);
  expect(!s.steady.empty(), "nothing has been loaded");
  const Values slope = slopes(s.pull(), s.antennas, s.motion, columns, s.length);
  const Values step = product(slope, s.motion_inverse, columns);
  for (Index i = 0; i < s.antennas; ++i) {
    std::vector<Sample> gains(columns);
    for (Index c = 0; c < columns; ++c) gains[c] = Sample(-step[i * columns + c]);
    combine(s.error[i], gains, s.motion, true, s.length);
    for (Index m = 0; m < s.antennas; ++m) s.steady[i * s.antennas + m] += step[i * columns + m];
  }
  s.pull_is_stale = true;
  return s.steady;
}

Values Mixture::fit_path(int index) {
  State& s = *state_;
  Component& sender = s.sender(index);
  const Index size = sources(index);
  Rows &from = s.sources(index), &terms = s.scratch;
  for (Index m = 0; m < size; ++m) multiply(terms[m], 1, from[m], s.wave(sender), false, s.length);
  Values sums = gram(terms, terms, size, s.length);
  Values cross = product(path_of(sender, s.antennas, size), sums, size);
  const Values slope = slopes(s.pull(), s.antennas, terms, size, s.length);
  for (std::size_t i = 0; i < cross.size(); ++i)
    cross[i] += slope[i] / std::max(s.kept, kLeastKept);
  if (sender.doubted) {
    for (Index m = 0; m < size; ++m) scale(terms[m], from[m], sender.doubt(), s.length);
    const Values doubted = gram(terms, from, size, s.length);
    for (std::size_t i = 0; i < sums.size(); ++i) sums[i] += doubted[i];
  }
  take_rank_one(s, index, product(cross, inverse(sums, size), size), cross);
  return path_of(sender, s.antennas, size);
}

void Mixture::set_path(int index, const Complex* path) {
  const Values values(path, path + antennas() * sources(index));
  take_rank_one(*state_, index, values, values);
}

void Mixture::place(int index, double start, double period, double carrier) {
  expect(std::abs(start) < 1e12 && 1 <= period && period < 1e6, "the timing is out of range");
  State& s = *state_;
  Component& own = s.sender(index);
  own.start = start, own.period = period;
  if (!index && carrier != s.carrier_cycles) {
    oscillate(s.carrier[0], s.root, s.carrier_cycles = carrier, s.length);
    own.lit_is_stale |= own.heard;
  }
  own.reshape();
}

void Mixture::send(int index, const Complex* symbols, const bool* unknown, Index count) {
  Component& own = state_->sender(index);
  own.means.assign(symbols, symbols + count);
  own.doubts.assign(count, 0);
  own.unknown.assign(unknown, unknown + count);
  own.reshape();
}

}  // namespace ambc::own_clocks
