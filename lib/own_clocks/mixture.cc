// The error and its metric, and the fits of motion and of the paths.
#include "own_clocks/state.h"

namespace ambc::own_clocks {
namespace {

using Values = std::vector<Complex>;

constexpr double kRidge = 1e-6;
constexpr double kLeastKept = 0.75;
constexpr int kPowerSteps = 6;
constexpr double kPi = 3.14159265358979323846;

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
    for (Index j = i; j < size; ++j) {
      sums[i * size + j] = inner(a[i], b[j], length);
      sums[j * size + i] = std::conj(sums[i * size + j]);
    }
  }
  return sums;
}

Values slopes(Rows& pull, Index antennas, Rows& terms, Index size, Index length) {
  Values sums(antennas * size);
  for (Index i = 0; i < antennas * size; ++i)
    sums[i] = inner(pull[i / size], terms[i % size], length);
  return sums;
}

Values path_of(const Sender& sender, Index antennas, Index size) {
  Values path(antennas * size);
  for (Index i = 0; i < antennas * size && !sender.to_antennas.empty(); ++i)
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
  s.update(index, [&](Sender& sender) {
    sender.to_antennas = way;
    sender.from_sources = across(way, path);
    combine(sender.lit(), sender.from_sources, s.sources(index), s.length);
  });
}

