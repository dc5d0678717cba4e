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

// No lag reaches beyond `margin`. For n slots, `sent` is always [n + 2 margin][stream].
struct Terms {
  const Term* terms;
  std::ptrdiff_t count, streams, margin;
};

// Frames that each have their own margins, and what brings them to unit power.
struct SentFrames {
  const std::complex<float>* sent;
  std::ptrdiff_t frames, slots;
  double scale;

  SentFrames some(const Terms& terms, std::ptrdiff_t first, std::ptrdiff_t count) const {
    return {sent + first * (slots + 2 * terms.margin) * terms.streams, count, slots, scale};
  }
};

// out[slot][output] is the sum of the terms' parts times taps[term][real, imaginary][output].
// A slot's value does not depend on which other slots are in the call.
void combine_terms(const Terms& terms, const std::complex<double>* sent, std::ptrdiff_t slots,
                   const double* taps, std::ptrdiff_t outputs, int threads, double* out);

// out[frame][slot][output] is `from` less that sum, and less a last row of `taps`, which is DC.
void subtract_terms(const Terms& terms, const SentFrames& in, const double* taps,
                    std::ptrdiff_t outputs, const double* from, int threads, float* out);

// sums[term][real, imaginary][output] is the sum of the term's part times error[slot][output].
// Unless they are to be `exact`, they are made in single precision, which does for a small error.
void correlate_terms(const Terms& terms, const std::complex<double>* sent, std::ptrdiff_t slots,
                     const double* error, std::ptrdiff_t outputs, int threads, bool exact,
                     double* sums);

// The sums over the `used` slots of the products of the terms' parts and, last, a part that is 1.
void square_terms(const Terms& terms, const std::complex<double>* sent, std::ptrdiff_t slots,
                  const bool* used, int threads, double* gram);

// Filters that make further streams of each transmitter's samples.
struct Shaping {
  const float* taps;  // [filter][length]
  std::ptrdiff_t filters, length;
};

// out[sample][transmitter] holds its `count` samples from the middle of the taps on, and then what
// each filter makes of them. `tx` is [count + length - 1][transmitter].
void filter_streams(const std::complex<float>* tx, std::ptrdiff_t count,
                    std::ptrdiff_t transmitters, const Shaping& shaping, std::complex<float>* out);

// near[row][output] is zero but for the rows that are `kept`, and has the output that is nearest to
// that of `taps`, where `gram` holds the rows' products. It is NaN if those are not independent.
void nearest_taps(const double* gram, const bool* kept, std::ptrdiff_t size, const double* taps,
                  std::ptrdiff_t outputs, double* near);

}  // namespace ambc
