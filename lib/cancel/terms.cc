#include <vector>

#include "ambc/canceller.h"
#include "common/matrix.h"
#include "common/threads.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cancel/terms.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "cancel/terms-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {

// The parts through some taps, a run at a time.
template <typename Real>
class Filter {
 public:
  Filter(const Terms& terms, const double* taps, Index rows, Index outputs)
      : parts_(terms, kRun), taps_(rows, outputs), out_(WholeGroups(outputs), kRun + kSpare) {
    for (Index row = 0; row < rows; ++row) std::copy_n(taps + row * outputs, outputs, taps_[row]);
  }

  // Returns [output][slot].
  template <typename Given>
  const Table<Real>& run(const std::complex<Given>* sent, Index size, Real scale) {
    parts_.load(sent, size, scale);
    Convolve(parts_.rows(), taps_.rows(), taps_[0], taps_.stride(), out_.rows(), size, out_);
    return out_;
  }

 private:
  Parts<Real> parts_;
  Table<Real> taps_, out_;
};

void Combine(const Terms& terms, const std::complex<double>* sent, Index slots, const double* taps,
             Index outputs, double* out) {
  Filter<double> filter(terms, taps, 2 * terms.count, outputs);
  for (Index first = 0; first < slots; first += kRun) {
    const Index size = std::min(kRun, slots - first);
    const Matrix& rows = filter.run(sent + first * terms.streams, size, 1);
    Transpose(rows[0], rows.stride(), outputs, size, 1.0, out + first * outputs, outputs);
  }
}

// Takes a frame for each job.
void Subtract(const Terms& terms, const SentFrames& in, const double* taps, Index outputs,
              const double* from, Jobs& frames, float* out) {
  Filter<float> filter(terms, taps, 2 * terms.count + 1, outputs);
  for (std::size_t frame; frames.take(frame);) {
    const auto* sent = in.some(terms, frame, 1).sent;
    for (Index first = 0; first < in.slots; first += kRun) {
      const Index size = std::min(kRun, in.slots - first);
      const Index start = (frame * in.slots + first) * outputs;
      const Table<float>& rows = filter.run(sent + first * terms.streams, size, in.scale);
      Transpose(rows[0], rows.stride(), outputs, size, 1.0f, out + start, outputs);
      for (Index at = start; at < start + size * outputs; ++at) out[at] = from[at] - out[at];
    }
  }
}

// Adds the sums of products of two rows with a group of others, to two rows of `sums`.
HWY_INLINE void AddProducts(const double* const* pair, const double* const* group, Index size,
                            double* sums, Index stride) {
  const Lanes<double> d;
  const Index lanes = hn::Lanes(d);
  hn::Vec<decltype(d)> upper[kGroup], lower[kGroup];
  for (Index i = 0; i < kGroup; ++i) upper[i] = lower[i] = hn::Zero(d);
  for (Index n = 0; n < size; n += lanes) {
    auto a = hn::LoadU(d, pair[0] + n), b = hn::LoadU(d, pair[1] + n);
    if (HWY_UNLIKELY(n + lanes > size)) {
      const auto inside = hn::FirstN(d, size - n);
      a = hn::IfThenElseZero(inside, a), b = hn::IfThenElseZero(inside, b);
    }
    for (Index i = 0; i < kGroup; ++i) {
      const auto other = hn::LoadU(d, group[i] + n);
      upper[i] = hn::MulAdd(a, other, upper[i]), lower[i] = hn::MulAdd(b, other, lower[i]);
    }
  }
#pragma GCC unroll 4
  for (Index i = 0; i < kGroup; ++i) {
    sums[i] += hn::GetLane(hn::SumOfLanes(d, upper[i]));
    sums[stride + i] += hn::GetLane(hn::SumOfLanes(d, lower[i]));
  }
}

constexpr Index kSumRun = 8 * kStep;

void Correlate(const Terms& terms, const std::complex<double>* sent, Index slots,
               const double* error, Index outputs, double* sums) {
  Parts<double> parts(terms, kSumRun);
  Matrix run(WholeGroups(outputs), kSumRun + kSpare), total(2 * terms.count, outputs);
  std::vector<const double*> errors;
  for (Index row = 0; row < run.rows(); ++row) errors.push_back(run[row]);
  for (Index first = 0; first < slots; first += kSumRun) {
    const Index size = std::min(kSumRun, slots - first);
    parts.load(sent + first * terms.streams, size, 1);
    Transpose(error + first * outputs, outputs, size, outputs, 1.0, run[0], run.stride());
    for (Index output = 0; output < outputs; output += kGroup)
      for (Index row = 0; row < total.rows(); row += 2)
        AddProducts(parts.rows() + row, &errors[output], size, total[row] + output, total.stride());
  }
  for (Index row = 0; row < total.rows(); ++row)
    std::copy_n(total[row], outputs, sums + row * outputs);
}

void Square(const Terms& terms, const std::complex<double>* sent, Index slots, const bool* used,
            double* gram) {
  const Index count = 2 * terms.count + 1;
  Parts<double> parts(terms, kSumRun);
  Matrix total(count + 1, count);
  for (Index first = 0; first < slots;) {
    const bool* start = used + first;
    const Index size = std::find(start, start + std::min(kSumRun, slots - first), false) - start;
    if (size) parts.load(sent + first * terms.streams, size, 1);
    for (Index column = 0; size && column < count; column += kGroup)
      for (Index row = 0; row < std::min(count, column + kGroup); row += 2)
        AddProducts(parts.rows() + row, parts.rows() + column, size, total[row] + column,
                    total.stride());
    first += std::max<Index>(1, size);
  }
  for (Index row = 0; row < count; ++row)
    for (Index column = 0; column < count; ++column)
      *gram++ = total[std::min(row, column)][std::max(row, column)];
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace {

constexpr Index kLeastPart = 512;  // slots

}  // namespace

HWY_EXPORT(Combine);
HWY_EXPORT(Subtract);
HWY_EXPORT(Correlate);
HWY_EXPORT(Square);

void combine_terms(const Terms& terms, const std::complex<double>* sent, Index slots,
                   const double* taps, Index outputs, double* out) {
  HWY_DYNAMIC_DISPATCH(Combine)(terms, sent, slots, taps, outputs, out);
}

void subtract_terms(const Terms& terms, const SentFrames& in, const double* taps, Index outputs,
                    const double* from, int threads, float* out) {
  share_jobs(in.frames, threads, [&](Jobs& frames) {
    HWY_DYNAMIC_DISPATCH(Subtract)(terms, in, taps, outputs, from, frames, out);
  });
}

void correlate_terms(const Terms& terms, const std::complex<double>* sent, Index slots,
                     const double* error, Index outputs, int threads, double* sums) {
  sum_in_parts(slots, kLeastPart, 2 * terms.count * outputs, threads, sums,
               [&](Index first, Index count, double* to) {
                 HWY_DYNAMIC_DISPATCH(Correlate)(terms, sent + first * terms.streams, count,
                                                 error + first * outputs, outputs, to);
               });
}

void square_terms(const Terms& terms, const std::complex<double>* sent, Index slots,
                  const bool* used, int threads, double* gram) {
  const Index size = 2 * terms.count + 1;
  sum_in_parts(
      slots, kLeastPart, size * size, threads, gram, [&](Index first, Index count, double* to) {
        HWY_DYNAMIC_DISPATCH(Square)(terms, sent + first * terms.streams, count, used + first, to);
      });
}

}  // namespace ambc
#endif
