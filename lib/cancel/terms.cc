#include <utility>
#include <vector>

#include "ambc/canceller.h"
#include "common/linalg.h"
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

// Rows that fill the registers beside a group.
constexpr Index kTile = 3;

// Adds the sums of products of kTile rows with a group of others, to as many rows of `sums`.
template <typename Real>
HWY_INLINE void AddProducts(const Real* const* rows, const Real* const* group, Index size,
                            double* sums, Index stride) {
  const Lanes<Real> d;
  constexpr Index kLanes = hn::MaxLanes(d);
  hn::Vec<decltype(d)> totals[kTile * kGroup], own[kTile];
  AMBC_UNROLL for (auto& total : totals) total = hn::Zero(d);
  const auto add = [&](Index n) HWY_ATTR {
    AMBC_UNROLL for (Index i = 0; i < kGroup; ++i) {
      const auto other = hn::LoadU(d, group[i] + n);
      AMBC_UNROLL for (Index j = 0; j < kTile; ++j) totals[j * kGroup + i] =
          hn::MulAdd(own[j], other, totals[j * kGroup + i]);
    }
  };
  Index n = 0;
  for (; n + kLanes <= size; add(n), n += kLanes) {
    AMBC_UNROLL for (Index j = 0; j < kTile; ++j) own[j] = hn::LoadU(d, rows[j] + n);
  }
  if (n < size) {
    AMBC_UNROLL for (Index j = 0; j < kTile; ++j) own[j] =
        hn::IfThenElseZero(hn::FirstN(d, size - n), hn::LoadU(d, rows[j] + n));
    add(n);
  }
  AMBC_UNROLL for (Index at = 0; at < kTile * kGroup; ++at)
      sums[at / kGroup * stride + at % kGroup] += hn::GetLane(hn::SumOfLanes(d, totals[at]));
}

constexpr Index kSumRun = 8 * kStep;

template <typename Real>
void CorrelateIn(const Terms& terms, const std::complex<double>* sent, Index slots,
                 const double* error, Index outputs, double* sums) {
  constexpr Index kSlots = kSumRun * sizeof(double) / sizeof(Real);
  Parts<Real> parts(terms, kSlots);
  Table<Real> run(WholeGroups(outputs), kSlots + kSpare);
  const Index count = 2 * terms.count;
  Matrix total(count + kTile, outputs);
  std::vector<const Real*> errors;
  for (Index row = 0; row < run.rows(); ++row) errors.push_back(run[row]);
  for (Index first = 0; first < slots; first += kSlots) {
    const Index size = std::min(kSlots, slots - first);
    parts.load(sent + first * terms.streams, size, 1);
    Transpose(error + first * outputs, outputs, size, outputs, Real{1}, run[0], run.stride());
    for (Index output = 0; output < outputs; output += kGroup)
      for (Index row = 0; row < count; row += kTile)
        AddProducts(parts.rows() + row, &errors[output], size, total[row] + output, total.stride());
  }
  for (Index row = 0; row < count; ++row) std::copy_n(total[row], outputs, sums + row * outputs);
}

void Correlate(const Terms& terms, const std::complex<double>* sent, Index slots,
               const double* error, Index outputs, bool exact, double* sums) {
  exact ? CorrelateIn<double>(terms, sent, slots, error, outputs, sums)
        : CorrelateIn<float>(terms, sent, slots, error, outputs, sums);
}