void tune(Mixture::State& s, double cycles) {
  const Complex step = std::polar(1.0, 2 * kPi * cycles);
  Complex turn = 1;
  for (Index k = 0; k < s.samples; ++k, turn *= step) s.carrier[0].set(k, s.root[k] * Sample(turn));
  s.carrier_cycles = cycles;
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
      scratch(std::max(antennas, count * (count + 3) + 2), length),
      reals(3, length),
      root(reals.part(0)),
      size(reals.part(1)),
      along(reals.part(2)),
      zeros(reals.part(4)),
      polynomials(orders + 1, length) {
  for (int i = 0; i < count; ++i) senders.emplace_back(length);
  for (Index k = 0; k < samples; ++k) {
    const double time = (2.0 * k + 1) / samples - 1;
    double before = 0, value = 1;
    for (int o = 0; o <= orders; ++o) {  // Legendre's
      polynomials[o][k] = value;
      before = std::exchange(value, ((2 * o + 1) * time * value - o * before) / (o + 1));
    }
  }
}

Sender& Mixture::State::sender(int index) {
  expect(0 <= index && index < int(senders.size()), "there is no such sender");
  return senders[index];
}

Rows& Mixture::State::pull() {
  if (std::exchange(pull_is_stale, false)) project(pulled, along, error, away, antennas, length);
  return pulled;
}

void Mixture::State::take_out(Sender& own, double sign) {
  for (std::size_t i = 0; i < own.to_antennas.size(); ++i)
    add_scaled(error[i], -sign * own.to_antennas[i], own.signal(), length);
  pull_is_stale = true;
}

void Mixture::State::match(Sender& own, Row matched, Row turned) {
  Values way(antennas);
  for (std::size_t i = 0; i < own.to_antennas.size(); ++i) way[i] = std::conj(own.to_antennas[i]);
  combine(matched, way, pull(), length);
  combine(turned, way, away, length);
  for (Row row : {matched, turned}) multiply(row, 1, row, own.lit(), true, length);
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

void Mixture::load(const Sample* rest, const Sample* x, const Sample* total, const float* weight) {
  State& s = *state_;
  for (Index k = 0, at = 0; k < s.samples; ++k, at += s.antennas) {
    const bool used = weight[k] > 0;
    float power = 0;
    for (Index i = 0; used && i < s.antennas; ++i) power += std::norm(total[at + i]);
    s.root[k] = used ? std::sqrt(weight[k]) : 0;
    s.size[k] = used ? weight[k] * power : 0;
    const Sample unit(0, power > 0 ? 1 / std::sqrt(power) : 0);
    for (Index i = 0; i < s.antennas; ++i) {
      s.error[i].set(k, used ? s.root[k] * rest[at + i] : 0);
      s.motion[i].set(k, used ? s.root[k] * x[at + i] : 0);
      s.turn[i].set(k, used ? unit * total[at + i] : 0);
    }
  }
  const Index columns = s.antennas * (s.orders + 1);
  for (Index c = s.antennas; c < columns; ++c)
    scale(s.motion[c], s.motion[c % s.antennas], s.polynomials[c / s.antennas], s.length);
  s.motion_inverse = inverse(gram(s.motion, s.motion, columns, s.length), columns);
  s.steady.assign(s.antennas * s.antennas, 0);
  for (Sender& sender : s.senders) {
    sender.rows.clear();
    sender.to_antennas = sender.from_sources = sender.means = {};
    sender.doubts.clear();
    sender.unknown.clear();
  }
  tune(s, 0);
  discount(0);
}

Levels Mixture::levels(Index first_slot, Index stop_slot) const {
  State& s = *state_;
  float* along = s.reals.part(3);
  project(s.scratch, along, s.error, s.turn, s.antennas, s.length);
  const Index first = s.sps * std::max<Index>(0, first_slot);
  const Index stop = s.sps * std::min(s.samples / s.sps, stop_slot);
  const auto slot_power = [&](const float* row) {
    double power = 0;
    for (Index k = first; k < stop; k += s.sps) {
      float sum = 0;
      for (Index i = 0; i < s.sps; ++i) sum += row[k + i];
      power += sum * sum;
    }
    return power;
  };
  double used = 1e-30, size = 0, across = 0;
  for (Index k = first; k < stop; ++k) used += s.root[k] > 0, size += s.size[k];
  for (Index i = 0; i < 2 * s.antennas; ++i) across += slot_power(s.scratch.part(i));
  return {across / used / (2 * s.antennas - 1), slot_power(along) / used, size / used};
}

void Mixture::discount(double ratio) {
  expect(ratio >= 0, "the phase noise's ratio is negative");
  State& s = *state_;
  float* roots = s.scratch.part(0);
  const float most = std::min(ratio, 1e20);
  for (Index k = 0; k < s.length; ++k) roots[k] = std::sqrt(1 - 1 / (1 + most * s.size[k]));
  for (Index i = 0; i < s.antennas; ++i) scale(s.away[i], s.turn[i], roots, s.length);
  const double share = inner({roots, roots}, {roots, roots}, s.length).real() / 2 / s.samples;
  s.kept = 1 - share / (2 * s.antennas);
  s.pull_is_stale = true;
}

void Mixture::read(Sample* error, Sample* senders) const {
  State& s = *state_;
  const Row sum = s.scratch[0];
  for (Index i = 0; i < s.antennas; ++i) {
    combine(sum, {}, s.scratch, s.length);
    for (Sender& own : s.senders)
      if (!own.to_antennas.empty()) add_scaled(sum, own.to_antennas[i], own.signal(), s.length);
    const Row pull = s.pull()[i];
    for (Index k = 0; k < s.samples; ++k) {
      const float unweighted = s.root[k] > 0 ? 1 / s.root[k] : 0;
      error[k * s.antennas + i] = unweighted * pull.get(k);
      senders[k * s.antennas + i] = unweighted * sum.get(k);
    }
  }
}

Values Mixture::fit_motion() {
  State& s = *state_;
  const Index columns = s.antennas * (s.orders + 1);
  expect(!s.steady.empty(), "nothing has been loaded");
  const Values slope = slopes(s.pull(), s.antennas, s.motion, columns, s.length);
  const Values step = product(slope, s.motion_inverse, columns);
  for (Index i = 0; i < s.antennas; ++i) {
    for (Index c = 0; c < columns; ++c)
      add_scaled(s.error[i], -step[i * columns + c], s.motion[c], s.length);
    for (Index m = 0; m < s.antennas; ++m) s.steady[i * s.antennas + m] += step[i * columns + m];
  }
  s.pull_is_stale = true;
  return s.steady;
}

Values Mixture::fit_path(int index) {
  State& s = *state_;
  Sender& sender = s.sender(index);
  const Index size = sources(index);
  Rows &from = s.sources(index), &terms = s.scratch;
  for (Index m = 0; m < size; ++m) multiply(terms[m], 1, from[m], sender.wave(), false, s.length);
  Values sums = gram(terms, terms, size, s.length);
  Values cross = product(path_of(sender, s.antennas, size), sums, size);
  const Values slope = slopes(s.pull(), s.antennas, terms, size, s.length);
  for (std::size_t i = 0; i < cross.size(); ++i)
    cross[i] += slope[i] / std::max(s.kept, kLeastKept);
  if (std::any_of(sender.doubts.begin(), sender.doubts.end(), [](double v) { return v > 0; })) {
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
  s.update(index, [&](Sender& sender) {
    sender.start = start, sender.period = period;
    shape(sender, s.samples);
    if (index || carrier == s.carrier_cycles) return;
    tune(s, carrier);
    combine(sender.lit(), sender.from_sources, s.carrier, s.length);
  });
}

void Mixture::send(int index, const Complex* symbols, const bool* unknown, Index count) {
  state_->update(index, [&](Sender& sender) {
    sender.means.assign(symbols, symbols + count);
    sender.doubts.assign(count, 0);
    sender.unknown.assign(unknown, unknown + count);
    shape(sender, state_->samples);
  });
}

}  // namespace ambc::own_clocks
