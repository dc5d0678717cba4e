#include "ambc/emulate.h"

#include "arrays.h"

namespace ambc::emulate {
namespace {

using Signals = Rows<Point>;  // [chain][point]

// Those that are changed in place are never converted.
template <typename T>
using InPlace = py::array_t<T, py::array::c_style>;

void propagate_frames(const Array<Complex>& lu, const Array<Complex>& ap,
                      const Array<Complex>& reflections, const Array<Complex>& tx_chains,
                      const Array<Complex>& rx_chains, const Array<Complex>& direct,
                      const Array<Complex>& to_tags, const Array<Complex>& from_tags,
                      double deviation, InPlace<Complex> rx) {
  require(rx.ndim() == 3 && to_tags.ndim() == 3, "rx or to_tags has the wrong shape");
  const py::ssize_t frames = rx.shape(0), slots = rx.shape(1), m = rx.shape(2);
  const py::ssize_t k = to_tags.shape(1);
  const Complex *s = checked("lu", lu, {frames, slots, 1}),
                *x = checked("ap", ap, {frames, slots, m}),
                *t = checked("tags", reflections, {frames, slots, k});
  const Channels channels{m,
                          k,
                          checked("tx_chains", tx_chains, {frames, 2, m + 1}),
                          checked("rx_chains", rx_chains, {frames, 2, m}),
                          checked("direct", direct, {frames, m, m + 1}),
                          checked("to_tags", to_tags, {frames, k, m + 1}),
                          checked("from_tags", from_tags, {frames, k, m}),
                          deviation};
  without_gil([&, y = rx.mutable_data()] { propagate(channels, frames, slots, s, x, t, y); });
}

py::array shape_columns(const Array<Point>& slots, const Array<Complex>& chains,
                        const Array<float>& pulse) {
  require(slots.ndim() == 2 && pulse.ndim() == 3 && slots.shape(0) >= pulse.shape(1),
          "the slots must span the pulse, which must be (samples, slots, parts)");
  const py::ssize_t senders = slots.shape(1), hold = pulse.shape(0), span = pulse.shape(1);
  const float* taps = checked("pulse", pulse, {hold, span, 2 * kPointsASample});
  const Complex *mu = checked("chains", chains, {2, senders}), *nu = mu + senders;
  const py::ssize_t count = slots.shape(0) - span + 1, points = count * hold * kPointsASample;
  py::array_t<Point> out(Shape{senders, points});
  without_gil([&, to = out.mutable_data()] {
    for (py::ssize_t i = 0; i < senders; ++i)
      shape(slots.data() + i, senders, count, {mu[i], nu[i]}, taps, span, hold, to + i * points);
  });
  return out;
}

void rotate_rows(py::array signal, const Array<float>& phase) {
  require(
      Signals::usable(signal, 2, 1) || signal.size() == 0 || py::isinstance<InPlace<Point>>(signal),
      "the signal must have contiguous rows in single precision");
  const float* angles = checked("phase", phase, {signal.shape(1)});
  std::vector<Point*> rows;
  for (py::ssize_t row = 0; signal.size() && row < signal.shape(0); ++row)
    rows.push_back(static_cast<Point*>(signal.mutable_data(row, 0)));
  without_gil([&, count = phase.size()] { rotate(rows, angles, count); });
}

void sweep_row(InPlace<Point> signal, const Array<double>& knots) {
  require((knots.size() - 1) * kStride >= signal.size(), "the knots must span the signal");
  without_gil([&, row = signal.mutable_data()] { sweep(row, signal.size(), knots.data()); });
}

py::array amplify_rows(const py::array& signal, const Array<Point>& gains) {
  const Signals in(signal, 2, 1);
  const py::ssize_t rows = signal.shape(0), count = signal.shape(1);
  const Point* each = checked("gains", gains, {rows, 3});
  py::array_t<Point> out(in.shape());
  without_gil([&, to = out.mutable_data()] {
    for (py::ssize_t row = 0; row < rows; ++row)
      amplify(in.data + row * in.step(0), count, each + 3 * row, to + row * count);
  });
  return out;
}

py::array mix_rows(const Array<Point>& paths, const std::vector<py::array>& signals) {
  require(!signals.empty() && paths.ndim() == 2, "there must be signals, and a matrix of paths");
  std::vector<Signals> held;
  std::vector<const Point*> rows;
  for (const py::array& signal : signals) {
    const Signals& in = held.emplace_back(signal, 2, 1);
    require(signal.shape(1) == signals[0].shape(1), "the signals differ in length");
    for (py::ssize_t row = 0; row < signal.shape(0); ++row)
      rows.push_back(in.data + row * in.step(0));
  }
  const py::ssize_t sums = paths.shape(0), count = signals[0].shape(1), width = rows.size();
  const Point* gains = checked("paths", paths, {sums, width});
  py::array_t<Point> out(Shape{sums, count});
  without_gil([&, to = out.mutable_data()] { mix(rows, gains, sums, count, to); });
  return out;
}

py::array decimate_rows(const py::array& signal, const Array<float>& taps, double gain) {
  const Signals in(signal, 2, 1);
  require(taps.ndim() == 3, "taps must be (chains, samples, parts)");
  const py::ssize_t rows = signal.shape(0), span = taps.shape(1);
  const float* own = checked("taps", taps, {rows, span, 2 * kPointsASample});
  const py::ssize_t count = std::max<py::ssize_t>(0, signal.shape(1) / kPointsASample - span + 1);
  py::array_t<Complex> out(Shape{count, rows});
  without_gil([&, to = out.mutable_data()] {
    for (py::ssize_t row = 0; count && row < rows; ++row, own += span * 2 * kPointsASample)
      decimate(in.data + row * in.step(0), own, span, count, gain, to + row, rows);
  });
  return out;
}

void reflect_row(InPlace<Point> signal, const Array<double>& edges, const Array<Point>& states) {
  const Point* each = checked("values", states, {edges.size()});
  without_gil([&, row = signal.mutable_data()] {
    reflect(row, signal.size(), edges.data(), each, edges.size());
  });
}

double autoregress_row(const Array<float>& steps, double pole, double last, float gain,
                       InPlace<float> out) {
  const py::ssize_t count = steps.size();
  require(count && out.size() && out.size() % count == 0,
          "out must have some values for each step");
  without_gil([&, to = out.mutable_data()] {
    last = autoregress(steps.data(), count, pole, last, out.size() / count, gain, to);
  });
  return last;
}

py::array quantise_samples(const Array<Complex>& samples, double levels) {
  py::array_t<Point> out(Shape(samples.shape(), samples.shape() + samples.ndim()));
  without_gil([&, to = out.mutable_data()] { quantise(samples.data(), out.size(), levels, to); });
  return out;
}

}  // namespace
}  // namespace ambc::emulate

namespace ambc {

void bind_emulate(py::module_& module) {
  module.def("propagate_slots", &emulate::propagate_frames, "lu"_a, "ap"_a, "reflections"_a,
             "tx_chains"_a, "rx_chains"_a, "direct"_a, "to_tags"_a, "from_tags"_a, "deviation"_a,
             "rx"_a.noconvert());
  module.def("shape", &emulate::shape_columns);
  module.def("rotate", &emulate::rotate_rows, "signal"_a.noconvert(), "phase"_a);
  module.def("sweep", &emulate::sweep_row, "signal"_a.noconvert(), "knots"_a);
  module.def("amplify", &emulate::amplify_rows);
  module.def("mix", &emulate::mix_rows);
  module.def("decimate", &emulate::decimate_rows);
  module.def("reflect", &emulate::reflect_row, "signal"_a.noconvert(), "edges"_a, "values"_a);
  module.def("autoregress", &emulate::autoregress_row, "steps"_a, "pole"_a, "last"_a, "gain"_a,
             "out"_a.noconvert());
  module.def("quantise", &emulate::quantise_samples);
}

}  // namespace ambc
