// Takes a frame's data slots from the input to single precision, without the self-interference.
#pragma once

#include "common/matrix.h"

namespace ambc {

// Row n of `rows` becomes that of `sent`, and then `scale` rx[n] - sent[n] leak, each padded. rx
// has leak.rows() values in a slot. Returns the energy of it all.
double make_rows(const float* rx, double scale, const Matrix& sent, const Matrix& leak, Index count,
                 float* rows);
double make_rows(const double* rx, double scale, const Matrix& sent, const Matrix& leak,
                 Index count, float* rows);

}  // namespace ambc
