#include "ambc/bursts.h"

#include "filter.h"

namespace ambc {
namespace {

using receiver::BurstReceiver;
using receiver::Sample;

py::array cancel_hop(BurstReceiver& self, const Array<Sample>& rx, const Array<Sample>& tx,
                     const Array<float>& taps) {
  const receiver::BurstFormat& f = self.format();
  const receiver::Filter* const filter = self.filter();
  require(filter, "there is no filter");
  require(taps.ndim() == 2 && taps.shape(1) > 0, "the taps must be (filters, length)");
  const Shaping shaping{taps.data(), taps.shape(0), taps.shape(1)};
  checked("rx", rx, {f.hop, f.antennas});
  checked("tx", tx, {f.hop + 2 * filter->margin + shaping.length - 1, f.antennas});
  const py::ssize_t blocks = f.hop / receiver::kCheckedBlock;
  py::array_t<double> powers(Shape{3, blocks});
  without_gil([&, to = powers.mutable_data()] {
    self.cancel(rx.data(), tx.data(), shaping, to, to + blocks, to + 2 * blocks);
  });
  return powers;
}

py::dict read_hop(BurstReceiver& self, bool error) {
  const receiver::BurstFormat& f = self.format();
  const Shape signal{f.hop, f.antennas};
  py::dict all;
  const receiver::Settled out{
      error ? add_output<Sample>(all, "error", signal) : nullptr,
      add_output<Sample>(all, "residual", signal), add_output<Sample>(all, "expected", signal),
      add_output<Complex>(all, "motion", {f.hop / receiver::kMotionBlock, f.antennas, f.antennas})};
  without_gil([&] { self.read(out); });
  return all;
}

py::dict push_hop(BurstReceiver& self, const Array<bool>& used, double effort) {
  checked("used", used, {self.format().hop});
  receiver::Hop hop;
  without_gil([&] { hop = self.push(used.data(), effort); });
  py::dict all;
  py::list bursts;
  for (const receiver::Burst& each : hop.bursts)
    bursts.append(
        py::make_tuple(each.start, each.period, each.power, each.phase, bytes_of(each.content)));
  all["bursts"] = bursts, all["exhausted"] = hop.exhausted;
  all["noise_var"] = hop.noise_var, all["phase_power"] = hop.phase_power;
  all["interference_power"] = hop.interference_power;
  all["narrowband_power"] = hop.narrowband_power;
  return all;
}

}  // namespace

void bind_bursts(py::module_& module) {
  module.attr("MOTION_BLOCK") = receiver::kMotionBlock;
  module.attr("CHECKED_BLOCK") = receiver::kCheckedBlock;
  py::class_<BurstReceiver> bound(module, "BurstReceiver");
  bound.def(
      py::init([](py::ssize_t antennas, py::ssize_t sps, const Array<Complex>& points,
                  const Array<Complex>& known, py::ssize_t preamble_len, py::ssize_t hop,
                  py::ssize_t hops, py::ssize_t motion_step, double clock_range, int threads) {
        return std::make_unique<BurstReceiver>(
            receiver::BurstFormat{antennas, sps, values(points), values(known), preamble_len, hop,
                                  hops, motion_step, clock_range, threads});
      }),
      "antennas"_a, "sps"_a, "points"_a, "known"_a, "preamble_len"_a, "hop"_a, "hops"_a,
      "motion_step"_a, "clock_range"_a, "threads"_a = 1);
  bind_set_filter(bound);
  bound.def("cancel", &cancel_hop, "rx"_a, "tx"_a, "taps"_a)
      .def("push", &push_hop, "used"_a, "effort"_a)
      .def("read", &read_hop, "error"_a);
}

}  // namespace ambc
