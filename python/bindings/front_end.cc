#include "ambc/front_end.h"

#include "arrays.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;

// Complex arrays cross into the front end's loops as pairs of reals.
template <typename T>
const T* reals(const Array<std::complex<T>>& array) {
  return reinterpret_cast<const T*>(array.data());
}
double* reals(py::array_t<Complex>& array) {
  return reinterpret_cast<double*>(array.mutable_data());
}

// The slots of each of `runs` of samples, end to end.
py::array_t<Complex> reduce(const std::vector<Array<std::complex<float>>>& runs, int sps,
                            const Array<double>& weights) {
  require(!runs.empty() && sps > 0 && weights.size() > 0, "samples need a step and weights");
  const py::ssize_t length = weights.size();
  const auto count = [&](const py::array& run) {
    return run.shape(0) < length ? 0 : (run.shape(0) - length) / sps + 1;
  };
  Shape shape{0, 0};
  for (const auto& run : runs) {
    require(run.ndim() == 2 && run.shape(1) == runs[0].shape(1),
            "samples must be (samples, antennas)");
    shape = {shape[0] + count(run), run.shape(1)};
  }
  py::array_t<Complex> slots(shape);
  double* to = reals(slots);
  without_gil([&] {
    for (const auto& run : runs) {
      reduce_samples(reals(run), count(run), 2 * shape[1], sps, weights.data(), length, to);
      to += count(run) * 2 * shape[1];
    }
  });
  return slots;
}

py::array_t<double> match(const Array<std::complex<float>>& sent, py::ssize_t step,
                          const Array<Complex>& pilots) {
  require(sent.ndim() == 2 && pilots.ndim() == 2 && sent.shape(1) == pilots.shape(1) &&
              pilots.size() > 0 && step > 0,
          "sent and pilots must be (slots, antennas), with a step");
  const py::ssize_t spare = sent.shape(0) - pilots.shape(0);
  const py::ssize_t frames = spare < 0 ? 0 : spare / step + 1;
  const Trainings in{frames, step, pilots.shape(0), pilots.shape(1), reals(sent), pilots.data()};
  py::array_t<double> matches(Shape{frames});
  double* to = matches.mutable_data();
  without_gil([&] { match_trainings(in, to); });
  return matches;
}

py::array_t<double> fit(const Array<Complex>& theta, const Array<double>& tx_scale,
                        const Array<std::complex<float>>& rx, const Array<std::complex<float>>& tx,
                        const Array<std::uint8_t>& lu_labels, const Array<std::uint8_t>& tag_labels,
                        const Array<Complex>& lu_points, const Array<Complex>& tag_points,
                        double lu_offset, py::ssize_t data_len, py::ssize_t step, int threads) {
  require(theta.ndim() == 3 && rx.ndim() == 3 && tag_labels.ndim() == 3 && tag_labels.shape(2) > 0,
          "theta, rx and the labels must have a row for each frame");
  require(step > 0 && data_len > 0 && data_len <= rx.shape(1), "the data must lie in the frame");
  for (py::ssize_t size : {lu_points.size(), tag_points.size()})
    require(size > 0 && !(size & (size - 1)), "a constellation has an unsupported size");
  const py::ssize_t frames = rx.shape(0), antennas = rx.shape(2), tags = tag_labels.shape(2);
  const py::ssize_t terms = theta.shape(2) / (2 * antennas + 2), slots = (data_len - 1) / step + 1;
  require(terms == 1 + tags || terms == 1 + 2 * tags, "theta does not suit the tags");
  const FitShape shape{frames, rx.shape(1), data_len,         antennas,         tags,
                       terms,  step,        lu_points.size(), tag_points.size()};
  const FitInputs in{
      checked("theta", theta, {frames, antennas, terms * (2 * antennas + 2)}),
      checked("tx_scale", tx_scale, {frames}),
      reals(rx),
      reinterpret_cast<const float*>(checked("tx", tx, {frames, rx.shape(1), antennas})),
      checked("lu_labels", lu_labels, {frames, slots}),
      checked("tag_labels", tag_labels, {frames, slots, tags}),
      lu_points.data(),
      tag_points.data(),
      lu_offset};
  py::array_t<double> sums(Shape{frames, kFitSums});
  double* to = sums.mutable_data();
  without_gil([&] { sum_fit(shape, in, threads, to); });
  return sums;
}

}  // namespace

void bind_front_end(py::module_& module) {
  module.def("reduce_samples", &reduce);
  module.def("match_trainings", &match);
  module.def("sum_fit", &fit);
}

}  // namespace ambc
