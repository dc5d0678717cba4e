// The metric as a quadratic form in some senders' symbols, for each sample.
//
// With the real and imaginary parts of what they send in c, and what is expected in m, the
// log-likelihood is (2 (z + R m) c - c R c) over the noise's variance. z is the matched residual,
// and R holds the products of the senders' channel vectors.
#pragma once

#include "receiver/scene.h"

namespace ambc::receiver {

class QuadraticForm {
 public:
  QuadraticForm(Scene& scene, Index most_senders)
      : scene_(scene),
        storage_(most_senders * (2 * most_senders + 7) / 2 + 2, scene.model.samples) {}

  // Returns the rows of z, and then of R's upper triangle, row by row.
  const std::vector<const float*>& rows(const std::vector<Sender*>& senders);
  // Where R's entry is among them, for a <= b, with `parts` entries in c.
  static Index place(Index parts, Index a, Index b) {
    return parts + a * (2 * parts - a - 1) / 2 + b;
  }

 private:
  Scene& scene_;
  RowTable storage_;
  std::vector<const float*> rows_;
};

}  // namespace ambc::receiver
