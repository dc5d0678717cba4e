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
#include "cancel/products.h"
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

// The terms' real and imaginary parts over a run of slots, as rows; then a row of ones. Terms that
// differ by a delay alone share one product, which is made once.
template <typename Real>
class Parts {
 public:
  Parts(const Terms& terms, Index run)
      : terms_(terms),
        products_(products_of(terms)),
        streams_(2 * terms.streams, run + 2 * terms.margin + kStep),
        values_(2 * products_.size() + 1, run + 2 * terms.margin + kSpare),
        rows_(2 * terms.count + kGroup, values_[2 * products_.size()]) {
    std::fill_n(values_[2 * products_.size()], run, 1);
    for (std::size_t p = 0; p < products_.size(); ++p) {
      for (Index t : products_[p]) {
        const Term& term = terms.terms[t];
        for (Index part : {0, 1})
          rows_[2 * t + part] = term.factors > 1 ? values_[2 * p + part] + delay(products_[p], t)
                                                 : factor(term, 0, part);
      }
    }
  }

  // A group may begin at any of the first 2 terms + 1.
  const Real* const* rows() const { return rows_.data(); }

  // `sent` is [size + 2 margin][stream].
  template <typename Given>
  void load(const std::complex<Given>* sent, Index size, Real scale) {
    const Index width = streams_.rows(), count = size + 2 * terms_.margin;
    Transpose(reinterpret_cast<const Given*>(sent), width, count, width, scale, streams_[0],
              streams_.stride());
    multiply_all(size);
  }
  // The same from each stream's real and imaginary part as rows, which lie `step` apart.
  void load(const Real* sent, Index step, Index size, Real scale) {
    for (Index row = 0; row < streams_.rows(); ++row)
      Transpose(sent + row * step, 0, 1, size + 2 * terms_.margin, scale, streams_[row], 1);
    multiply_all(size);
  }

 private:
  void multiply_all(Index size) {
    for (std::size_t p = 0; p < products_.size(); ++p) {
      const Product& own = products_[p];
      if (const Term& term = terms_.terms[own.front()]; term.factors > 1)
        multiply(term, size + delay(own, own.back()), values_[2 * p], values_[2 * p + 1]);
    }
  }

  Index delay(const Product& product, Index term) const {
    return terms_.terms[term].lags[0] - terms_.terms[product.front()].lags[0];
  }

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
  const std::vector<Product> products_;
  Table<Real> streams_, values_;
  std::vector<const Real*> rows_;
};

// The sums that are held in registers together. The widest vectors come with twice as many.
constexpr Index kSums = HWY_MAX_BYTES >= 64 ? 4 * kGroup : 2 * kGroup;

// kOutputs from `first` on, in as many vectors as fill the registers.
template <Index kOutputs, typename Real>
HWY_INLINE void ConvolveSome(const Real* const* rows, Index count, const Real* taps, Index stride,
                             Index first, Index size, Table<Real>& out) {
  constexpr Lanes<Real> d;
  constexpr Index kLanes = hn::MaxLanes(d), kVectors = kSums / kOutputs;
  for (Index n = 0; n < size; n += kVectors * kLanes) {
    hn::Vec<Lanes<Real>> sums[kOutputs * kVectors];
    AMBC_UNROLL for (auto& sum : sums) sum = hn::Zero(d);
    const Real* own = taps + first;
    for (Index row = 0; row < count; ++row, own += stride) {
      AMBC_UNROLL for (Index v = 0; v < kVectors; ++v) {
        const auto part = hn::LoadU(d, rows[row] + n + v * kLanes);
        AMBC_UNROLL for (Index i = 0; i < kOutputs; ++i) sums[i * kVectors + v] =
            hn::MulAdd(hn::Set(d, own[i]), part, sums[i * kVectors + v]);
      }
    }
    AMBC_UNROLL for (Index at = 0; at < kOutputs * kVectors; ++at)
        hn::StoreU(sums[at], d, out[first + at / kVectors] + n + at % kVectors * kLanes);
  }
}

// out[output][slot] is the sum of `count` rows, each times taps[row][output], for an even number of
// `outputs` and up to kRun slots. The taps' rows lie `stride` apart.
template <typename Real>
void Convolve(const Real* const* rows, Index count, const Real* taps, Index stride, Index outputs,
              Index size, Table<Real>& out) {
  Index first = 0;
  for (; first + kSums / 2 <= outputs; first += kSums / 2)
    ConvolveSome<kSums / 2>(rows, count, taps, stride, first, size, out);
  for (; first + kGroup <= outputs; first += kGroup)
    ConvolveSome<kGroup>(rows, count, taps, stride, first, size, out);
  if (first < outputs) ConvolveSome<kGroup / 2>(rows, count, taps, stride, first, size, out);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#endif
