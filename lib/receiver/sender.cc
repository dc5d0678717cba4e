#include "receiver/sender.h"

namespace ambc::receiver {

Sender::Sender(Identity id, const Values& points, Index symbols, Index antennas, Index samples)
    : id(id),
      alphabet(points),
      symbols(symbols),
      llr(alphabet.bits, blocks(symbols)),
      prior_llr(alphabet.bits, blocks(symbols)),
      sums(symbols),
      taken_out(antennas),
      rows_(id.is_lu() ? 5 : 4, samples) {
  reset({}, 1);
}

void Sender::reset(const Prior& expected, double own_period) {
  prior = expected, image = prior.image;
  clock_is_rough = has_unknown = false;
  to_antennas.assign(taken_out.size(), 0), from_sources.clear(), pulse.clear();
  for (auto* values : {&real, &imag, &variances, &unknown}) values->assign(blocks(symbols), 0);
  llr.clear(), prior_llr.clear(), payload.reset();
  has_prior_llr = false, llr_variance = sums.variance = 1, gram_samples = 0;
  place(0, own_period), tune(prior.carrier);
}

void Sender::restore(const Estimate& earlier) {
  static_cast<Estimate&>(*this) = earlier;
  symbols_changed(), tune(carrier);
}

void Sender::send(Index symbol, Sample value) {
  real[symbol] = value.real(), imag[symbol] = value.imag();
  variances[symbol] = unknown[symbol] = 0;
  symbols_changed();
}

void Sender::send_unknown(Index symbol) {
  send(symbol, 0);
  unknown[symbol] = 1, has_unknown = true;
}

void Sender::place(double new_start, double new_period) {
  expect(std::abs(new_start) < 1e12 && 1 <= new_period && new_period < 1e6,
         "the timing is out of range");
  start = new_start, period = new_period;
  symbols_changed();
}

void Sender::tune(double new_carrier) {
  carrier = new_carrier, oscillator_is_stale = true;
  path_changed();
}

void Sender::set_path(const Values& path) {
  const Index antennas = to_antennas.size(), sources = path.size() / antennas;
  Small matrix(antennas, sources);
  std::copy(path.begin(), path.end(), matrix[0]);
  Values direction(antennas);
  strongest_direction(matrix, direction);
  to_antennas.assign(direction.begin(), direction.end());
  from_sources.assign(sources, 0);
  for (Index i = 0; i < antennas; ++i)
    for (Index j = 0; j < sources; ++j)
      from_sources[j] += Sample(std::conj(direction[i]) * matrix[i][j]);
  path_changed();
}

void Sender::scale_path(Complex gain) {
  for (Sample& each : from_sources) each *= Sample(gain);
  path_changed();
}

Values Sender::path() const {
  Values whole;
  whole.reserve(to_antennas.size() * from_sources.size());
  for (Sample to : to_antennas)
    for (Sample from : from_sources) whole.push_back(Complex(to) * Complex(from));
  return whole;
}

void strongest_direction(const Small& path, Values& direction) {
  constexpr int kStepsFromNear = 2, kStepsFromAfar = 6;
  const Index antennas = path.rows(), sources = path.columns();
  int steps = kStepsFromNear;
  if (!(energy(direction.data(), antennas) > 0.5)) {
    Index strongest = 0;
    for (Index i = 1; i < antennas; ++i)
      if (energy(path[i], sources) > energy(path[strongest], sources)) strongest = i;
    direction.assign(antennas, 0);
    direction[strongest] = 1, steps = kStepsFromAfar;
  }
  Complex along[kMostSources];
  while (steps--) {
    std::fill_n(along, sources, 0);
    for (Index i = 0; i < antennas; ++i)
      for (Index j = 0; j < sources; ++j) along[j] += std::conj(direction[i]) * path[i][j];
    for (Index i = 0; i < antennas; ++i) direction[i] = dot(path[i], along, sources);
    const double shrink = 1 / std::sqrt(energy(direction.data(), antennas) + 1e-300);
    for (Complex& each : direction) each *= shrink;
  }
}

}  // namespace ambc::receiver
