#include "ambc/field.h"

#include "arrays.h"

namespace ambc {
namespace {

constexpr int kMostOrders = 32;

FieldDetector make_field(int antennas, int data_len, const Array<Complex>& pilots,
                         const Array<Complex>& lu_points, const Array<Complex>& tag_points,
                         bool crowd) {
  require(pilots.ndim() == 2, "pilots must be (slots, senders)");
  return FieldDetector({antennas, int(pilots.shape(1)), int(pilots.shape(0)), data_len,
                        values(pilots), values(lu_points), values(tag_points), crowd});
}

py::dict run_field(const FieldDetector& detector, const Array<Complex>& rest,
                   const Array<Complex>& x, const Array<Complex>& total,
                   const Array<Complex>& images, double offset, double offset_spread, int orders,
                   int rounds, double tolerance, double noise_var, const Optional<float>& prior_llr,
                   const std::optional<py::dict>& earlier, int threads) {
  const FieldFormat& fmt = detector.format();
  require(rest.ndim() == 3, "rest must be (frames, slots, antennas)");
  require(0 <= orders && orders <= kMostOrders && offset_spread > 0 && threads > 0,
          "orders, offset_spread or threads is out of range");
  const py::ssize_t frames = rest.shape(0), slots = fmt.frame_len(), senders = fmt.senders;
  const Shape each{frames}, signal{frames, slots, fmt.antennas};
  checked("images", images, {senders});
  const FieldSettings settings{values(images), offset,    offset_spread, orders,
                               rounds,         tolerance, noise_var,     threads};
  const FieldInputs in{
      std::size_t(frames),
      checked("rest", rest, signal),
      checked("x", x, signal),
      checked("total", total, signal),
      checked("prior_llr", prior_llr, {frames, fmt.data_len, senders - 1, fmt.bits(1)}),
      earlier.has_value()};

  py::dict results;
  FieldOutputs out;
  const auto output = [&](auto*& to, const char* name, const Shape& shape, bool resumed = false) {
    using T = std::remove_reference_t<decltype(*to)>;
    to = add_output<T>(results, name, shape);
    if (!earlier || !resumed) return;
    const auto from = (*earlier)[name].template cast<Array<T>>();
    std::copy_n(checked(name, from, shape), from.size(), to);
  };
  output(out.paths, "paths", {frames, fmt.antennas, fmt.columns(orders)}, true);
  output(out.images, "images", {frames, senders}, true);
  output(out.sent, "sent", {frames, slots, senders}, true);
  output(out.offset, "offset", each, true);
  output(out.noise_var, "noise_var", each, true);
  output(out.phase_var, "phase_var", each, true);
  output(out.moving, "moving", each, true);
  output(out.training_noise_var, "training_noise_var", each, true);
  output(out.powers, "powers", {frames, senders});
  output(out.floors, "floors", {frames, senders});
  output(out.offset_var, "offset_var", each);
  output(out.training_weight, "training_weight", each);
  output(out.rounds, "rounds", each);
  output(out.llr, "llr", {frames, fmt.data_len, fmt.first_bit(senders)});
  output(out.signal, "signal", signal);
  output(out.error, "error", signal);
  without_gil([&] { detector.run(settings, in, out); });
  return results;
}

}  // namespace

void bind_field(py::module_& module) {
  py::class_<FieldDetector>(module, "FieldDetector")
      .def(py::init(&make_field))
      .def("run", &run_field, "rest"_a, "x"_a, "total"_a, "images"_a, "offset"_a, "offset_spread"_a,
           "orders"_a, "rounds"_a, "tolerance"_a, "noise_var"_a, "prior_llr"_a, "earlier"_a,
           "threads"_a);
}

}  // namespace ambc
