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

py::tuple split(const Array<Complex>& theta, const Array<std::complex<float>>& rx,
                const Array<std::complex<float>>& tx, const Array<Complex>& lu,
                const Array<Complex>& turns, const Array<Complex>& tags) {
  require(theta.ndim() == 3 && rx.ndim() == 3 && tags.ndim() == 3 && tags.shape(2) > 0,
          "theta, rx and tags must have a row for each frame");
  const py::ssize_t frames = rx.shape(0), slots = rx.shape(1), antennas = rx.shape(2);
  const py::ssize_t count = tags.shape(2), terms = theta.shape(2) / (2 * antennas + 2);
  require(terms == 1 + count || terms == 1 + 2 * count, "theta does not suit the tags");
  const Shape shape{frames, slots, antennas};
  const SplitInputs in{checked("theta", theta, {frames, antennas, terms * (2 * antennas + 2)}),
                       reals(rx),
                       reinterpret_cast<const float*>(checked("tx", tx, shape)),
                       checked("lu", lu, {frames, slots}),
                       checked("turns", turns, {slots}),
                       checked("tags", tags, {frames, slots, count})};
  py::array_t<Complex> leak(shape), senders(shape), error(shape);
  double* const out[] = {reals(leak), reals(senders), reals(error)};
  without_gil(
      [&] { split_slots({frames, slots, antennas, count, terms}, in, out[0], out[1], out[2]); });
  return py::make_tuple(leak, senders, error);
}

}  // namespace

void bind_front_end(py::module_& module) {
  module.def("reduce_samples", &reduce);
  module.def("match_trainings", &match);
  module.def("split_slots", &split);
}

}  // namespace ambc
