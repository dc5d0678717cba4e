// Motion in a window that slides, and is too long for one polynomial: a cubic spline in time
// (C. de Boor, 1978), by least squares.
//
// What moves has a slightly other delay and image than the leak, so the spline's terms are the real
// and imaginary parts of the illumination and of its slope; and a constant, for a DC that wanders.
// Their gains are held over each block of samples.
#pragma once

#include "ambc/bursts.h"
#include "common/real_rows.h"
#include "receiver/scene.h"

namespace ambc::receiver {

class Splines {
 public:
  // The knots lie about `step` samples apart, and alike in each `hop`.
  Splines(Scene& scene, Index hop, Index step);

  // For a scene that has just slid on by a hop. In the earlier ones, the residual still lacks what
  // this has taken out.
  void slide();
  // Fits anew, and changes the scene's residual to match wherever that matters.
  void refit();
  // [block][antenna][transmitter] in the first hop: the complex gains on the illumination.
  void read(Complex* paths) const;

 private:
  // The blocks from one knot to the next. Its unknowns are [basis function][term].
  struct Span {
    Matrix gram;         // [unknown][unknown]
    Matrix sums, taken;  // [unknown][side]: with the residual before anything was taken; that
  };

  Index first_block(Index span) const { return span_starts_[span]; }
  Index blocks_in(Index span) const { return span_starts_[span + 1] - span_starts_[span]; }
  // Sets row b of `to` to the products of the terms with `rows` in the span's block b.
  void sum_blocks(Index span, const RealRows& rows, Matrix& to) const;
  // Sets row b of `to` to the gains in the span's block b, [term][side], by its unknowns.
  void gains_in_blocks(Index span, const Matrix& unknowns, Matrix& to) const;
  void square(Index first, Index count);
  void factorise();
  void solve();
  void take_out(Index first, Index count);

  Scene& scene_;
  const Index hop_, sides_, width_;  // the last is a span's unknowns
  RowTable slopes_;
  RealRows terms_;
  std::vector<Span> spans_;
  std::vector<Index> span_starts_;  // the first block after each knot, and then their count
  Index spans_in_hop_, most_blocks_;
  // [block]: the four basis functions that are not zero there, and the products of two of them.
  Matrix basis_, products_;
  // The normal equations: the band of their Cholesky factor from the diagonal on, and the solution.
  Matrix band_, knots_;
};

}  // namespace ambc::receiver
