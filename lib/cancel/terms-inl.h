// The filter's terms over a run of slots. Compiled once for each instruction set.
#if defined(AMBC_CANCEL_TERMS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef AMBC_CANCEL_TERMS_INL_H
#undef AMBC_CANCEL_TERMS_INL_H
#else
#define AMBC_CANCEL_TERMS_INL_H
#endif

#include <hwy/highway.h>

#include <vector>

#include "ambc/canceller.h"
#include "common/matrix.h"
#include "common/moves-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr Index kStep = 32;        // slots: a run is whole steps, which are pairs of any vectors
constexpr Index kRun = 4 * kStep;  // slots that pass the taps at a time
constexpr Index kSpare = 16;       // slots after a row, so that rows do not share the cache's sets
constexpr Index kGroup = 4;        // outputs whose sums are held in registers together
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

// out[output][slot] is the sum of `count` rows, each times taps[row][output], for `outputs` in
// whole groups. The taps' rows lie `stride` apart.
template <typename Real>
void Convolve(const Real* const* rows, Index count, const Real* taps, Index stride, Index outputs,
              Index size, Table<Real>& out) {
  const Lanes<Real> d;
  const Index lanes = hn::Lanes(d);
  for (Index n = 0; n < size; n += 2 * lanes) {
    for (Index first = 0; first < outputs; first += kGroup) {
      hn::Vec<decltype(d)> early[kGroup], late[kGroup];
      for (Index i = 0; i < kGroup; ++i) early[i] = late[i] = hn::Zero(d);
      const Real* own = taps + first;
      for (Index row = 0; row < count; ++row, own += stride) {
        const auto a = hn::LoadU(d, rows[row] + n), b = hn::LoadU(d, rows[row] + n + lanes);
        for (Index i = 0; i < kGroup; ++i) {
          const auto tap = hn::Set(d, own[i]);
          early[i] = hn::MulAdd(tap, a, early[i]), late[i] = hn::MulAdd(tap, b, late[i]);
        }
      }
#pragma GCC unroll 4
      for (Index i = 0; i < kGroup; ++i) {
        hn::StoreU(early[i], d, out[first + i] + n);
        hn::StoreU(late[i], d, out[first + i] + n + lanes);
      }
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#endif
