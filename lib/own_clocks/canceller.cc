#include "own_clocks/canceller.h"

#include <numeric>

#include "own_clocks/state.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "own_clocks/canceller.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/moves-inl.h"
#include "own_clocks/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::own_clocks {
namespace HWY_NAMESPACE {
using namespace ambc::HWY_NAMESPACE;

// Two rows of kBlock slots in `values` for each term, from one stream's slots.
void Expand(const Term* terms, Index count, Row stream, float* values) {
  for (const Term* term = terms; term < terms + count; ++term, values += 2 * kBlock) {
    for (Index n = 0; n < kBlock; n += kLanes) {
      C value = Get(stream, n + term->lags[0]);
      for (int f = 1; f < term->factors; ++f) {
        const C factor = Get(stream, n + term->lags[f]);
        value = f < term->plain ? Times(value, factor) : PlusConj(Nothing(), value, factor);
      }
      Put(value, {values, values + kBlock}, n);
    }
  }
}

template <Index kVectors>
HWY_INLINE void Tile(const float* values, Index depth, const float* taps, Index width, float* to) {
  constexpr Index kSlots = 4;
  for (Index slot = 0; slot < kBlock; slot += kSlots) {
    V sums[kSlots][kVectors];
    for (auto& row : sums)
      for (V& sum : row) sum = hn::Zero(d);
    for (Index t = 0; t < depth; ++t) {
      V tap[kVectors];
      for (Index v = 0; v < kVectors; ++v) tap[v] = hn::Load(d, taps + t * width + v * kLanes);
      for (Index i = 0; i < kSlots; ++i) {
        const V by = hn::Set(d, values[t * kBlock + slot + i]);
        for (Index v = 0; v < kVectors; ++v) sums[i][v] = hn::MulAdd(by, tap[v], sums[i][v]);
      }
    }
    for (Index i = 0; i < kSlots; ++i)
      for (Index v = 0; v < kVectors; ++v)
        hn::StoreU(sums[i][v], d, to + (slot + i) * width + v * kLanes);
  }
}

// Takes kBlock slots of one stream's terms through their taps: to[slot][width].
void Convolve(const float* values, Index depth, const float* taps, Index width, float* to) {
  Index k = 0;
  for (; k + 3 * kLanes <= width; k += 3 * kLanes) Tile<3>(values, depth, taps + k, width, to + k);
  if (k + 2 * kLanes == width) Tile<2>(values, depth, taps + k, width, to + k);
  if (k + kLanes == width) Tile<1>(values, depth, taps + k, width, to + k);
}

// Adds `sps` values of each slot, which lie `width` apart, to a row of samples.
void Spread(const float* from, Index width, Index slots, Index sps, float* row) {
  constexpr hn::CappedTag<float, 4> q;
  constexpr Index kStep = hn::MaxLanes(q);
  for (Index slot = 0; slot < slots; ++slot, from += width, row += sps) {
    Index k = 0;
    for (; k + kStep <= sps; k += kStep)
      hn::StoreU(hn::Add(hn::LoadU(q, row + k), hn::LoadU(q, from + k)), q, row + k);
    for (; k < sps; ++k) row[k] += from[k];
  }
}

// From samples side by side to a row for each antenna's real and imaginary part, `step` apart.
void Split(const Sample* rx, Index samples, Index antennas, float* rows, Index step) {
  const Index parts = 2 * antennas;
  Transpose(reinterpret_cast<const float*>(rx), parts, samples, parts, 1.0f, rows, step);
}

// From the leak in the rows of rest, and rx in those of total.
void Receive(const Filter& filter, Index antennas, Index n, float* signals) {
  const auto row = [=](Index i) { return Row{signals + 2 * i * n, signals + (2 * i + 1) * n}; };
  const float* const weights = row(3 * antennas).re;
  for (Index i = 0; i < antennas; ++i) {
    const Row rest = row(i), total = row(2 * antennas + i);
    const float *dc = &filter.planes[2 * i * n], *edges = dc + 2 * antennas * n;
    const C image = Each(-filter.image[i]), bend = Each(-filter.bend[i]);
    const V gain = hn::Set(d, filter.rx_gain),
            restore = hn::Set(d, 1 / (1 - std::norm(filter.image[i])));
    for (Index k = 0; k < n; k += kLanes) {
      const auto used = hn::Gt(hn::LoadU(d, weights + k), hn::Zero(d));
      const C y =
          Less(Scaled(Get(total, k), gain), {hn::LoadU(d, dc + k), hn::LoadU(d, dc + n + k)});
      C z = Scaled(PlusConj(y, image, y), restore);
      z = Plus(z, bend, Scaled(z, Power(z)));
      const C left =
          Less(Less(z, Get(rest, k)), {hn::LoadU(d, edges + k), hn::LoadU(d, edges + n + k)});
      Put({hn::IfThenElseZero(used, z.re), hn::IfThenElseZero(used, z.im)}, total, k);
      Put({hn::IfThenElseZero(used, left.re), hn::IfThenElseZero(used, left.im)}, rest, k);
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::own_clocks
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::own_clocks {

HWY_EXPORT(Expand);
HWY_EXPORT(Convolve);
HWY_EXPORT(Spread);
HWY_EXPORT(Split);
HWY_EXPORT(Receive);

Taps::Taps(const Format& format, Filter given)
    : filter(std::move(given)),
      stream_starts(format.antennas + 1),
      values(2 * filter.terms.size(), blocks((2 * format.antennas + 2) * format.sps)) {
  const Index count = filter.terms.size(), width = (2 * format.antennas + 2) * format.sps;
  expect(Index(filter.taps.size()) == 2 * count * width, "the taps do not suit the terms");
  expect(Index(filter.planes.size()) == (4 * format.antennas + 1) * blocks(format.samples()),
         "the planes do not suit the window");
  expect(Index(filter.image.size()) == format.antennas && filter.bend.size() == filter.image.size(),
         "each antenna has one image and one bend");
  std::vector<Term> sorted;
  for (Index stream = 0; stream < format.antennas; ++stream) {
    for (Index t = 0; t < count; ++t) {
      if (filter.terms[t].stream != stream) continue;
      for (Index part = 0; part < 2; ++part)
        std::copy_n(&filter.taps[(2 * t + part) * width], width, values[2 * sorted.size() + part]);
      sorted.push_back(filter.terms[t]);
    }
    stream_starts[stream + 1] = sorted.size();
  }
  filter.terms = sorted;
}

void Canceller::cancel(const Taps& taps, const Sample* rx, const Sample* sent, float* signals) {
  const Filter& filter = taps.filter;
  const Index antennas = format_.antennas, sps = format_.sps, slots = format_.slots;
  const Index samples = format_.samples(), n = blocks(samples), width = taps.values.stride();
  const Index reach = blocks(slots) + 2 * filter.margin;
  streams_.assign(2 * reach, 0), outputs_.resize(kBlock * width);
  values_.resize(2 * filter.terms.size() * kBlock);
  std::fill_n(signals, 4 * antennas * n, 0.0f);
  for (Index m = 0; m < antennas; ++m) {
    const Row stream{&streams_[0], &streams_[reach]};
    for (Index k = 0; k < slots + 2 * filter.margin; ++k)
      stream.set(k, filter.tx_gain * sent[k * antennas + m]);
    const Index first = taps.stream_starts[m], count = taps.stream_starts[m + 1] - first;
    for (Index slot = 0; slot < slots; slot += kBlock) {
      const Row here{stream.re + filter.margin + slot, stream.im + filter.margin + slot};
      // rx comes from far memory meanwhile, a share with each stream.
      const Index ahead = (m * slots + slot) * sps;
      for (Index k = ahead; k < std::min(ahead + kBlock * sps, samples * antennas); k += 8)
        __builtin_prefetch(rx + k, 0, 2);
      HWY_DYNAMIC_DISPATCH(Expand)(filter.terms.data() + first, count, here, values_.data());
      HWY_DYNAMIC_DISPATCH(Convolve)
      (values_.data(), 2 * count, taps.values[2 * first], width, outputs_.data());
      for (Index row = 0; row < 2 * antennas + 2; ++row) {
        float* const to = signals + (row < 2 * antennas ? row : row + 2 * m) * n + slot * sps;
        HWY_DYNAMIC_DISPATCH(Spread)(&outputs_[row * sps], width, std::min(kBlock, slots - slot),
                                     sps, to);
      }
    }
  }
  HWY_DYNAMIC_DISPATCH(Split)(rx, samples, antennas, signals + 4 * antennas * n, n);
  float* const weights = signals + 6 * antennas * n;
  std::copy_n(&filter.planes[4 * antennas * n], n, weights);
  for (Index k = 0; k < std::min<double>(samples, format_.origin + sps); ++k) {
    float size = 0;
    for (Index m = 0; m < antennas; ++m)
      size += std::abs(rx[k * antennas + m].real()) + std::abs(rx[k * antennas + m].imag());
    if (size == 0 || !std::isfinite(size)) weights[k] = 0;
  }
  HWY_DYNAMIC_DISPATCH(Receive)(filter, antennas, n, signals);
}

}  // namespace ambc::own_clocks
#endif
