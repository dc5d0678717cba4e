// The memory's loops over values. A row holds `half` real parts and then as many imaginary ones;
// `half` is a multiple of kRowMultiple, and the padding is zero.
#pragma once

#include <complex>

#include "common/matrix.h"

namespace ambc {
namespace memory {

// The sum of conj(a) b.
std::complex<double> match(const double* a, const double* b, Index half);

// Multiplies `mean` by `rotation`, and returns its squared distance from `own`.
double rotate_and_compare(std::complex<double> rotation, double* mean, const double* own,
                          Index half);

// Moves `mean` by this share of its way to `own`. A share of 1 arrives exactly.
void approach(double share, double* mean, const double* own, Index half);

}  // namespace memory
}  // namespace ambc
