// The detector for many senders on their own clocks: soft cancellation and a linear filter (X. Wang
// and H. V. Poor, 1999).
//
// The scene has subtracted everyone's expected symbols. Each sender in turn sums the residual over
// its own slots, for every pair of a receiver and a source, and filters those sums against what the
// others have left in them nearby. The filter's output has about Gaussian errors, whose variance is
// measured. The cost is linear in the number of senders.
#include <numeric>

#include "ambc/code.h"
#include "receiver/detect/detector.h"

namespace ambc::receiver {
namespace {

// A filter serves at least so many slots, and so many for each of its dimensions. Its covariance
// covers some more on each side.
constexpr Index kLeastPart = 170, kSlotsEach = 5, kOverlap = 30;
// The share of the mean variance that is added to the covariance. It keeps an error in the path
// from filtering the sender itself out.
constexpr double kLoading = 0.02;
// Slots on each side over which the output's variance is measured.
constexpr Index kNear = 32;
constexpr int kVarianceSteps = 3;

// tanh(x), to within 0.025.
float soft_sign(float x) {
  x = std::min(std::max(x, -3.0f), 3.0f);
  return x * (27 + x * x) / (27 + 9 * x * x);
}

class Linear : public Detector {
 public:
  Linear(Scene& scene) : scene_(scene), exact_(make_trellis(scene, 1)) {}

  void detect(const std::vector<Sender*>& senders, double noise_var, Effort effort) override {
    for (Sender* sender : senders) {
      sender->alphabet.has_a_bit_on_each_axis() ? detect(*sender)
                                                : exact_->detect({sender}, noise_var, effort);
      if (sender != senders.back()) soften(scene_, *sender);
    }
  }

 private:
  void detect(Sender& sender) {
    sender.llr.clear();
    SlotPairs& pairs = scene_.pairs;
    pairs.sum(scene_, sender, sender.symbols);
    if (pairs.run.count < 2 || !pairs.has_responses) return;
    for (Index axis = 0; axis < sender.alphabet.axes; ++axis) {
      filter(pairs.sums, pairs.responses[axis], pairs.run.count,
             2 * scene_.model.antennas * pairs.gram.rows());
      weigh(sender, axis, pairs.first, pairs.run.count);
    }
  }

  // Leaves each slot's output in `outputs_`, and what a step of 1 would add to it in `gains_`.
  void filter(const Matrix& sums, const Matrix& responses, Index count, Index sides) {
    outputs_.resize(count), gains_.resize(count);
    const Index parts = std::max<Index>(1, count / std::max<Index>(kLeastPart, kSlotsEach * sides));
    share_runs(parts, 1, scene_.stretches.threads, [&](Index part, Index) {
      filter_part(sums, responses, part * count / parts, (part + 1) * count / parts, sides);
    });
  }

  void filter_part(const Matrix& sums, const Matrix& responses, Index low, Index high,
                   Index sides) {
    Matrix covariance(sides, sides), column(sides, 1), row(1, sides);  // the filter in both forms
    const Index from = std::max<Index>(0, low - kOverlap);
    const Index near = std::min<Index>(outputs_.size(), high + kOverlap) - from;
    covariance_of(sums, from, near, covariance);
    const double share = 1.0 / (high - low);
    ambc::multiply(1, {&share, 0, 0}, 1, high - low, responses[low], nullptr, row[0], row.stride());
    double trace = 1e-30;
    for (Index i = 0; i < sides; ++i) trace += covariance[i][i], column[i][0] = row[0][i];
    for (Index i = 0; i < sides; ++i) covariance[i][i] += kLoading * trace / sides;
    if (factorise(covariance)) solve(covariance, column);
    for (Index i = 0; i < sides; ++i) row[0][i] = column[i][0];
    // A filter that is fitted to these slots also takes out this much of their own error.
    const double kept = std::max(0.5, 1 - double(sides) / near);
    dot_rows(1 / kept, sums, low, high - low, row[0], &outputs_[low]);
    dot_rows(1, responses, low, high - low, row[0], &gains_[low]);
    for (Index n = low; n < high; ++n) gains_[n] = std::max(gains_[n], 0.0f);
  }

  // Makes each value the sum of those within kNear slots of it.
  void sum_near(std::vector<float>& values) {
    running_.assign(values.size() + 2 * kNear + 1, 0);
    const auto own = running_.begin() + kNear + 1;
    std::copy(values.begin(), values.end(), own), std::partial_sum(own, running_.end(), own);
    std::transform(own + kNear, running_.end(), running_.begin(), values.begin(), std::minus());
  }

  // From the outputs to LLRs, also of the known symbols. The errors' variance is taken to follow
  // the gain, so a slot in which the AP paused says nothing.
  void weigh(Sender& sender, Index axis, Index first, Index count) {
    const float* const means = (axis ? sender.imag : sender.real).data() + first;
    const float* const prior = sender.prior_llr[axis] + first;
    float* const llr = sender.llr[axis] + first;
    beliefs_.resize(count), errors_.resize(count), sum_near(near_gains_ = gains_);
    for (Index n = 0; n < count; ++n) {
      beliefs_[n] = means[n] / sender.alphabet.unit;
      outputs_[n] += beliefs_[n] * gains_[n];
    }
    const float* const unknown = sender.unknown.data() + first;
    for (int step = 0; step < kVarianceSteps; ++step) {
      for (Index n = 0; n < count; ++n) {
        const float belief = beliefs_[n], gain = gains_[n], error = outputs_[n] - belief * gain;
        errors_[n] = error * error + (1 - belief * belief) * gain * gain;
      }
      sum_near(errors_);
      for (Index n = 0; n < count; ++n) {
        const float own = 2 * near_gains_[n] / std::max(errors_[n], 1e-30f) * outputs_[n];
        llr[n] = own > -kSureLlr ? std::min(own, kSureLlr) : own < 0 ? -kSureLlr : 0;  // or NaN
      }
      for (Index n = 0; n < count; ++n)
        beliefs_[n] += unknown[n] * (soft_sign((llr[n] + prior[n]) / 2) - beliefs_[n]);
    }
  }

  Scene& scene_;
  const std::unique_ptr<Detector> exact_;  // for a constellation without a bit on each axis
  std::vector<float> outputs_, gains_, near_gains_, beliefs_, errors_;
  std::vector<double> running_;
};

}  // namespace

std::unique_ptr<Detector> make_linear(Scene& scene) { return std::make_unique<Linear>(scene); }

}  // namespace ambc::receiver
