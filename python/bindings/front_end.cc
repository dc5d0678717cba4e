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

py::array_t<Complex> reduce(const Array<std::complex<float>>& samples, int sps,
                            const Array<double>& weights) {
  require(samples.ndim() == 2 && sps > 0 && weights.size() > 0,
          "samples must be (samples, antennas), with a step and weights");
  const py::ssize_t rows = samples.shape(0), antennas = samples.shape(1), length = weights.size();
  const py::ssize_t count = rows < length ? 0 : (rows - length) / sps + 1;
  py::array_t<Complex> slots(Shape{count, antennas});
  double* to = reals(slots);
  without_gil([&] {
    reduce_samples(reals(samples), count, 2 * antennas, sps, weights.data(), length, to);
  });
  return slots;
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
  module.def("split_slots", &split);
}

}  // namespace ambc
