#include "receiver/acquire/lu_search.h"

#include <cmath>
#include <numeric>

#include "receiver/acquire/sliding.h"
#include "receiver/acquire/spectrum.h"
#include "receiver/spans.h"

namespace ambc::receiver {
namespace {

// Of the starts that match best whatever the carrier, this many are tried at every carrier.
constexpr Index kCandidates = 6;
// The most searches that find an LU in noise. That costs only time, until it is tested.
constexpr double kFalseStart = 0.1;

struct Candidate {
  float match;
  Index phase, first;  // `first` is the slot of the first pilot, and may lie before the window
};

// The discounted residual, summed between `edges`: [antenna][span].
std::vector<Sample> sum_between(Scene& scene, Spans& spans, const std::vector<double>& edges) {
  const Rows residual = scene.discounted();
  const Index count = edges.size() - 1, stride = padded(2 * residual.count);
  std::vector<const float*> rows;
  for (Index part = 0; part < 2 * residual.count; ++part) rows.push_back(residual.part(part));
  std::vector<float> parts(count * stride);
  spans.set_edges(edges);
  spans.sum(rows.data(), rows.size(), parts.data(), stride);
  std::vector<Sample> sums(residual.count * count);
  for (Index i = 0; i < residual.count; ++i) {
    for (Index n = 0, at = 2 * i; n < count; ++n, at += stride)
      sums[i * count + n] = {parts[at], parts[at + 1]};
  }
  return sums;
}

void match_steps(const std::vector<Sample>& slots, Index count, const Values& pilots, Index phase,
                 std::vector<Candidate>& best) {
  const Index length = pilots.size(), half = length / 2, starts = count + 2 * half - length + 1;
  const RowTable steps(1, blocks(starts) + length);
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

std::optional<Training> find_training(Scene& scene, const Values& pilots) {
  const Index sps = scene.model.sps, length = pilots.size(), count = scene.model.samples / sps - 1;
  Spans spans(scene.model.samples);
  std::vector<Sample> slots[kPhases];
  std::vector<Candidate> best(kCandidates, {0, 0, 0});
  std::vector<double> edges(count + 1);
  for (Index phase = 0; phase < kPhases; ++phase) {
    for (Index n = 0; n <= count; ++n) edges[n] = phase * sps / kPhases + n * sps;
    match_steps(slots[phase] = sum_between(scene, spans, edges), count, pilots, phase, best);
  }

  Spectrum spectrum(length);
  std::optional<Training> found;
  double most = std::log(kPhases * count * length / kFalseStart);
  for (const Candidate& each : best) {
    const Index first = std::max<Index>(each.first, 0), stop = std::min(each.first + length, count);
    std::vector<Sample> values(stop - first);
    spectrum.clear();
    double energy = 0, own = 0;
    for (Index n = first; n < stop; ++n) own += std::norm(pilots[n - each.first]);
    for (Index i = 0; i < scene.model.antennas; ++i) {
      for (Index n = first; n < stop; ++n) {
        const Sample slot = slots[each.phase][i * count + n];
        values[n - first] = slot * Sample(std::conj(pilots[n - each.first]));
        energy += std::norm(slot);
      }
      spectrum.add(values);
    }
    const Index peak = spectrum.peak();
    const double share = std::min(spectrum.powers[peak] / (energy * own + 1e-300), 1 - 1e-9);
    const double score = (1 - (stop - first)) * std::log1p(-share);  // of one antenna's chance
    if (!(score > most)) continue;
    most = score;
    found = {double(each.phase * sps / kPhases + each.first * sps), spectrum.offset(peak)};
  }
  return found;
}

}  // namespace ambc::receiver
