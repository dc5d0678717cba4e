// Where a sender's edges lie: its waveform, the sums between them, and the searches for them.
#include <array>

#include "own_clocks/state.h"

namespace ambc::own_clocks {
namespace {

constexpr Index kReach = 4;       // samples on each side of an edge that the filters blur
constexpr Index kFractions = 64;  // of a sample, to which an edge is placed
constexpr double kBandwidth = 0.8;
constexpr double kPi = 3.14159265358979323846;

// For the samples around an edge: the filtered step less the sharp one, and the filter itself.
struct Blur {
  std::array<float, 2 * kReach> step, impulse;
  float energy;
};

// Entry f is for an edge that lies f / kFractions before the middle of the sample at kReach.
const std::array<Blur, kFractions + 1> kBlurs = [] {
  constexpr Index kPoints = 2 * kReach * kFractions;
  std::vector<double> impulse(kPoints + 1), step(kPoints + 1);
  for (Index i = 1; i <= kPoints; ++i) {
    const double time = double(i) / kFractions - kReach, angle = kPi * kBandwidth * time;
    impulse[i] = (angle ? std::sin(angle) / angle : 1) * std::cos(kPi * time / (2 * kReach));
    step[i] = step[i - 1] + (impulse[i - 1] + impulse[i]) / 2;
  }
  std::array<Blur, kFractions + 1> blurs{};
  for (Index f = 0; f <= kFractions; ++f) {
    for (Index j = 0; j < 2 * kReach; ++j) {
      blurs[f].step[j] = step[j * kFractions + f] / step.back() - (j >= kReach);
      blurs[f].impulse[j] = impulse[j * kFractions + f] / step.back() * kFractions;
      blurs[f].energy += blurs[f].impulse[j] * blurs[f].impulse[j];
    }
  }
  return blurs;
}();

struct Edge {
  Edge(const Sender& sender, Index symbol) {
    const double time = sender.edge(symbol) - 0.5, after = std::ceil(time);
    sample = static_cast<Index>(after);
    blur = &kBlurs[static_cast<Index>((after - time) * kFractions + 0.5)];
    change = Sample((symbol < sender.count() ? sender.means[symbol] : 0) -
                    (symbol ? sender.means[symbol - 1] : 0));
  }
  bool reaches(Index samples) const { return -kReach < sample && sample < samples + kReach; }

  Index sample;  // the first whose middle lies behind it
  const Blur* blur;
  Sample change;
};

// to[j] is the sum of the row's samples from `first` up to first + j.
void running_sums(const float* row, Index samples, Index first, Index count, float* to) {
  double sum = 0;
  for (Index j = 0, k = first; j < count; ++j, ++k) {
    to[j] = sum;
    if (0 <= k && k < samples) sum += row[k];
  }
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
const float* match(Mixture::State& s, Sender& sender) {
  const Row turned = s.scratch[1], power = s.scratch[2];
  s.match(sender, s.scratch[0], turned);
  multiply(power, 1, sender.lit(), sender.lit(), true, s.length);
  less_product(power.re, 2, power.re, turned.re, turned.re, s.length);
  less_product(power.re, 1, power.re, turned.im, turned.im, s.length);
  less_product(power.re, 0.5, power.re, s.zeros, s.zeros, s.length);
  return power.re;
}

}  // namespace

void shape(Sender& sender, Index samples) {
  const Row wave = sender.wave();
  float* doubt = sender.doubt();
  for (float* row : {wave.re, wave.im, doubt}) std::fill_n(row - kBlock, samples + 2 * kBlock, 0.f);
  Index from = 0;
  for (Index n = 0; n <= sender.count(); ++n) {
    const Edge edge(sender, n);
    const Index stop = std::clamp<Index>(edge.sample, 0, samples);
    if (n) {
      const Sample mean(sender.means[n - 1]);
      const float variance = sender.doubts[n - 1];
      for (Index k = from; k < stop; ++k) wave.set(k, wave.get(k) + mean), doubt[k] = variance;
    }
    from = stop;
    if (!edge.reaches(samples)) continue;
    const Blur blur = *edge.blur;
    float *re = wave.re + edge.sample - kReach, *im = wave.im + edge.sample - kReach;
    for (Index j = 0; j < 2 * kReach; ++j) re[j] += edge.change.real() * blur.step[j];
    for (Index j = 0; j < 2 * kReach; ++j) im[j] += edge.change.imag() * blur.step[j];
  }
}

SymbolSums Mixture::sums(int index) {
  State& s = *state_;
  Sender& sender = s.sender(index);
  const float* energy = match(s, sender);
  const Row matched = s.scratch[0];
  SymbolSums out{{}, sender.means, {}, sender.doubts, {}, {}};
  Spans spans({matched.re, matched.im, energy}, s.samples, sender.start);
  for (Index n = 0; n < sender.count(); ++n) {
    float sums[3];
    spans.sum_up_to(sender.edge(n + 1), sums);
    out.matched.push_back(Complex(sums[0], sums[1]) + double{sums[2]} * sender.means[n]);
    out.energy.push_back(sums[2]);
  }
  out.slope.resize(sender.count() + 1), out.curve.resize(sender.count() + 1);
  for (Index n = 0; n <= sender.count(); ++n) {
    const Edge edge(sender, n);
    if (edge.sample < kReach || edge.sample > s.samples - kReach) continue;
    Sample sum = 0;
    for (Index j = 0; j < 2 * kReach; ++j)
      sum += edge.blur->impulse[j] * matched.get(edge.sample - kReach + j);
    const float power = (energy[edge.sample - 1] + energy[edge.sample]) / 2;
    out.slope[n] = -(std::conj(edge.change) * sum).real();
    out.curve[n] = std::norm(edge.change) * edge.blur->energy * power;
  }
  return out;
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
    running_sums(pair.re, s.samples, first, span, sums.re);
    running_sums(pair.im, s.samples, first, span, sums.im);
    for (Index n = 0, k = count / 2; n < symbols; ++n, k += s.sps)
      chance += std::norm(sums.get(k + s.sps) - sums.get(k));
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
  Sender& sender = s.sender(index);
  const double period = longest(periods);
  expect(0 <= reach && reach <= sender.count(), "the reach is beyond the sender's symbols");
  expect(starts.size() == periods.size() && !points.empty(), "the timings do not pair up");
  for (double start : starts) expect(std::abs(start) < 1e7, "a start is out of range");
  const float* energy = match(s, sender);
  const Row matched = s.scratch[0], own = s.scratch[1];
  scale(own, sender.wave(), energy, s.length);
  add_scaled(matched, 1, own, s.length);

  const auto [earliest, latest] = std::minmax_element(starts.begin(), starts.end());
  const Index first = static_cast<Index>(std::floor(*earliest)), width = blocks(count);
  const Index span = static_cast<Index>(*latest - first + period * reach) + width + 2;
  Rows running(2, span);
  running_sums(matched.re, s.samples, first, span, running.part(0));
  running_sums(matched.im, s.samples, first, span, running.part(1));
  running_sums(energy, s.samples, first, span, running.part(2));
  std::vector<Choices> choices(reach, {points.data(), Index(points.size())});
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
