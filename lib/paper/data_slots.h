// One frame's data slots through the iterations: the E-step, and the final decisions.
//
// Most slots soon have one hypothesis with nearly all the weight. Such a slot is settled: it is
// summed once, and looked at again only when theta has moved far enough to change that. Likewise a
// slot whose LU symbol is certain weighs only the tags' states.
#pragma once

#include <vector>

#include "paper/sums.h"
#include "paper/training.h"

namespace ambc {

class DataSlots {
 public:
  explicit DataSlots(const Layout& layout);

  // Starts a frame. The caller fills the rows.
  Table<float>& reset(Carrier carrier);
  // `theta` is in units of the noise. `rx_images`, if not null, whitens the metric.
  void set_theta(const Matrix& theta, const Complex* rx_images);
  // Records that theta has moved by this squared length under G. That moves the gap between two
  // hypotheses by about the length per slot over sqrt(M); slots wake `caution` times sooner.
  void moved(double squared_length, double caution);

  // Sum the slots, weighted by their posteriors or by their decisions.
  void sum_posteriors();
  void sum_decisions();
  // The share of the slots in which the last sum_posteriors() weighed more than one hypothesis.
  double uncertain_share() const { return double(uncertain_) / layout_.data_len; }
  // total = training + those sums
  template <typename T>
  void add_to(const Equations<T>& training, Equations<T>& total) {
    settled_.spread(unsettled_, training, total);
  }
  // `llr` may be null. While no slot has settled, returns the decisions' mean squared distance.
  double decide(float* llr);
  void write_labels(std::uint8_t* labels) const;

 private:
  template <typename Visit>
  void visit_awake(const Visit& visit);
  void weigh(Chunk& chunk);

  const Layout& layout_;
  Slots slots_;
  Metric metric_;
  Scratch scratch_;
  Chunk open_, lu_known_;
  Sums settled_, unsettled_;
  std::vector<std::int32_t> hypotheses_;  // [slot], perhaps with the kSettledMark
  // [slot]: the values of travelled_ at which the certainty of the hypothesis runs out, and that of
  // its LU symbol.
  std::vector<float> wake_, lu_wake_;
  Index uncertain_ = 0;
  float lu_peak_ = 0;  // the largest |s|
  float travelled_ = 0;
  double offset_ = 0;
};

}  // namespace ambc
