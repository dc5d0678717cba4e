// theta as the data slots are judged under it, in single precision.
#pragma once

#include "paper/layout.h"

namespace ambc {

constexpr double kBitsPerNat = 1.4426950408889634;

// The error is whitened and scaled so that a hypothesis's posterior is proportional to
// 2^-distance.
struct Metric {
  explicit Metric(const Layout& layout);

  // `estimate` is in units of the noise. `rx_images`, if not null, whitens the metric.
  void set(const Layout& layout, const Matrix& estimate, const Complex* rx_images);
  // Sets the LU's members below, unless they are up to date. `lu_peak` is the largest |s|.
  void find_lu_plane(const Layout& layout, float lu_peak);

  Table<float> theta;   // [data term][each part of r, then of s], already whitened
  Table<float> whiten;  // [a part's factor on itself, on the other part][part of y]
  Matrix images;        // [-b, the scale that goes with it][part of y]

  bool has_lu_plane = false;
  Table<float> lu_plane;     // two orthonormal axes that span the LU's direct path, or zeros
  float lu_gain[2][2] = {};  // [axis][part of s] of that path
  float lu_span = 0;         // about the distance between opposite symbols
  float lu_echoes = 0;       // the most that its paths by the tags add in that plane
};

}  // namespace ambc
