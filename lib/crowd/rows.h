// Arithmetic on whole rows of slots. Their lengths are whole vectors.
#pragma once

#include "common/signals.h"

namespace ambc::crowd {

struct Row {
  float *re, *im;
  Index length;
  float sign = 1;  // of the imaginary part, when it is read
};

inline Row conj(Row row) { return {row.re, row.im, row.length, -row.sign}; }

// The sum of weight a b*.
Complex inner(Row a, Row b, const float* weight);
// to = factor from, and to += factor from. They may be the same row.
void assign(Row to, Complex factor, Row from);
void add(Row to, Complex factor, Row from);
// to = a b
void multiply(Row to, Row a, Row b);

}  // namespace ambc::crowd
