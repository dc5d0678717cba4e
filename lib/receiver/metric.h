// The scene's loops over samples: its weights, its residual, and the discount of phase noise.
#pragma once

#include "cancel/signals.h"

namespace ambc::receiver {

struct WeighedRows {
  Rows residual, illumination;
  Rows phase_direction;  // j total, at unit length
  float *root, *total_power;
};
// Scales `n` of the signals' values from `at` on by the roots of their weights, into the same
// places of `out`. Returns the sum of `total_power`.
double weigh_signals(const Signals& in, const WeighedRows& out, Index at, Index n);
// The way back: `to` gets all that arrives less the residual, and `unweighing` the roots' inverses,
// or 0 where a sample is missing. Both begin with the sample at `at`.
void expected_signal(Rows to, float* unweighing, const WeighedRows& in, Index at, Index n);

// Where the phase's variance is `ratio` times the noise's in one real direction: the share of the
// error along its direction that is phase noise. Writes the shares' roots, and returns their sum.
double share_phase(float* roots, const float* total_power, float ratio, Index n);

// signal = illumination waveform. Row i of the residual gains before[i] times the old signal, and
// loses after[i] times the new.
void replace_signal(Rows residual, const Sample* before, const Sample* after, Row signal,
                    Row illumination, Row waveform, Index n);

struct Matched {
  Row error, phase_part;
  float* energy;
};
// As Scene::match, for the channel vector `direction` times `illumination`. `discount` may have no
// rows.
void match(const Matched& out, const Sample* direction, Row illumination, Rows residual,
           Rows discount, Index n);

// The mean square of sums of `sps` samples, wherever they begin, or at kBlock places in each.
double moving_power(const float* row, Index sps, Index first, Index stop);

}  // namespace ambc::receiver
