#include "ambc/receiver.h"

#include "filter.h"

namespace ambc {
namespace {

using receiver::Sample;
using receiver::StreamReceiver;

// Its windows may overlap, so it is not copied to make it contiguous.
using Overlapping =
    py::array_t<Sample, py::array::forcecast | py::detail::npy_api::NPY_ARRAY_ALIGNED_>;

receiver::Format make_format(py::ssize_t antennas, py::ssize_t frame_len, py::ssize_t data_len,
                             py::ssize_t sps, py::ssize_t slots, double origin,
                             const Array<Complex>& pilots, const Array<Complex>& lu_points,
                             const Array<Complex>& tag_points, bool packets) {
  require(pilots.ndim() == 2, "pilots must be (senders, slots)");
  std::vector<std::vector<Complex>> rows;
  for (py::ssize_t u = 0, length = pilots.shape(1); u < pilots.shape(0); ++u)
    rows.emplace_back(pilots.data() + u * length, pilots.data() + (u + 1) * length);
  const receiver::Format format{
      antennas, frame_len,         data_len,           sps,    slots, origin,
      rows,     values(lu_points), values(tag_points), packets};
  format.check();
  return format;
}

// Calls `fill` with room for `count` frames, and returns what it wrote.
template <typename Fill>
py::dict frames_from(const receiver::Format& f, py::ssize_t count, const Fill& fill) {
  const py::ssize_t antennas = f.antennas, senders = f.senders(), tags = senders - 1;
  py::dict all;
  const auto output = [&](const char* name, Shape shape, auto value) {
    shape.insert(shape.begin(), count);
    auto* data = add_output<decltype(value)>(all, name, shape);
    std::fill_n(data, all[name].cast<py::array>().size(), value);
    return data;
  };
  std::vector<receiver::Payload> payloads(count * tags);
  const py::ssize_t noisy = f.in_step() ? 0 : f.data_len;
  const receiver::Frames out{reinterpret_cast<Fault*>(output("fault", {}, std::uint8_t{})),
                             output("noise_var", {}, 0.0),
                             output("training_noise_var", {}, 0.0),
                             output("phase_power", {}, 0.0),
                             output("interference_power", {}, 0.0),
                             output("tx_scale", {}, 0.0),
                             output("iterations", {}, std::int32_t{}),
                             output("motion_order", {}, std::int32_t{}),
                             output("leak", {antennas, 2, antennas}, Complex()),
                             output("chain_images", {2 * antennas}, Complex()),
                             output("paths", {antennas, senders, 1 + antennas}, Complex()),
                             output("start", {senders}, double(NAN)),
                             output("period", {senders}, double(NAN)),
                             output("image", {senders}, Complex()),
                             output("powers", {senders}, 0.0),
                             output("floors", {senders}, 0.0),
                             output("carrier", {}, 0.0),
                             output("llr", {f.data_len, f.first_bit(senders)}, 0.0f),
                             output("labels", {f.data_len, senders}, std::uint8_t{}),
                             output("symbols", {noisy, senders}, Sample()),
                             payloads.data()};
  without_gil([&] { fill(out); });
  py::list packets;
  for (const receiver::Payload& bytes : payloads) packets.append(bytes_of(bytes));
  all["payloads"] = packets;
  return all;
}

py::dict receive_slots(const receiver::Format& f, const Array<Complex>& ap_pilots,
                       const Array<Complex>& rx, const Array<Complex>& tx, int iterations,
                       double tolerance, const Optional<double>& noise_var,
                       const Optional<double>& lu_offset, const Optional<Complex>& lu_image,
                       const std::vector<Array<Complex>>& channel, int threads) {
  require(rx.ndim() == 3, "rx must be (frames, slots, antennas)");
  require(channel.empty() || channel.size() == 4, "a channel has four parts");
  const py::ssize_t frames = rx.shape(0), antennas = f.antennas, senders = f.senders();
  const Shape each{frames}, signal{frames, f.slots, antennas};
  const auto part = [&](std::size_t place, const char* name, const Shape& shape) {
    return channel.empty() ? nullptr : checked(name, channel[place], shape);
  };
  const receiver::Slots in{frames,
                           checked("rx", rx, signal),
                           checked("tx", tx, signal),
                           checked("ap_pilots", ap_pilots, {f.training_len(), antennas}),
                           checked("noise_var", noise_var, each),
                           checked("lu_offset", lu_offset, each),
                           checked("lu_image", lu_image, each),
                           part(0, "leak", {frames, antennas, 2, antennas}),
                           part(1, "chain_images", {frames, 2 * antennas}),
                           part(2, "paths", {frames, antennas, senders, 1 + antennas}),
                           part(3, "image", {frames, senders})};
  return frames_from(f, frames, [&](const receiver::Frames& out) {
    receiver::receive_slots(f, {iterations, tolerance, threads}, in, out);
  });
}

receiver::Windows windows_of(const receiver::Format& f, std::int64_t first_frame,
                             const Overlapping& rx, const Array<Sample>& sent) {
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

// Returns how many windows it took, and the residuals, with room for all that were wanted.
py::tuple run_windows(StreamReceiver& self, std::int64_t first_frame, const Overlapping& rx,
                      const Array<Sample>& sent, int iterations, double tolerance, int threads,
                      bool decode, bool track, bool far_carriers, bool interfered, bool weigh,
                      int motion_orders, double usual_noise, double assumed_noise,
                      double stop_above, py::ssize_t read_from) {
  const receiver::Format& f = self.format();
  const receiver::Windows in = windows_of(f, first_frame, rx, sent);
  require(read_from >= 0, "read_from is negative");
  const py::ssize_t read = std::max<py::ssize_t>(0, in.count - read_from), chains = 2 * f.antennas;
  const Shape signal{read, f.samples(), f.antennas};
  py::dict all;
  const receiver::Residuals out{add_output<Sample>(all, "error", signal),
                                add_output<Sample>(all, "senders", signal),
                                add_output<Sample>(all, "expected", signal),
                                add_output<Complex>(all, "information", {read, chains, chains}),
                                add_output<Complex>(all, "slope", {read, chains})};
  const receiver::Orders orders{decode,        track,       far_carriers,  interfered, weigh,
                                motion_orders, usual_noise, assumed_noise, stop_above, read_from};
  py::ssize_t count = 0;
  without_gil([&] { count = self.run(in, {iterations, tolerance, threads}, orders, out); });
  return py::make_tuple(count, all);
}

py::dict read_held(const StreamReceiver& self) {
  return frames_from(self.format(), self.held(),
                     [&](const receiver::Frames& out) { self.read(out); });
}

py::tuple fit_chain_images(const Array<Complex>& leak, double leak_var,
                           const Array<Complex>& information, const Array<Complex>& slope,
                           const Array<Complex>& a, const Array<Complex>& b) {
  const py::ssize_t antennas = a.size();
  py::array_t<Complex> new_a(antennas, checked("a", a, {antennas})),
      new_b(antennas, checked("b", b, {antennas}));
  receiver::fit_images(antennas, checked("leak", leak, {antennas, 2, antennas}), leak_var,
                       checked("information", information, {2 * antennas, 2 * antennas}),
                       checked("slope", slope, {2 * antennas}), new_a.mutable_data(),
                       new_b.mutable_data());
  return py::make_tuple(new_a, new_b);
}

}  // namespace

void bind_receiver(py::module_& module) {
  py::class_<receiver::Format>(module, "WindowFormat")
      .def(py::init(&make_format), "antennas"_a, "frame_len"_a, "data_len"_a, "sps"_a, "slots"_a,
           "origin"_a, "pilots"_a, "lu_points"_a, "tag_points"_a, "packets"_a);
  module.def("receive_slots", &receive_slots, "format"_a, "ap_pilots"_a, "rx"_a, "tx"_a,
             "iterations"_a, "tolerance"_a, "noise_var"_a, "lu_offset"_a, "lu_image"_a, "channel"_a,
             "threads"_a);
  module.def("fit_images", &fit_chain_images);
  py::class_<StreamReceiver> stream(module, "StreamReceiver");
  bind_set_filter(stream);
  stream.def(py::init<receiver::Format>())
      .def("run", &run_windows, "first_frame"_a, "rx"_a, "sent"_a, "iterations"_a, "tolerance"_a,
           "threads"_a, "decode"_a, "track"_a, "far_carriers"_a, "interfered"_a, "weigh"_a,
           "motion_orders"_a, "usual_noise"_a, "assumed_noise"_a, "stop_above"_a, "read_from"_a)
      .def_property_readonly("held", &StreamReceiver::held)
      .def("read", &read_held)
      .def("release", &StreamReceiver::release)
      .def("rewind", &StreamReceiver::rewind);
}

}  // namespace ambc
