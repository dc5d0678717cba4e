// Dense products and solves for matrices of a few dozen rows.
//
// These are our own because they must follow the instruction set chosen at run time; Eigen's is
// fixed when it is compiled, and at these sizes a BLAS call costs more than its arithmetic.
#pragma once

#include "common/matrix.h"

namespace ambc {

// Entry (i, k) of a left factor is data[i * row_step + k * column_step].
template <typename T>
struct Steps {
  const T* data;
  Index row_step;
  Index column_step;
};
using Strided = Steps<double>;
inline Strided from_row(const Matrix& m, Index row = 0, Index column = 0) {
  return {m[row] + column, m.stride(), 1};
}
inline Strided transposed(const Matrix& m, Index row = 0, Index column = 0) {
  return {m[row] + column, 1, m.stride()};
}

// c = base + scale a b, with a of rows x depth. The rows of the others have `stride` values, a
// multiple of kRowMultiple, of which the first `columns` are used (all if it is negative). `base`
// may be c, or null for zeros.
void multiply(double scale, const Strided& a, Index rows, Index depth, const double* b,
              const double* base, double* c, Index stride, Index columns = -1);
inline void multiply_add(double scale, Strided a, Index rows, Index depth, const double* b,
                         double* c, Index stride, Index columns = -1) {
  multiply(scale, a, rows, depth, b, c, c, stride, columns);
}

// Sets `factor` to U with a = U^T U; they have one shape, and may be the same. Only their upper
// triangles matter, and U's diagonal holds its reciprocals. Returns false if the symmetric `a` is
// not positive definite.
bool factorise(const Matrix& a, Matrix& factor);
inline bool factorise(Matrix& a) { return factorise(a, a); }

// x = a^-1 b in the first factor.rows() rows. They have one stride, and may be the same.
void solve(const Matrix& factor, const Matrix& b, Matrix& x);
inline void solve(const Matrix& factor, Matrix& x) { solve(factor, x, x); }

// Sets `root`, of the same shape, to the lower triangle U^-T, so that a^-1 = root^T root.
void invert_factor(const Matrix& factor, Matrix& root);

void scale_by(double factor, Matrix& x);
// to += scale from, for a multiple of kRowMultiple values.
void add_scaled(double scale, const double* from, Index count, double* to);

// The sum of the products of the entries in the first `rows` rows.
double dot(const Matrix& a, const Matrix& b, Index rows);
inline double squared_norm(const Matrix& a, Index rows) { return dot(a, a, rows); }
// to[n] = scale times that sum for row `first` + n of `a`, and the row `b`.
void dot_rows(double scale, const Matrix& a, Index first, Index count, const double* b, float* to);

// Copies `count` rows of `width` values into the first rows of `to`, times `scale`.
void widen(const float* from, Index count, Index width, double scale, Matrix& to);
void widen(const double* from, Index count, Index width, double scale, Matrix& to);

// Copies to a table of the same shape.
void convert(const Matrix& from, Table<float>& to);
inline void convert(const Matrix& from, Matrix& to) { to.assign(from); }

}  // namespace ambc
