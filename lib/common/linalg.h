// Dense products and solves for matrices of a few dozen rows.
//
// These are our own because they must follow the instruction set chosen at run time; Eigen's is
// fixed when it is compiled, and at these sizes a BLAS call costs more than its arithmetic.
#pragma once

#include "common/matrix.h"

namespace ambc {

// Entry (i, k) of a left factor is data[i * row_step + k * column_step].
struct Strided {
  const double* data;
  Index row_step;
  Index column_step;
};
inline Strided from_row(const Matrix& m, Index row = 0, Index column = 0) {
  return {m[row] + column, m.stride(), 1};
}
inline Strided transposed(const Matrix& m) { return {m[0], 1, m.stride()}; }

// c += scale a b, with a of rows x depth. The rows of b and c have `stride` values, a multiple of
// kRowMultiple, of which the first `columns` are used (all if it is negative).
void multiply_add(double scale, Strided a, Index rows, Index depth, const double* b, double* c,
                  Index stride, Index columns = -1);

// Replaces the symmetric `a`, of which only the upper triangle matters, by U with
// a = U^T U. The diagonal holds its reciprocals. Returns false if `a` is not positive definite.
bool factorise(Matrix& a);

// Replaces the first factor.rows() rows of x by a^-1 x.
void solve(const Matrix& factor, Matrix& x);

// Sets `root`, of the same shape, to the lower triangle U^-T, so that a^-1 = root^T root.
void invert_factor(const Matrix& factor, Matrix& root);

inline void scale_by(double factor, Matrix& x) {
  for (Index i = 0; i < x.rows() * x.stride(); ++i) x[0][i] *= factor;
}

// The sum of the products of the entries in the first `rows` rows.
double dot(const Matrix& a, const Matrix& b, Index rows);
inline double squared_norm(const Matrix& a, Index rows) { return dot(a, a, rows); }

// Copies `count` rows of `width` values into the first rows of `to`, times `scale`.
void widen(const float* from, Index count, Index width, double scale, Matrix& to);
void widen(const double* from, Index count, Index width, double scale, Matrix& to);

}  // namespace ambc
