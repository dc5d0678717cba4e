#include "own_clocks/lu_search.h"

#include <cmath>
#include <numeric>

namespace ambc::own_clocks {
namespace {

// Of the starts that match best whatever the carrier, this many are tried at every carrier.
constexpr Index kCandidates = 6;
// The most searches that find an LU in noise. That costs only time, until it is tested.
constexpr double kFalseStart = 0.1;
constexpr Index kBinsForASlot = 4;

struct Candidate {
  float match;
  Index phase, first;  // `first` is the slot of the first pilot, and may lie before the window
};

// Stockham's FFT. `turns` holds the first half of the roots of unity.
void transform(std::vector<Sample>& x, std::vector<Sample>& spare,
               const std::vector<Sample>& turns) {
  const Index half = turns.size();
  for (Index run = 1; run <= half; run *= 2, x.swap(spare)) {
    for (Index first = 0; first < half; first += run) {
      for (Index k = first; k < first + run; ++k) {
        spare[first + k] = x[k] + x[k + half];
        spare[first + k + run] = (x[k] - x[k + half]) * turns[first];
      }
    }
  }
}

// A carrier turns all steps from one slot to the next alike.
void match_steps(const std::vector<Sample>& slots, Index count, const Values& pilots, Index phase,
                 std::vector<Candidate>& best) {
  const Index length = pilots.size(), half = length / 2, starts = count + 2 * half - length + 1;
  Rows steps(1, blocks(starts) + length);
  const Row row = steps[0];
  for (std::size_t at = 0; at < slots.size(); at += count) {
    for (Index n = 0; n + 1 < count; ++n)
      row.set(half + n, row.get(half + n) + slots[at + n + 1] * std::conj(slots[at + n]));
  }
  std::vector<Index> lags(length - 1);
  std::iota(lags.begin(), lags.end(), 0);
  std::vector<Sample> gains;
  for (Index n : lags) gains.emplace_back(std::conj(pilots[n + 1]) * pilots[n]);
  std::vector<float> matches(blocks(starts));
  add_correlations(matches.data(), row, lags, gains, matches.size());
  for (Index first = -half; first < starts - half; ++first) {
    const float match =
        matches[first + half] / (std::min(first + length, count) - std::max<Index>(first, 0));
    if (!(match > best.back().match)) continue;
    best.back() = {match, phase, first};
    std::stable_sort(best.begin(), best.end(), [](auto& a, auto& b) { return a.match > b.match; });
  }
}

}  // namespace

std::optional<Training> find_training(Mixture& mixture, const Values& pilots, Index sps) {
  const Index length = pilots.size(), count = mixture.samples() / sps - 1;
  std::vector<Sample> slots[kPhases];
  std::vector<Candidate> best(kCandidates, {0, 0, 0});
  std::vector<double> edges(count + 1);
  for (Index phase = 0; phase < kPhases; ++phase) {
    for (Index n = 0; n <= count; ++n) edges[n] = phase * sps / kPhases + n * sps;
    match_steps(slots[phase] = mixture.error_sums(edges), count, pilots, phase, best);
  }
  Index bins = 2;
  while (bins < kBinsForASlot * length) bins *= 2;
  std::vector<Sample> turns, values(bins), spare(bins);
  for (Index k = 0; k < bins / 2; ++k) turns.push_back(std::polar<float>(1, -2 * kPi * k / bins));

  std::optional<Training> found;
  double most = std::log(kPhases * count * length / kFalseStart);
  for (const Candidate& each : best) {
    const Index first = std::max<Index>(each.first, 0), stop = std::min(each.first + length, count);
    std::vector<float> spectrum(bins);
    double energy = 0, own = 0;
    for (Index n = first; n < stop; ++n) own += std::norm(pilots[n - each.first]);
    for (Index i = 0; i < mixture.antennas(); ++i) {
      std::fill(values.begin(), values.end(), 0);
      for (Index n = first; n < stop; ++n) {
        const Sample slot = slots[each.phase][i * count + n];
        values[n - first] = slot * Sample(std::conj(pilots[n - each.first]));
        energy += std::norm(slot);
      }
      transform(values, spare, turns);
      for (Index k = 0; k < bins; ++k) spectrum[k] += std::norm(values[k]);
    }
    const Index peak = std::max_element(spectrum.begin(), spectrum.end()) - spectrum.begin();
    const double share = std::min(spectrum[peak] / (energy * own + 1e-300), 1 - 1e-9);
    const double score = (1 - (stop - first)) * std::log1p(-share);  // of one antenna's chance
    if (!(score > most)) continue;
    most = score;
    found = {double(each.phase * sps / kPhases + each.first * sps),
             std::remainder(double(peak) / bins, 1)};
  }
  return found;
}

}  // namespace ambc::own_clocks
