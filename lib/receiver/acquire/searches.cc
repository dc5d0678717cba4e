#include "receiver/acquire/searches.h"

#include <utility>

namespace ambc::receiver {
namespace {

// A clock that is known over some slots is searched over this many times as many.
constexpr Index kGrowth = 6;
// Slots by which the last of the known symbols may be off.
constexpr double kDriftRange = 0.6;
// Each finer search has steps of this share of the last, and so many on each side.
constexpr double kFiner = 0.2;
constexpr Index kFineSteps = 4;
// Edges are rounded to this share of how far they may be off, and a start is tried at up to so many
// of those grains on each side.
constexpr double kGrain = 0.25;
constexpr Index kMostShift = 3;

// to[j] is the sum of the row's samples from `first` up to first + j, for j up to `count`.
void running_sums(Row row, Index samples, Index first, Index count, Row to) {
  const Index begin = std::clamp<Index>(-first, 0, count);
  const Index end = std::clamp(samples - first, begin, count);
  for (const auto& [from, sums] : {std::pair(row.re, to.re), std::pair(row.im, to.im)}) {
    std::fill_n(sums, begin + 1, 0.0f),
        std::copy_n(from + first + begin, end - begin, sums + begin + 1);
    accumulate_row(sums + begin + 1, end - begin),
        std::fill(sums + end + 1, sums + count + 1, sums[end]);
  }
}

std::vector<Index> whole_edges(double start, double period, Index symbols) {
  std::vector<Index> edges(symbols + 1);
  for (Index n = 0; n <= symbols; ++n) edges[n] = static_cast<Index>(start + n * period + 0.5);
  return edges;
}

}  // namespace

std::vector<float> match_training(Scene& scene, const Values& pilots, Index first, Index count,
                                  const std::vector<double>& periods) {
  const Model& model = scene.model;
  const Index symbols = pilots.size(), width = blocks(count),
              pairs = model.antennas * model.antennas;
  const double period =
      std::max<double>(*std::max_element(periods.begin(), periods.end()), model.sps);
  const Index span = static_cast<Index>(period * symbols) + width + 2;
  const Index used = std::clamp<Index>(blocks(first + span), 0, scene.length());
  std::vector<Sample> gains(symbols + 1);  // on the running sum at each edge
  for (Index n = 0; n < symbols; ++n) {
    gains[n] -= Sample(std::conj(pilots[n]));
    gains[n + 1] += Sample(std::conj(pilots[n]));
  }
  std::vector<std::vector<Index>> edges;
  for (double each : periods) edges.push_back(whole_edges(0, each, symbols));
  const RowTable running(1, span);
  const Rows residual = scene.discounted(), illumination = scene.illumination();
  const Row sums = running[0], pair = scene.scratch[0];
  Table<float> powers(periods.size(), width);
  double chance = 1e-30;
  for (Index i = 0; i < pairs; ++i) {
    multiply(pair, 1, residual[i / model.antennas], illumination[i % model.antennas], true, used);
    running_sums(pair, model.samples, first, span, sums);
    float energy = 0;
    for (Index n = 0, k = count / 2; n < symbols; ++n, k += model.sps)
      energy += std::norm(sums.get(k + model.sps) - sums.get(k));
    chance += energy / pairs;
    for (Index p = 0; p < powers.rows(); ++p)
      add_correlations(powers[p], sums, edges[p], gains, width);
  }
  std::vector<float> scores(periods.size() * count);
  for (Index p = 0; p < powers.rows(); ++p)
    for (Index k = 0; k < count; ++k) scores[p * count + k] = powers[p][k] / chance;
  return scores;
}

TimingScores::TimingScores(Scene& scene, Sender& sender) : scene_(scene) {
  const Row matched = scene.scratch[0];
  float* const energy = scene.scratch[2].re;
  scene.match(sender, {matched, scene.scratch[1], energy}, [&](const Stretch& own) {
    add_scaled(matched.from(own.at), sender.waveform().from(own.at), energy + own.at, own.n);
  });
  const Index points = sender.alphabet.points.size();
  points_.resize(points + sender.symbols), choices_.resize(sender.symbols);
  for (Index p = 0; p < points; ++p) points_[p] = sender.with_image(sender.alphabet.points[p]);
  for (Index n = 0; n < sender.symbols; ++n) {
    choices_[n] = sender.unknown[n] ? Choices{&points_[0], points}
                                    : Choices{&(points_[points + n] = sender.sent(n)), 1};
  }
}

void TimingScores::sum_up(Index grain, Index margin) {
  const Index count = scene_.reach() / grain;
  grain_ = grain, margin_ = margin, length_ = count + 2 * margin + 1;
  running_.resize(3 * length_);
  const float* const rows[] = {scene_.scratch[0].re, scene_.scratch[0].im, scene_.scratch[2].re};
  float* const first = running_.data() + margin + 1;
  scene_.stretches.each(blocks(count), [&](const Stretch& own) {
    for (Index row = 0; row < 3; ++row)
      sum_runs(first + row * length_ + own.at, rows[row] + own.at * grain,
               std::min(own.n, count - own.at), grain);
  });
  share_runs(3, 1, scene_.stretches.threads, [&](Index row, Index) {
    float* const own = first + row * length_;
    std::fill(own - margin - 1, own, 0.0f), accumulate_row(own, count);
    std::fill_n(own + count, margin, own[count - 1]);
  });
}

std::vector<float> TimingScores::at(Index reach, const std::vector<Timing>& timings, Index count,
                                    Index grain) {
  if (grain != grain_ || blocks(count) > margin_) sum_up(grain, blocks(count));
  std::vector<float> scores(timings.size() * count);
  float* const sums = running_.data();
  const float last = length_ - margin_;
  share_evenly(timings.size(), scene_.stretches.threads, [&](Index each, Index some) {
    constexpr Index kCached = 64;  // symbols whose sums stay in the nearest cache for all timings
    std::vector<float> row(margin_);
    std::int32_t edges[kCached + 1];
    for (int symbol = 0; symbol < reach; symbol += kCached) {
      const int symbols = std::min(kCached, reach - symbol);
      for (Index t = each; t < each + some; ++t) {
        const float first = timings[t].start / grain + margin_ + 0.5;
        const float step = timings[t].period / grain;
        for (int n = 0; n <= symbols; ++n)
          edges[n] = std::min(std::max(0.0f, first + (symbol + n) * step), last);
        best_likelihoods(row.data(), {sums, sums + length_}, sums + 2 * length_, edges,
                         &choices_[symbol], symbols, count);
        for (Index shift = 0; shift < count; ++shift) scores[t * count + shift] += row[shift];
      }
    }
  });
  return scores;
}

void scan_timing(Scene& scene, Sender& sender, Index known, Index reach, double tolerated) {
  const Index sps = scene.model.sps;
  TimingScores scores(scene, sender);
  Timing best{sender.start, sender.period};
  // Tries clocks `step` apart about the symbol `pivot`, and starts nearby. Edges may be `off`.
  const auto scan = [&](Index symbols, double pivot, Index steps, double step, double off) {
    const Index grain = std::max<Index>(1, kGrain * off);
    const Index shift = std::clamp<Index>(off / grain, 1, kMostShift), width = 2 * shift + 1;
    std::vector<Timing> timings;
    for (Index i = -steps; i <= steps; ++i)
      timings.push_back({best.start - shift * grain - i * step * pivot, best.period + i * step});
    const Index at = best_of(scores.at(symbols, timings, width, grain));
    best = {timings[at / width].start + at % width * grain, timings[at / width].period};
  };
  while (known < reach) {
    const Index next = std::min(kGrowth * known, reach);
    const Index steps = std::ceil(kDriftRange / known * next / kDriftStep);
    scan(next, known / 2.0, steps, sps * kDriftStep / next, sps * kDriftStep);
    known = next;
  }
  for (double off = sps * kDriftStep; off > tolerated; off *= kFiner)
    scan(reach, reach / 2.0, kFineSteps, kFiner * off / reach, off);
  sender.place(best.start, std::clamp(best.period, 0.5 * sps, 2.0 * sps));
}

// An unknown sender adds more noise along this one's path than elsewhere, so if the symbols scatter
// by more than `noise_var`, that is taken.
double training_score(const Sender& sender, Index length, Index step, double noise_var) {
  const float* const energies = sender.sums.energy();
  Complex matched = 0;
  double energy = 0, power = 0;
  Index count = 0;
  for (Index first = 0; first < sender.symbols; first += step) {
    for (Index n = first; n < first + length; ++n) {
      const Sample sent = sender.sent(n);
      if (!(energies[n] > 0) || sent == 0.0f) continue;
      matched += Complex(std::conj(sent) * sender.matched(n));
      energy += energies[n] * std::norm(sent);
      power += std::norm(sender.matched(n)) / energies[n];
      ++count;
    }
  }
  if (count < 2) return 0;
  const double explained = std::norm(matched) / energy;
  return explained / std::max(noise_var, (power - explained) / (count - 1));
}

}  // namespace ambc::receiver
