#include <vector>

#include "ambc/canceller.h"
#include "common/matrix.h"
#include "common/threads.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "canceller/terms.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

#include "common/moves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr Index kStep = 32;   // slots: a run is whole steps, which are pairs of any vectors
constexpr Index kSpare = 16;  // slots after a row, so that rows do not share the cache's sets
constexpr Index kGroup = 4;   // outputs whose sums are held in registers together
template <typename Real>
using Lanes = hn::CappedTag<Real, kStep / 2>;

constexpr Index WholeGroups(Index count) { return (count + kGroup - 1) / kGroup * kGroup; }

// The terms' real and imaginary parts over a run of slots, as rows; then a row of ones.
template <typename Real>
class Parts {
 public:
  Parts(const Terms& terms, Index run)
      : terms_(terms),
        streams_(2 * terms.streams, run + 2 * terms.margin),
        values_(2 * terms.count + 1, run + kSpare) {
    for (Index row = 0; row < 2 * terms.count; ++row) {
      const Term& term = terms.terms[row / 2];
      rows_.push_back(term.factors > 1 ? values_[row] : factor(term, 0, row % 2));
    }
    std::fill_n(values_[2 * terms.count], run, 1);
    rows_.resize(rows_.size() + kGroup, values_[2 * terms.count]);
  }

  // A group may begin at any of the first 2 terms + 1.
  const Real* const* rows() const { return rows_.data(); }

  // `sent` is [size + 2 margin][stream].
  template <typename Given>
  void load(const std::complex<Given>* sent, Index size, Real scale) {
    const Index width = streams_.rows(), count = size + 2 * terms_.margin;
    Transpose(reinterpret_cast<const Given*>(sent), width, count, width, scale, streams_[0],
              streams_.stride());
    for (Index t = 0; t < terms_.count; ++t)
      if (terms_.terms[t].factors > 1)
        multiply(terms_.terms[t], size, values_[2 * t], values_[2 * t + 1]);
  }

 private:
  const Real* factor(const Term& term, int place, Index part) const {
    return streams_[2 * term.stream + part] + terms_.margin + term.lags[place];
  }

  void multiply(const Term& term, Index size, Real* real, Real* imag) const {
    const Lanes<Real> d;
    const Real *so_far_re = factor(term, 0, 0), *so_far_im = factor(term, 0, 1);
    for (int f = 1; f < term.factors; ++f, so_far_re = real, so_far_im = imag) {
      const Real *next_re = factor(term, f, 0), *next_im = factor(term, f, 1);
      const auto sign = hn::Set(d, f < term.plain ? 1 : -1);
      for (Index n = 0; n < size; n += hn::Lanes(d)) {
        const auto re = hn::LoadU(d, so_far_re + n), im = hn::LoadU(d, so_far_im + n);
        const auto a = hn::LoadU(d, next_re + n), b = hn::Mul(sign, hn::LoadU(d, next_im + n));
        hn::StoreU(hn::NegMulAdd(im, b, hn::Mul(re, a)), d, real + n);
        hn::StoreU(hn::MulAdd(im, a, hn::Mul(re, b)), d, imag + n);
      }
    }
  }

  const Terms& terms_;
  Table<Real> streams_, values_;
  std::vector<const Real*> rows_;
};

// The parts through some taps, a run at a time.
template <typename Real>
class Filter {
 public:
  static constexpr Index kRun = 4 * kStep;

  Filter(const Terms& terms, const double* taps, Index rows, Index outputs)
      : parts_(terms, kRun), taps_(rows, outputs), out_(WholeGroups(outputs), kRun + kSpare) {
    for (Index row = 0; row < rows; ++row) std::copy_n(taps + row * outputs, outputs, taps_[row]);
  }

  // Returns [output][slot].
  template <typename Given>
  const Table<Real>& run(const std::complex<Given>* sent, Index size, Real scale) {
    const Lanes<Real> d;
    const Index lanes = hn::Lanes(d), count = taps_.rows(), stride = taps_.stride();
    const Real* const* rows = parts_.rows();
    parts_.load(sent, size, scale);
    for (Index n = 0; n < size; n += 2 * lanes) {
      for (Index first = 0; first < out_.rows(); first += kGroup) {
        hn::Vec<decltype(d)> early[kGroup], late[kGroup];
        for (Index i = 0; i < kGroup; ++i) early[i] = late[i] = hn::Zero(d);
        const Real* taps = taps_[0] + first;
        for (Index row = 0; row < count; ++row, taps += stride) {
          const auto a = hn::LoadU(d, rows[row] + n), b = hn::LoadU(d, rows[row] + n + lanes);
          for (Index i = 0; i < kGroup; ++i) {
            const auto tap = hn::Set(d, taps[i]);
            early[i] = hn::MulAdd(tap, a, early[i]), late[i] = hn::MulAdd(tap, b, late[i]);
          }
        }
#pragma GCC unroll 4
        for (Index i = 0; i < kGroup; ++i) {
          hn::StoreU(early[i], d, out_[first + i] + n);
          hn::StoreU(late[i], d, out_[first + i] + n + lanes);
        }
      }
    }
    return out_;
  }

 private:
  Parts<Real> parts_;
  Table<Real> taps_, out_;
};

void Combine(const Terms& terms, const std::complex<double>* sent, Index slots, const double* taps,
             Index outputs, double* out) {
  Filter<double> filter(terms, taps, 2 * terms.count, outputs);
  for (Index first = 0; first < slots; first += filter.kRun) {
    const Index size = std::min(filter.kRun, slots - first);
    const Matrix& rows = filter.run(sent + first * terms.streams, size, 1);
    Transpose(rows[0], rows.stride(), outputs, size, 1.0, out + first * outputs, outputs);
  }
}

// Takes a frame for each job. `others` may be null.
template <typename Real>
HWY_INLINE void TakeFrom(const Terms& terms, const SentFrames& in, const double* taps,
                         Index outputs, const double* from, Jobs& frames, Real* out, Real* others) {
  Filter<Real> filter(terms, taps, 2 * terms.count + 1, others ? 2 * outputs : outputs);
  for (std::size_t frame; frames.take(frame);) {
    const auto* sent = in.some(terms, frame, 1).sent;
    for (Index first = 0; first < in.slots; first += filter.kRun) {
      const Index size = std::min(filter.kRun, in.slots - first);
      const Index start = (frame * in.slots + first) * outputs;
      const Table<Real>& rows = filter.run(sent + first * terms.streams, size, in.scale);
      Transpose(rows[0], rows.stride(), outputs, size, Real{1}, out + start, outputs);
      for (Index at = start; at < start + size * outputs; ++at) out[at] = from[at] - out[at];
      if (others)
        Transpose(rows[outputs], rows.stride(), outputs, size, Real{1}, others + start, outputs);
    }
  }
}

void Subtract(const Terms& terms, const SentFrames& in, const double* taps, Index outputs,
              const double* from, Jobs& frames, float* out) {
  TakeFrom<float>(terms, in, taps, outputs, from, frames, out, nullptr);
}

void Cancel(const Terms& terms, const SentFrames& in, const double* taps, Index outputs,
            const double* from, Jobs& frames, double* out, double* others) {
  TakeFrom(terms, in, taps, outputs, from, frames, out, others);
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
HWY_EXPORT(Cancel);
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

void cancel_terms(const Terms& terms, const SentFrames& in, const double* taps, Index outputs,
                  const double* from, int threads, double* out, double* others) {
  share_jobs(in.frames, threads, [&](Jobs& frames) {
    HWY_DYNAMIC_DISPATCH(Cancel)(terms, in, taps, outputs, from, frames, out, others);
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
