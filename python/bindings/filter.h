// What the receivers' bindings share.
#pragma once

#include "ambc/receiver.h"
#include "arrays.h"
#include "terms.h"

namespace ambc {

inline py::object bytes_of(const receiver::Payload& bytes) {
  return bytes ? py::bytes(std::string(bytes->begin(), bytes->end())) : py::object(py::none());
}

template <typename Receiver>
void set_filter(Receiver& self, const TermTable& table, py::ssize_t margin,
                const Array<double>& taps, const Array<receiver::Sample>& dc,
                const Array<receiver::Sample>& edges, const Array<float>& weights,
                const Array<receiver::Sample>& third_order, const Array<Complex>& leak,
                const Array<Complex>& a, const Array<Complex>& b, double rx_scale, double tx_scale,
                py::ssize_t streams_each) {
  const py::ssize_t antennas = self.format().antennas;
  require(0 < streams_each && streams_each <= 8, "streams_each is out of range");
  const Terms in = checked_table(table, streams_each * antennas, margin);
  self.set_filter(
      {{in.terms, in.terms + in.count},
       margin,
       in.streams,
       values(taps),
       values(dc),
       values(edges),
       values(weights),
       values(third_order),
       {values(leak), values(a), values(b), rx_scale, std::vector(antennas, tx_scale)}});
}

template <typename Receiver>
void bind_set_filter(py::class_<Receiver>& bound) {
  bound.def("set_filter", &set_filter<Receiver>, "terms"_a, "margin"_a, "taps"_a, "dc"_a, "edges"_a,
            "weights"_a, "third_order"_a, "leak"_a, "a"_a, "b"_a, "rx_scale"_a, "tx_scale"_a,
            "streams_each"_a = 1);
}

}  // namespace ambc
