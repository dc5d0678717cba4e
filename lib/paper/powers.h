// Each sender's power, from the training's LS fit. ambc.reference.powers is its twin.
//
// That fit's error is Gaussian with the covariance noise x G^-1, whoever sends and whatever the
// method. So the power that noise adds to a sender is known, and so is its distribution: close to
// a chi-square, whose degrees of freedom we match to its variance. Senders are the LU, then tags.
#pragma once

#include <vector>

#include "paper/layout.h"

namespace ambc {

// What one training's errors do to the powers.
class PowerMeter {
 public:
  explicit PowerMeter(const Layout& layout);

  // For the format's own training, from the factor of its G.
  void calibrate(const Matrix& gram, const Matrix& factor);
  // For a frame's variant of it, with other gains or an LU with an image. How its errors are
  // correlated is taken from `usual`, which saves most of the work.
  void calibrate(const Matrix& gram, const Matrix& factor, Complex lu_image,
                 const PowerMeter& usual);

  // Sets each sender's `power` to that of the LS fit `theta`, with the noise's share still in it.
  void measure(const Matrix& theta, SenderPower* senders) const;
  // Takes that share out, and fills in the rest. `noise_dof` is for white noise, and `colour` is
  // the factor by which this noise has fewer degrees of freedom.
  void correct(double noise_var, double noise_dof, double colour, SenderPower* senders) const;

 private:
  struct Sender {
    std::vector<Index> rows;  // of theta
    // With W the weights and C = G^-1 on these rows: tr WC, the sum of the squares of its
    // diagonal, and tr (WC)^2 over that sum.
    double floor = 0, squares = 0, coupling = 1;
  };

  void weigh(const Matrix& factor);

  const Layout& layout_;
  std::vector<Sender> senders_;
  std::vector<double> energies_;  // of the training of each of the AP's antennas
  std::vector<double> gains_;     // in power: the LU's, then those antennas'
  std::vector<double> weights_;   // each regressor's mean square in a data slot
  std::vector<double> variances_;
  Matrix root_;  // C = root^T root
};

// The `colour` of noise whose real parts had these sums of products over `slots` free slots: 1 if
// it is white and circular, up to 2M if it has one direction.
double noise_colour(const Matrix& scatter, Index slots);

}  // namespace ambc
