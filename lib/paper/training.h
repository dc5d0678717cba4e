// The training's regressors and their factorised Gram matrix.
#pragma once

#include <vector>

#include "paper/powers.h"

namespace ambc {

// In slot n the LU's regressor is (s + image s*) exp(2 pi j offset n).
struct Carrier {
  double offset = 0;
  Complex image = 0;

  bool ideal() const { return offset == 0 && image == Complex(0); }
  Complex with_image(Complex s) const { return s + image * std::conj(s); }
  Complex rotation() const { return std::polar(1.0, 6.283185307179586 * offset); }
};

struct Training {
  Training(const Layout& layout, const Format& format);

  // `sent` holds the AP's real parts for each slot. Returns false if the Gram matrix is singular.
  bool build(const Layout& layout, const Format& format, const Matrix& sent, Carrier carrier);
  // Sets `cross` to phi^T y, for rows y of the training's slots. `scratch` is from make_scratch().
  void correlate(const Layout& layout, const Matrix& y, Matrix& scratch, Matrix& cross) const;
  Matrix make_scratch(const Layout& layout) const;

  // Through a run of slots the tags hold still, and phi is the same terms times each slot's r and
  // s.
  std::vector<Range> runs, between_runs;
  Matrix run_terms;  // [run][term]
  Matrix senders;    // [slot][each part of r, then of s]
  Matrix phi;        // [slot][regressor]
  Matrix gram;
  Matrix factor;
  PowerMeter meter;  // calibrated by whoever builds
};

// What all frames of a format share.
struct Plan {
  explicit Plan(Format settings);

  Format format;
  Layout layout;
  Matrix ap_pilots;  // [slot][real part]
  double ap_energy;
  Training training;
};

}  // namespace ambc
