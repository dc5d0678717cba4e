// The structured estimator's M-step. ambc/estimation/structure.py states it in plain NumPy.
#pragma once

#include <vector>

#include "estimation/sweep.h"

namespace ambc {

class Structure {
 public:
  explicit Structure(const Layout& layout);

  // Both replace `theta` by the fit to the sums, and return the step's squared, whitened length
  // under G, or NaN on failure. theta and B are in units of the noise and without the
  // self-interference `leak`. A frame starts with the training's G, and theta from LS.
  double start(const Matrix& gram, const Matrix& leak, Matrix& theta);
  double fit(const Matrix& gram, const Matrix& cross, bool refactorise, Matrix& theta);

  Index unknowns() const { return layout_.antennas * (senders_ + 2 * layout_.tags + 2) + 1; }
  // a for the LU and the transmit chains, then b for the receive chains.
  const std::vector<Complex>& images() const { return images_; }
  const Complex* rx_images() const { return images_.data() + senders_; }
  double fallback() const { return fallback_; }

 private:
  double project(const Matrix& gram, Matrix& theta);
  bool fit_images(const Matrix& gram);
  void add_image_equations(Index antenna, Index sender);
  void sum_partners();
  void add_partner_equations(Index antenna);
  bool fit_paths(const Matrix& gram);
  void reduce_sums(const Matrix& gram);
  void make_rank_one(Index tag);
  void expand_paths();
  // From Z to theta = Z + b mirror(Z), or back.
  void mix(Matrix& x, bool undo) const;
  double whitened_length(const Matrix& gram, const Matrix& x);

  const Layout& layout_;
  const Index senders_;  // M + 1
  const Matrix* leak_ = nullptr;
  std::vector<Complex> images_, free_, directions_, outer_, next_, tag_gram_;
  std::vector<double> weights_;
  struct Partners {  // weighted sums of |direct|^2, |image|^2 and direct image*
    double direct, image;
    Complex both;
  };
  std::vector<Partners> partners_;  // [antenna]
  double fallback_ = 0;
  Matrix solution_;  // the free one
  Sweep solver_;
  Matrix normal_, step_;
  Matrix z_free_, z_, gap_, product_;
  // The small model, [A_0 .. A_K], with each complex value as two rows and an antenna a column.
  Matrix small_gram_, small_factor_, small_cross_, paths_, block_product_;
  Sweep sweep_;
};

}  // namespace ambc
