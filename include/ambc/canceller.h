// The canceller's filter: products of the transmitted slots, through real taps.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace ambc {

constexpr int kMostFactors = 7;

// A product of one stream's slots at some lags. All but the first `plain` are conjugated.
struct Term {
  std::int32_t stream, factors, plain, lags[kMostFactors];
};

// Some terms over `slots` slots. No lag reaches beyond `margin`.
struct Terms {
  const std::complex<double>* sent;  // [slots + 2 margin][stream]
  std::ptrdiff_t slots, streams, margin;
  const Term* terms;
  std::ptrdiff_t count;
};

// out[slot][output] is the sum of the terms' parts times taps[term][real, imaginary][output].
// A slot's value does not depend on which other slots are in the call.
void combine_terms(const Terms& terms, const double* taps, std::ptrdiff_t outputs, double* out);

// sums[term][real, imaginary][output] is the sum of the term's part times error[slot][output].
void correlate_terms(const Terms& terms, const double* error, std::ptrdiff_t outputs, double* sums);

}  // namespace ambc
