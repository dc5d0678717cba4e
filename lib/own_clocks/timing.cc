// Where a sender's edges lie: the sums between them, and the searches for them.
#include "own_clocks/edges.h"

namespace ambc::own_clocks {
namespace {

// to[j] is the sum of the row's samples from `first` up to first + j.
void running_sums(Row row, Index samples, Index first, Index count, Row to) {
  const Index begin = std::clamp<Index>(-first, 0, count),
              end = std::clamp(samples - first, begin, count);
  Sample sum = 0;
  for (Index j = 0; j < begin; ++j) to.set(j, 0);
  for (Index j = begin; j < end; ++j) to.set(j, std::exchange(sum, sum + row.get(first + j)));
  for (Index j = end; j < count; ++j) to.set(j, sum);
}

std::vector<Index> whole_edges(double start, double period, Index symbols) {
  std::vector<Index> edges(symbols + 1);
  for (Index n = 0; n <= symbols; ++n) edges[n] = static_cast<Index>(start + n * period + 0.5);
  return edges;
}

// The longest of some periods, which must all be sane.
double longest(const std::vector<double>& periods) {
  expect(!periods.empty(), "there is no period to try");
  for (double period : periods) expect(1 <= period && period < 1e4, "a period is out of range");
  return *std::max_element(periods.begin(), periods.end());
}

// Fills the scratch's first row with the matched error, and returns the energy of the sender's way.
float* match(Mixture::State& s, Component& sender) {
  s.match(sender, s.scratch[0], s.scratch[1], s.scratch[2].re);
  return s.scratch[2].re;
}

}  // namespace

void Mixture::sums(int index, SymbolSums& out) {
  State& s = *state_;
  Component& sender = s.sender(index);
  const Index count = sender.count();
  const auto [first, stop] = sender.within(s.samples);
  const float* energy = match(s, sender);
  const Row matched = s.scratch[0];
  const float* rows[] = {matched.re, matched.im, energy};
  s.edges.resize(stop - first + 1), s.span_sums.resize(Spans::kGroup * (stop - first));
  for (Index n = first; n <= stop; ++n) s.edges[n - first] = sender.edge(n);
  s.spans.set_edges(s.edges.data(), s.edges.size());
  s.spans.sum(rows, 3, s.span_sums.data(), Spans::kGroup);
  out.means = sender.means, out.doubts = sender.doubts;
  out.matched.assign(count, 0), out.energy.assign(count, 0);
  for (Index n = first; n < stop; ++n) {
    const float* sums = &s.span_sums[Spans::kGroup * (n - first)];
    out.energy[n] = std::max(0.0f, sums[2]);
    out.matched[n] = Sample(sums[0], sums[1]) + out.energy[n] * sender.means[n];
  }
  out.slope.assign(count + 1, 0), out.curve.assign(count + 1, 0);
  edge_slopes(sender, matched, energy, s.samples, out.slope.data(), out.curve.data());
}

std::vector<Sample> Mixture::error_sums(const std::vector<double>& edges) {
  State& s = *state_;
  expect(!edges.empty() && std::is_sorted(edges.begin(), edges.end()), "the edges must rise");
  const Index count = edges.size() - 1, stride = padded(2 * s.antennas);
  std::vector<const float*> rows;
  for (Index i = 0; i < 2 * s.antennas; ++i) rows.push_back(s.pull().part(i));
  s.span_sums.resize(count * stride);
  s.spans.set_edges(edges.data(), edges.size());
  s.spans.sum(rows.data(), rows.size(), s.span_sums.data(), stride);
  std::vector<Sample> sums(s.antennas * count);
  for (Index i = 0; i < s.antennas; ++i) {
    for (Index n = 0, at = 2 * i; n < count; ++n, at += stride)
      sums[i * count + n] = {s.span_sums[at], s.span_sums[at + 1]};
  }
  return sums;
}

void Mixture::find(const std::vector<Complex>& pilots, Index first, Index count,
                   const std::vector<double>& periods, float* scores) {
  State& s = *state_;
  const Index symbols = pilots.size(), width = blocks(count);
  const double period = std::max<double>(longest(periods), s.sps);
  const Index span = static_cast<Index>(period * symbols) + width + 2;
  const Index used = std::clamp<Index>(blocks(first + span), 0, s.length);
  std::vector<Sample> gains(symbols + 1);
  for (Index n = 0; n < symbols; ++n) {
    gains[n] -= Sample(std::conj(pilots[n]));
    gains[n + 1] += Sample(std::conj(pilots[n]));
  }
  std::vector<std::vector<Index>> edges;
  for (double each : periods) edges.push_back(whole_edges(0, each, symbols));
  Rows running(1, span);
  const Row sums = running[0], pair = s.scratch[0];
  Table<float> powers(periods.size(), width);
  double chance = 1e-30;
  for (Index i = 0; i < s.antennas * s.antennas; ++i) {
    multiply(pair, 1, s.pull()[i / s.antennas], s.motion[i % s.antennas], true, used);
    running_sums(pair, s.samples, first, span, sums);
    float energy = 0;
    for (Index n = 0, k = count / 2; n < symbols; ++n, k += s.sps)
      energy += std::norm(sums.get(k + s.sps) - sums.get(k));
    chance += energy;
    for (Index p = 0; p < powers.rows(); ++p)
      add_correlations(powers[p], sums, edges[p], gains, width);
  }
  chance /= s.antennas * s.antennas;
  for (Index p = 0; p < powers.rows(); ++p)
    for (Index k = 0; k < count; ++k) *scores++ = powers[p][k] / chance;
}

void Mixture::scan(int index, const std::vector<Complex>& points, Index reach,
                   const std::vector<double>& starts, const std::vector<double>& periods,
                   Index count, float* scores) {
  State& s = *state_;
  Component& sender = s.sender(index);
  const double period = longest(periods);
  expect(0 <= reach && reach <= sender.count(), "the reach is beyond the sender's symbols");
  expect(starts.size() == periods.size() && !points.empty(), "the timings do not pair up");
  for (double start : starts) expect(std::abs(start) < 1e7, "a start is out of range");
  float* const energy = match(s, sender);
  const Row matched = s.scratch[0];
  add_scaled(matched, s.wave(sender), energy, s.length);

  const auto [earliest, latest] = std::minmax_element(starts.begin(), starts.end());
  const Index first = static_cast<Index>(std::floor(*earliest)), width = blocks(count);
  const Index span = static_cast<Index>(*latest - first + period * reach) + width + 2;
  Rows running(2, span);
  running_sums(matched, s.samples, first, span, running[0]);
  running_sums({energy, energy}, s.samples, first, span, running[1]);
  const std::vector<Sample> all(points.begin(), points.end());
  std::vector<Choices> choices(reach, {all.data(), Index(points.size())});
  for (Index n = 0; n < reach; ++n)
    if (!sender.unknown[n]) choices[n] = {&sender.means[n], 1};
  std::vector<float> row(width);
  for (std::size_t t = 0; t < starts.size(); ++t) {
    const std::vector<Index> edges = whole_edges(starts[t] - first, periods[t], reach);
    best_likelihoods(row.data(), running[0], running.part(2), edges, choices, width);
    scores = std::copy_n(row.begin(), count, scores);
  }
}

}  // namespace ambc::own_clocks
