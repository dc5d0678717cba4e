#include "ambc/crowd.h"

#include "arrays.h"

namespace ambc {
namespace {

CrowdDetector make_crowd(int data_len, const Array<Complex>& pilots,
                         const Array<Complex>& ap_pilots, const Array<Complex>& lu_points,
                         const Array<Complex>& tag_points) {
  require(pilots.ndim() == 2 && ap_pilots.ndim() == 2, "pilots must be (slots, senders)");
  CrowdFormat fmt;
  fmt.antennas = ap_pilots.shape(1), fmt.senders = pilots.shape(1);
  fmt.training_len = pilots.shape(0), fmt.data_len = data_len;
  fmt.pilots = values(pilots), fmt.ap_pilots = values(ap_pilots);
  fmt.lu_points = values(lu_points), fmt.tag_points = values(tag_points);
  return CrowdDetector(std::move(fmt));
}

py::dict run_crowd(const CrowdDetector& detector, const Array<Complex>& rx,
                   const Array<Complex>& tx, int iterations, double tolerance,
                   const PacketCode* code, const Optional<double>& noise_var,
                   const Optional<double>& lu_offset, const Optional<Complex>& lu_image,
                   const std::vector<Array<Complex>>& known, int threads) {
  const CrowdFormat& fmt = detector.format();
  require(rx.ndim() == 3, "rx must be (frames, slots, antennas)");
  const py::ssize_t frames = rx.shape(0), antennas = fmt.antennas, senders = fmt.senders;
  const Shape each{frames}, signal{frames, fmt.frame_len(), antennas};
  const Shape leak{frames, antennas, 2, antennas}, from{frames, senders, antennas};
  const Shape to{frames, senders, 1 + antennas}, images{frames, senders};
  const Shape chains{frames, 2 * antennas};
  CrowdInputs in{std::size_t(frames),
                 checked("rx", rx, signal),
                 checked("tx", tx, signal),
                 checked("noise_var", noise_var, each),
                 checked("lu_offset", lu_offset, each),
                 checked("lu_image", lu_image, each),
                 {}};
  if (!known.empty()) {
    require(known.size() == 5, "known must hold a channel's five parts");
    in.known = {checked("leak", known[0], leak), checked("from", known[1], from),
                checked("to", known[2], to), checked("sender_images", known[3], images),
                checked("chain_images", known[4], chains)};
  }
  py::dict results;
  CrowdOutputs out;
  const auto output = [&](auto*& place, const char* name, const Shape& shape) {
    place = add_output<std::remove_reference_t<decltype(*place)>>(results, name, shape);
  };
  out.fault = reinterpret_cast<Fault*>(add_output<std::uint8_t>(results, "fault", each));
  output(out.channel.leak, "leak", leak);
  output(out.channel.from, "from", from);
  output(out.channel.to, "to", to);
  output(out.channel.sender_images, "sender_images", images);
  output(out.channel.chain_images, "chain_images", chains);
  output(out.noise_var, "noise_var", each);
  output(out.training_noise_var, "training_noise_var", each);
  output(out.tx_scale, "tx_scale", each);
  output(out.powers, "powers", {frames, senders});
  output(out.floors, "floors", {frames, senders});
  output(out.iterations, "iterations", each);
  output(out.llr, "llr", {frames, fmt.data_len, fmt.first_bit(senders)});
  without_gil([&] { detector.run({iterations, tolerance, code, threads}, in, out); });
  return results;
}

}  // namespace

void bind_crowd(py::module_& module) {
  py::class_<CrowdDetector>(module, "CrowdDetector")
      .def(py::init(&make_crowd))
      .def("run", &run_crowd, "rx"_a, "tx"_a, "iterations"_a, "tolerance"_a, "code"_a,
           "noise_var"_a, "lu_offset"_a, "lu_image"_a, "known"_a, "threads"_a);
}

}  // namespace ambc
