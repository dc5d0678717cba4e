#include "ambc/own_clocks.h"

#include "arrays.h"
#include "terms.h"

namespace ambc {
namespace {

using namespace own_clocks;

// Its windows may overlap, so it is not copied to make it contiguous.
using Overlapping =
    py::array_t<Sample, py::array::forcecast | py::detail::npy_api::NPY_ARRAY_ALIGNED_>;

std::unique_ptr<Receiver> make_beacon(py::ssize_t antennas, py::ssize_t sps, py::ssize_t frame_len,
                                      py::ssize_t data_len, py::ssize_t slots, double origin,
                                      std::vector<std::vector<Complex>> pilots,
                                      std::vector<Complex> lu_points,
                                      std::vector<Complex> tag_points, bool packets, bool track) {
  return std::make_unique<Receiver>(own_clocks::Format{antennas, sps, frame_len, data_len, slots,
                                                       origin, pilots, lu_points, tag_points,
                                                       packets, track});
}

void set_filter(Receiver& self, const TermTable& table, py::ssize_t margin,
                const Array<float>& taps, const Array<float>& planes, const Array<Sample>& image,
                const Array<Sample>& bend, float rx_gain, float tx_gain) {
  const Terms in = checked_table(table, self.format().antennas, margin);
  self.set_filter({{in.terms, in.terms + in.count},
                   margin,
                   values(taps),
                   values(planes),
                   values(image),
                   values(bend),
                   rx_gain,
                   tx_gain});
}

Windows windows_of(const own_clocks::Format& f, std::int64_t first_frame, const Overlapping& rx,
                   const Array<Sample>& sent) {
  constexpr py::ssize_t kSize = sizeof(Sample);
  require(rx.ndim() == 3 && rx.shape(1) == f.samples() && rx.shape(2) == f.antennas,
          "rx must be (windows, samples, antennas)");
  require(rx.strides(0) % kSize == 0 && rx.strides(1) == f.antennas * kSize &&
              (f.antennas == 1 || rx.strides(2) == kSize),
          "each window of rx must be contiguous");
  require(sent.ndim() == 3, "sent must be (windows, slots, antennas)");
  return {first_frame,
          rx.shape(0),
          rx.data(),
          rx.strides(0) / kSize,
          checked("sent", sent, {rx.shape(0), sent.shape(1), f.antennas}),
          sent.shape(1)};
}

template <typename T>
T* filled(py::dict& results, const char* name, const Shape& shape, T value = {}) {
  T* data = add_output<T>(results, name, shape);
  std::fill_n(data, results[name].cast<py::array>().size(), value);
  return data;
}

py::array_t<float> cancel(Receiver& self, const Overlapping& rx, const Array<Sample>& sent) {
  const own_clocks::Format& f = self.format();
  py::array_t<float> signals(Shape{signal_rows(f.antennas), blocks(f.samples())});
  std::fill_n(signals.mutable_data(), signals.size(), 0.0f);
  self.cancel(windows_of(f, 0, rx, sent), signals.mutable_data());
  return signals;
}

// Returns how many windows it took, whether the next does not fit, and arrays with room for all.
py::tuple run_windows(Receiver& self, std::int64_t first_frame, const Overlapping& rx,
                      const Array<Sample>& sent, bool decode, double usual, double alarm,
                      double rise, py::ssize_t taught_from, int threads) {
  const own_clocks::Format& f = self.format();
  const Windows in = windows_of(f, first_frame, rx, sent);
  require(taught_from >= 0, "taught_from is negative");
  const Shape taught{std::max<py::ssize_t>(0, in.count - taught_from), f.samples(), f.antennas};
  py::dict all;
  const Findings out{add_output<double>(all, "noise_var", {in.count}),
                     add_output<double>(all, "phase_power", {in.count}),
                     add_output<Complex>(all, "steady", {in.count, f.antennas, f.antennas}),
                     add_output<Sample>(all, "error", taught),
                     add_output<Sample>(all, "senders", taught),
                     add_output<Sample>(all, "total", taught)};
  std::pair<py::ssize_t, bool> end;
  without_gil([&] { end = self.run(in, {decode, usual, alarm, rise, taught_from, threads}, out); });
  return py::make_tuple(end.first, end.second, all);
}

py::dict take(Receiver& self, py::ssize_t count) {
  const own_clocks::Format& f = self.format();
  const py::ssize_t senders = f.senders(), tags = senders - 1, slots = f.data_len;
  std::vector<std::optional<std::vector<std::uint8_t>>> payloads;
  py::dict all;
  const Frames out{filled<double>(all, "noise_var", {count}),
                   filled<std::int32_t>(all, "turns", {count}),
                   filled<double>(all, "start", {count, senders}, NAN),
                   filled<double>(all, "period", {count, senders}, NAN),
                   filled<Complex>(all, "image", {count, senders}),
                   filled<double>(all, "carrier", {count}),
                   filled<Complex>(all, "paths", {count, f.antennas, senders, 1 + f.antennas}),
                   filled<Sample>(all, "symbols", {count, slots, senders}),
                   filled<float>(all, "lu_llr", {count, slots, f.bits(0)}),
                   filled<float>(all, "tag_llr", {count, slots, tags, f.bits(1)}),
                   filled<std::uint8_t>(all, "lu_labels", {count, slots}),
                   filled<std::uint8_t>(all, "tag_labels", {count, slots, tags}),
                   &payloads};
  without_gil([&] { self.take(count, out); });
  py::list frames;
  for (auto each = payloads.begin(); each != payloads.end();) {
    py::list row;
    for (py::ssize_t tag = 0; tag < tags; ++tag, ++each) {
      const auto& bytes = *each;
      row.append(bytes ? py::bytes(std::string(bytes->begin(), bytes->end()))
                       : py::object(py::none()));
    }
    frames.append(row);
  }
  all["payloads"] = frames;
  return all;
}

}  // namespace

void bind_own_clocks(py::module_& module) {
  py::class_<Receiver>(module, "BeaconReceiver")
      .def(py::init(&make_beacon), "antennas"_a, "sps"_a, "frame_len"_a, "data_len"_a, "slots"_a,
           "origin"_a, "pilots"_a, "lu_points"_a, "tag_points"_a, "packets"_a, "track"_a)
      .def("set_filter", &set_filter)
      .def("cancel", &cancel)
      .def("run", &run_windows, "first_frame"_a, "rx"_a, "sent"_a, "decode"_a = true,
           "usual"_a = 0.0, "alarm"_a = HUGE_VAL, "rise"_a = HUGE_VAL, "taught_from"_a = 0,
           "threads"_a = 1)
      .def_property_readonly("held", &Receiver::held)
      .def("take", &take)
      .def("drop", &Receiver::drop);
}

}  // namespace ambc
