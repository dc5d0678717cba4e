// Searches of the residual for where a sender's edges lie, on a grid of starts and periods.
#pragma once

#include "receiver/scene.h"

namespace ambc::receiver {

// How well a tag's `pilots` match the residual, whatever its path. Each pair of a receiver and a
// transmitter gives residual x*, which is correlated with the pilots; the score is the sum of their
// powers over chance's mean for one pair. Returns [period][start], for `count` whole starts from
// `first`.
std::vector<float> match_training(Scene& scene, const Values& pilots, Index first, Index count,
                                  const std::vector<double>& periods);

struct Timing {
  double start, period;
};
// The likelihood of the sender's first `reach` symbols, each unknown one at its best point. Returns
// [timing][shift], for each timing later by 0 up to `count` samples.
std::vector<float> match_data(Scene& scene, Sender& sender, Index reach,
                              const std::vector<Timing>& timings, Index count);

// Slots by which neighbouring clocks of a search differ, at its last symbol.
constexpr double kDriftStep = 0.25;

// Searches for the timing of a sender whose first `known` symbols lie about right, by those up to
// `reach`. With `finely` it goes on down to a sample, which the fit's own steps take long to reach
// where slots are many samples.
void scan_timing(Scene& scene, Sender& sender, Index known, Index reach, bool finely);

inline Index best_of(const std::vector<float>& scores) {
  return std::max_element(scores.begin(), scores.end()) - scores.begin();
}

// The energy that a sender's trainings explain at their best gain, over the noise, by its `sums`.
// One of `length` symbols begins every `step`.
double training_score(const Sender& sender, Index length, Index step, double noise_var);

// The share of frames in which noise alone passes for a sender.
constexpr double kFalsePresence = 1e-4;

}  // namespace ambc::receiver
