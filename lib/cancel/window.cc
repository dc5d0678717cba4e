#include "cancel/window.h"

#include <utility>

#include "cancel/images.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cancel/window.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "cancel/terms-inl.h"
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {
using namespace ambc::HWY_NAMESPACE;

// Writes the leak to the rows of the residual, and the illumination to its own. What was sent
// comes by slots, or else as `rows`.
void Predict(const WindowFilter& w, const Sample* sent, const Rows& rows, Index slots, Signals& out,
             Index at) {
  const Index antennas = w.format.antennas, sps = w.format.sps;
  const Terms terms{w.filter.terms.data(), Index(w.filter.terms.size()), w.filter.streams,
                    w.filter.margin};
  Parts<float> parts(terms, kRun);
  std::vector<const float*> radiated;
  for (Index part : w.radiated) radiated.push_back(parts.rows()[part]);
  Table<float> outputs(WholeGroups(2 * antennas * sps), kRun + kSpare);
  for (Index first = 0; first < slots; first += kRun) {
    const Index size = std::min(kRun, slots - first);
    const auto pass = [&](const float* const* from, Index row, Index stop, const Table<float>& taps,
                          Rows to) HWY_ATTR {
      Convolve(from + row, stop - row, taps[row], taps.stride(), 2 * to.count * sps, size, outputs);
      for (Index part = 0; part < 2 * to.count; ++part)
        Transpose(outputs[part * sps], outputs.stride(), sps, size, 1.0f,
                  to.part(part) + at + first * sps, sps);
    };
    const float scale = 1 / w.filter.chains.tx_scales[0];
    sent ? parts.load(sent + first * w.filter.streams, size, scale)
         : parts.load(rows.first + first, rows.step, size, scale);
    pass(parts.rows(), 0, 2 * terms.count, w.leak_taps, out.residual);
    for (Index m = 0; m < antennas; ++m)
      pass(radiated.data(), w.own_starts[m], w.own_starts[m + 1], w.own_taps,
           out.illumination.some(m, 1));
  }
}

// Undoes the receive chains in one window, and takes the leak out.
void Receive(const WindowFilter& w, const Sample* rx, const float* weights, Signals& out,
             Index at) {
  const Index antennas = w.format.antennas, samples = w.format.samples();
  const Chains& chains = w.filter.chains;
  Transpose(reinterpret_cast<const float*>(rx), 2 * antennas, samples, 2 * antennas,
            float(1 / chains.rx_scale), out.total.first + at, out.total.step);
  for (Index i = 0; i < antennas; ++i) {
    const Row residual = out.residual[i].from(at), total = out.total[i].from(at);
    const Row dc = w.dc[i], edges = w.edges[i];
    const C image = All(-chains.b[i]), third_order = All(-w.filter.third_order[i]);
    const V restore = All(1 / (1 - std::norm(chains.b[i])));
    for (Index k = 0; k < samples; k += kLanes) {
      const auto used = hn::Gt(Get(weights, k), hn::Zero(d));
      const C y = Less(Get(total, k), Get(dc, k));
      C z = Scaled(PlusConj(y, image, y), restore);
      z = Plus(z, third_order, Scaled(z, Power(z)));
      const C left = Less(Less(z, Get(residual, k)), Get(edges, k));
      Put({hn::IfThenElseZero(used, z.re), hn::IfThenElseZero(used, z.im)}, total, k);
      Put({hn::IfThenElseZero(used, left.re), hn::IfThenElseZero(used, left.im)}, residual, k);
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(Predict);
HWY_EXPORT(Receive);

WindowFilter::WindowFilter(const Format& format, Filter given)
    : format(format),
      filter(std::move(given)),
      own_starts(format.antennas + 1),
      leak_taps(2 * filter.terms.size(), 2 * format.antennas * format.sps),
      own_taps(2 * filter.terms.size(), 2 * format.sps),
      dc(format.antennas, format.samples()),
      edges(format.antennas, format.samples()) {
  const std::size_t antennas = format.antennas, samples = format.samples();
  const Index leaked = 2 * antennas * format.sps, width = leaked + 2 * format.sps;
  const Chains& chains = filter.chains;
  expect(filter.taps.size() == 2 * filter.terms.size() * width, "the taps do not suit the terms");
  expect(filter.weights.size() == samples && filter.dc.size() == antennas * samples &&
             filter.edges.size() == antennas * samples,
         "the DC, the edges or the weights do not suit the window");
  expect(filter.third_order.size() == antennas && chains.a.size() == antennas &&
             chains.b.size() == antennas && chains.leak.size() == 2 * antennas * antennas,
         "the chains do not suit the antennas");
  Index stream = 0;
  for (Index row = 0; row < leak_taps.rows(); ++row) {
    const Index own_stream = filter.terms[row / 2].stream;
    expect(std::exchange(stream, own_stream) <= own_stream, "the terms are out of order");
    const double *const taps = &filter.taps[row * width], *const own = taps + leaked;
    std::copy(taps, own, leak_taps[row]);
    if (std::none_of(own, taps + width, [](double tap) { return tap; })) continue;
    std::copy(own, taps + width, own_taps[radiated.size()]), radiated.push_back(row);
    for (std::size_t later = stream * antennas / filter.streams + 1; later <= antennas; ++later)
      ++own_starts[later];
  }
  for (std::size_t i = 0; i < antennas; ++i) {
    for (std::size_t k = 0; k < samples; ++k)
      dc[i].set(k, filter.dc[i * samples + k]), edges[i].set(k, filter.edges[i * samples + k]);
  }
}

void WindowFilter::cancel(const Sample* rx, const Sample* sent, Signals& out) const {
  const Index antennas = format.antennas;
  float* const weights = out.weights[0];
  std::copy(filter.weights.begin(), filter.weights.end(), weights);
  for (Index k = 0; k < std::min<double>(format.samples(), format.origin + format.sps); ++k) {
    float size = 0;
    for (Index m = 0; m < antennas; ++m)
      size += std::abs(rx[k * antennas + m].real()) + std::abs(rx[k * antennas + m].imag());
    if (size == 0 || !std::isfinite(size)) weights[k] = 0;
  }
  for (Index i = 0; i < antennas; ++i) {
    const Complex* const leak = &filter.chains.leak[2 * antennas * i];
    for (Index m = 0; m < antennas; ++m)
      out.leak[i][m] = WidelyLinear{leak[m], leak[antennas + m]}.ahead_of(filter.chains.b[i]).plain;
  }
  HWY_DYNAMIC_DISPATCH(Predict)(*this, sent, {}, format.slots, out, 0);
  HWY_DYNAMIC_DISPATCH(Receive)(*this, rx, weights, out, 0);
}

void WindowFilter::cancel(const Sample* rx, Rows sent, Index count, Signals& out, Index at) const {
  HWY_DYNAMIC_DISPATCH(Predict)(*this, nullptr, sent, count * format.slots, out, at);
  for (; count--; at += format.samples(), rx += format.samples() * format.antennas)
    HWY_DYNAMIC_DISPATCH(Receive)(*this, rx, filter.weights.data(), out, at);
}

}  // namespace ambc::receiver
#endif