// Over a run of slots, two parts that are each one slot later than two others have the same sum of
// products, but for one product at each end of the run. So only the earliest term of each product
// is summed slot by slot, as in the covariance method of linear prediction.
void Square(const Terms& terms, const std::complex<double>* sent, Index slots, const bool* used,
            double* gram) {
  const Index count = 2 * terms.count + 1;
  std::vector<Index> order, earlier(count, -1), leading;  // rows; -1 where there is no earlier one
  std::vector<Index> places(count);                       // of the rows among the leading ones
  for (const Product& product : products_of(terms)) {
    for (std::size_t i = 0; i < product.size(); ++i) {
      const Index t = product[i], before = i ? product[i - 1] : t;
      const bool follows = terms.terms[t].lags[0] == terms.terms[before].lags[0] + 1;
      for (Index part : {0, 1}) {
        order.push_back(2 * t + part);
        follows ? void(earlier[2 * t + part] = 2 * before + part) : leading.push_back(2 * t + part);
      }
    }
  }
  leading.push_back(count - 1);

  constexpr Index kRuns = 32;  // whose ends are multiplied out together
  Parts<double> parts(terms, kSumRun);
  std::vector<const double*> leading_parts(leading.size() + kTile, parts.rows()[0]);
  for (std::size_t i = 0; i < leading.size(); ++i)
    leading_parts[places[leading[i]] = i] = parts.rows()[leading[i]];
  Matrix total(leading_parts.size(), count), ends(2 * kRuns, count), signed_ends(2 * kRuns, count);
  Matrix changes(count, count);
  Index held = 0;
  const auto note_end = [&](Index slot, double sign) {
    for (Index row = 0; row < count; ++row) {
      const Index from = sign > 0 ? row : earlier[row];
      signed_ends[held][row] = sign * (ends[held][row] = from < 0 ? 0 : parts.rows()[from][slot]);
    }
    ++held;
  };
  for (Index first = 0; first < slots;) {
    const bool* start = used + first;
    const Index size = std::find(start, start + std::min(kSumRun, slots - first), false) - start;
    if (size) {
      parts.load(sent + first * terms.streams, size, 1);
      for (Index column = 0; column < count; column += kGroup)
        for (std::size_t row = 0; row < leading.size(); row += kTile)
          AddProducts(&leading_parts[row], parts.rows() + column, size, total[row] + column,
                      total.stride());
      if (!first || !start[-1]) note_end(0, -1);
      if (first + size == slots || !start[size]) note_end(size - 1, 1);
    }
    first += std::max<Index>(1, size);
    if (held + 2 > ends.rows() || first >= slots)
      multiply_add(1, transposed(signed_ends), count, std::exchange(held, 0), ends[0], changes[0],
                   changes.stride());
  }

  order.push_back(count - 1);
  for (auto row = order.begin(); row != order.end(); ++row) {
    for (auto column = order.begin(); column <= row; ++column) {
      const Index i = *row, j = *column;
      gram[i * count + j] = gram[j * count + i] =
          earlier[i] < 0   ? total[places[i]][j]
          : earlier[j] < 0 ? total[places[j]][i]
                           : gram[earlier[i] * count + earlier[j]] + changes[i][j];
    }
  }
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
                   const double* taps, Index outputs, int threads, double* out) {
  share_evenly((slots + kLeastPart - 1) / kLeastPart, threads, [&](Index part, Index parts) {
    const Index first = part * kLeastPart, count = std::min(parts * kLeastPart, slots - first);
    HWY_DYNAMIC_DISPATCH(Combine)(terms, sent + first * terms.streams, count, taps, outputs,
                                  out + first * outputs);
  });
}

void subtract_terms(const Terms& terms, const SentFrames& in, const double* taps, Index outputs,
                    const double* from, int threads, float* out) {
  share_jobs(in.frames, threads, [&](Jobs& frames) {
    HWY_DYNAMIC_DISPATCH(Subtract)(terms, in, taps, outputs, from, frames, out);
  });
}

void correlate_terms(const Terms& terms, const std::complex<double>* sent, Index slots,
                     const double* error, Index outputs, int threads, bool exact, double* sums) {
  sum_in_parts(slots, kLeastPart, 2 * terms.count * outputs, threads, sums,
               [&](Index first, Index count, double* to) {
                 HWY_DYNAMIC_DISPATCH(Correlate)(terms, sent + first * terms.streams, count,
                                                 error + first * outputs, outputs, exact, to);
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
