#include "ambc/canceller.h"
#include "common/linalg.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "canceller/terms.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Fills two rows of `values` for each term, from two rows of `streams` for each stream.
void Expand(const Terms& in, const Matrix& streams, Matrix& values) {
  const hn::CappedTag<double, kRowMultiple> d;
  for (Index t = 0; t < in.count; ++t) {
    const Term& term = in.terms[t];
    const double* real = streams[2 * term.stream] + in.margin;
    const double* imag = streams[2 * term.stream + 1] + in.margin;
    for (Index n = 0; n < values.stride(); n += hn::Lanes(d)) {
      auto re = hn::LoadU(d, real + n + term.lags[0]), im = hn::LoadU(d, imag + n + term.lags[0]);
      for (int f = 1; f < term.factors; ++f) {
        const auto a = hn::LoadU(d, real + n + term.lags[f]);
        auto b = hn::LoadU(d, imag + n + term.lags[f]);
        if (f >= term.plain) b = hn::Neg(b);
        const auto next = hn::NegMulAdd(im, b, hn::Mul(re, a));
        im = hn::MulAdd(im, a, hn::Mul(re, b));
        re = next;
      }
      hn::Store(re, d, values[2 * t] + n);
      hn::Store(im, d, values[2 * t + 1] + n);
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(Expand);

namespace {

constexpr Index kRun = 40;  // slots at a time: rows this long do not share the cache's sets

// Calls `use(first, size, values)` for each run of slots, with a row of `values` for each part.
template <typename Use>
void for_each_run(const Terms& in, const Use& use) {
  Matrix streams(2 * in.streams, kRun + 2 * in.margin), values(2 * in.count, kRun);
  for (Index first = 0; first < in.slots; first += kRun) {
    const Index size = std::min(kRun, in.slots - first);
    const auto* parts = reinterpret_cast<const double*>(in.sent + first * in.streams);
    for (Index n = 0; n < size + 2 * in.margin; ++n)
      for (Index row = 0; row < streams.rows(); ++row) streams[row][n] = *parts++;
    HWY_DYNAMIC_DISPATCH(Expand)(in, streams, values);
    use(first, size, values);
  }
}

}  // namespace

void combine_terms(const Terms& in, const double* taps, Index outputs, double* out) {
  Matrix run(outputs, kRun);
  for_each_run(in, [&](Index first, Index size, const Matrix& values) {
    run.clear();
    multiply_add(1, {taps, 1, outputs}, outputs, values.rows(), values[0], run[0], run.stride());
    double* to = out + first * outputs;
    for (Index n = 0; n < size; ++n)
      for (Index output = 0; output < outputs; ++output) *to++ = run[output][n];
  });
}

void correlate_terms(const Terms& in, const double* error, Index outputs, double* sums) {
  Matrix run(kRun, outputs), total(2 * in.count, outputs);
  for_each_run(in, [&](Index first, Index size, const Matrix& values) {
    widen(error + first * outputs, size, outputs, 1, run);
    multiply_add(1, from_row(values), values.rows(), size, run[0], total[0], total.stride());
  });
  for (Index row = 0; row < total.rows(); ++row)
    std::copy_n(total[row], outputs, sums + row * outputs);
}

}  // namespace ambc
#endif
