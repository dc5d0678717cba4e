// The Python face of the kernel: it checks shapes, releases the GIL, and does nothing else.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

#include "ambc/cpu.h"
#include "ambc/front_end.h"
#include "ambc/receiver.h"

namespace py = pybind11;
using namespace py::literals;

namespace ambc {
namespace {

// An argument of this type is copied if it is strided, misaligned or of another precision.
template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast |
                                 py::detail::npy_api::NPY_ARRAY_ALIGNED_>;
template <typename T>
using Optional = std::optional<Array<T>>;
using Shape = std::vector<py::ssize_t>;

template <typename Job>
void without_gil(const Job& job) {
  py::gil_scoped_release release;
  job();
}

void require(bool condition, const std::string& message) {
  if (!condition) throw std::invalid_argument(message);
}

template <typename T>
const T* checked(const char* name, const Array<T>& array, const Shape& shape) {
  require(Shape(array.shape(), array.shape() + array.ndim()) == shape,
          std::string(name) + " has the wrong shape");
  return array.data();
}

template <typename T>
const T* checked(const char* name, const Optional<T>& array, const Shape& shape) {
  return array ? checked(name, *array, shape) : nullptr;
}

template <typename T>
T* add_output(py::dict& results, const char* name, const Shape& shape) {
  py::array_t<T> array(shape);
  results[name] = array;
  return array.mutable_data();
}

std::vector<Complex> flat(const Array<Complex>& array) {
  return {array.data(), array.data() + array.size()};
}

std::unique_ptr<Receiver> make_receiver(int antennas, int tags, int data_len, bool binary_tags,
                                        const Array<Complex>& lu, const Array<Complex>& ap,
                                        const Array<Complex>& states,
                                        const Array<Complex>& lu_points,
                                        const Array<Complex>& tag_points) {
  return std::make_unique<Receiver>(Format{antennas, tags, data_len, binary_tags, flat(lu),
                                           flat(ap), flat(states), flat(lu_points),
                                           flat(tag_points)});
}

py::dict run(const Receiver& receiver, const py::array& rx, const py::array& tx, int method,
             int iterations, double tolerance, int threads, bool soft,
             const Optional<double>& noise_var, const Optional<double>& lu_offset,
             const Optional<Complex>& lu_image, const Optional<Complex>& theta,
             const Optional<Complex>& rx_image) {
  require(rx.ndim() == 3, "rx must be (frames, slots, antennas)");
  require(method >= 0 && method <= static_cast<int>(Method::kStructured), "unknown method");
  const Settings settings{theta ? Method::kLs : static_cast<Method>(method), iterations, tolerance,
                          threads};
  const py::ssize_t frames = rx.shape(0), antennas = receiver.antennas();
  const Shape theta_shape{frames, antennas, receiver.columns()};

  py::dict results;
  Outputs out;
  out.theta = add_output<Complex>(results, "theta", theta_shape);
  out.noise_var = add_output<double>(results, "noise_var", {frames});
  out.tx_scale = add_output<double>(results, "tx_scale", {frames});
  out.labels = add_output<std::uint8_t>(results, "labels",
                                        {frames, receiver.data_len(), 1 + receiver.tags()});
  out.fault = reinterpret_cast<Fault*>(add_output<std::uint8_t>(results, "fault", {frames}));
  out.iterations = add_output<std::int32_t>(results, "iterations", {frames});
  if (settings.method == Method::kStructured) {
    out.images = add_output<Complex>(results, "images", {frames, 2 * antennas + 1});
    out.fallback = add_output<double>(results, "fallback", {frames});
  }
  if (soft)
    out.llr =
        add_output<float>(results, "llr", {frames, receiver.data_len(), receiver.bits_per_slot()});

  const auto run_as = [&](auto real) {
    using Real = decltype(real);
    const Array<std::complex<Real>> received(rx), sent(tx);
    const Shape shape{frames, receiver.frame_len(), antennas};
    const Inputs<Real> in{static_cast<std::size_t>(frames),
                          checked("rx", received, shape),
                          checked("tx", sent, shape),
                          checked("noise_var", noise_var, {frames}),
                          checked("lu_offset", lu_offset, {frames}),
                          checked("lu_image", lu_image, {frames}),
                          checked("theta", theta, theta_shape),
                          checked("rx_image", rx_image, {frames, antennas})};
    without_gil([&] { receiver.run(settings, in, out); });
  };
  using Single = py::array_t<std::complex<float>>;
  if (py::isinstance<Single>(rx) && py::isinstance<Single>(tx)) {
    run_as(float{});
  } else {
    run_as(double{});
  }
  return results;
}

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

py::array_t<Complex> apply(const Array<Complex>& sent, const Array<double>& taps) {
  require(sent.ndim() == 2 && taps.ndim() == 3,
          "sent must be (slots, antennas), and taps (lags, 2M, 2M)");
  const py::ssize_t width = 2 * sent.shape(1), lags = taps.shape(0);
  const double* from = checked("taps", taps, {lags, width, width});
  const py::ssize_t count = std::max<py::ssize_t>(0, sent.shape(0) - lags + 1);
  py::array_t<Complex> out(Shape{count, width / 2});
  double* to = reals(out);
  without_gil([&] { apply_taps(reals(sent), count, width, lags, from, to); });
  return out;
}

py::array_t<double> correlate(const Array<Complex>& sent, const Array<Complex>& error) {
  require(sent.ndim() == 2 && error.ndim() == 2 && sent.shape(1) == error.shape(1) &&
              sent.shape(0) >= error.shape(0),
          "sent and error must be (slots, antennas), and sent no shorter");
  const py::ssize_t width = 2 * sent.shape(1), count = error.shape(0),
                    lags = sent.shape(0) - count + 1;
  py::array_t<double> sums(Shape{lags, width, width});
  double* to = sums.mutable_data();
  std::fill_n(to, sums.size(), 0.0);
  without_gil([&] { correlate_taps(reals(sent), count, width, lags, reals(error), to); });
  return sums;
}

}  // namespace
}  // namespace ambc

PYBIND11_MODULE(_kernel, module) {
  using namespace ambc;
  module.doc() = "The C++ kernel. Private: use it through the ambc package.";
  py::class_<Receiver>(module, "Receiver")
      .def(py::init(&make_receiver))
      .def("run", &run, "rx"_a, "tx"_a, py::kw_only(), "method"_a = 0, "iterations"_a = 0,
           "tolerance"_a = 0.0, "threads"_a = 1, "soft"_a = false, "noise_var"_a = py::none(),
           "lu_offset"_a = py::none(), "lu_image"_a = py::none(), "theta"_a = py::none(),
           "rx_image"_a = py::none());
  module.def("reduce_samples", &reduce);
  module.def("apply_taps", &ambc::apply);
  module.def("correlate_taps", &correlate);
  module.def("instruction_sets", &instruction_sets);
  module.def("instruction_set", &instruction_set);
  module.def("use_instruction_set", &use_instruction_set);
  module.def("run_multiply_adds", &run_multiply_adds);
}
