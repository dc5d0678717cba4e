// The stages of the detector for senders on their own clocks, so that tests can reach each.
#include "ambc/mixture.h"

#include "arrays.h"

namespace ambc {
namespace {

using own_clocks::Complex;
using own_clocks::Mixture;
using own_clocks::Sample;

template <typename T>
py::array_t<T> as_array(const std::vector<T>& values, py::ssize_t rows = 0) {
  const py::ssize_t size = values.size();
  return py::array_t<T>(rows ? Shape{rows, size / rows} : Shape{size}, values.data());
}

void load(Mixture& self, const Array<float>& signals) {
  const Shape shape{own_clocks::signal_rows(self.antennas()), own_clocks::blocks(self.samples())};
  self.load(checked("signals", signals, shape));
}

py::tuple levels(const Mixture& self, py::ssize_t first_slot, py::ssize_t stop_slot) {
  const own_clocks::Levels found = self.levels(first_slot, stop_slot);
  return py::make_tuple(found.across, found.along, found.size);
}

py::tuple read(const Mixture& self) {
  const Shape shape{self.samples(), self.antennas()};
  py::array_t<Sample> error(shape), senders(shape);
  self.read(error.mutable_data(), senders.mutable_data());
  return py::make_tuple(error, senders);
}

void set_path(Mixture& self, int sender, const Array<Complex>& path) {
  self.set_path(sender, checked("path", path, {self.antennas(), self.sources(sender)}));
}

void send(Mixture& self, int sender, const Array<Complex>& symbols, const Array<bool>& unknown) {
  const py::ssize_t count = symbols.size();
  self.send(sender, checked("symbols", symbols, {count}), checked("unknown", unknown, {count}),
            count);
}

py::tuple sums(Mixture& self, int sender) {
  own_clocks::SymbolSums s;
  self.sums(sender, s);
  return py::make_tuple(as_array(s.matched), as_array(s.energy), as_array(s.means),
                        as_array(s.doubts), as_array(s.slope), as_array(s.curve));
}

py::array_t<float> find(Mixture& self, const Array<Complex>& pilots, py::ssize_t first,
                        py::ssize_t count, const Array<double>& periods) {
  py::array_t<float> scores(Shape{periods.size(), count});
  self.find(values(pilots), first, count, values(periods), scores.mutable_data());
  return scores;
}

py::array_t<float> scan(Mixture& self, int sender, const Array<Complex>& points, py::ssize_t reach,
                        const Array<double>& starts, const Array<double>& periods,
                        py::ssize_t count) {
  py::array_t<float> scores(Shape{starts.size(), count});
  self.scan(sender, values(points), reach, values(starts), values(periods), count,
            scores.mutable_data());
  return scores;
}

// Takes each sender's number, points and prior, and returns each one's LLRs.
py::list decide(Mixture& self,
                const std::vector<std::tuple<int, Array<Complex>, Optional<float>>>& senders,
                double noise_var) {
  std::vector<own_clocks::Searched> searched;
  py::list results;
  for (const auto& [sender, points, prior] : senders) {
    const Shape shape{self.symbols(sender), own_clocks::bits_of(values(points))};
    py::array_t<float> llr(shape);
    results.append(llr);
    searched.push_back(
        {sender, values(points), checked("prior", prior, shape), llr.mutable_data()});
  }
  without_gil([&] { self.decide(searched, noise_var); });
  return results;
}

}  // namespace

void bind_mixture(py::module_& module) {
  py::class_<Mixture>(module, "Mixture")
      .def(py::init<int, int, py::ssize_t, int, int>())
      .def("load", &load)
      .def("levels", &levels)
      .def("discount", &Mixture::discount)
      .def("read", &read)
      .def("fit_motion", [](Mixture& m) { return as_array(m.fit_motion(), m.antennas()); })
      .def("fit_path", [](Mixture& m, int u) { return as_array(m.fit_path(u), m.antennas()); })
      .def("fit_pulse", &Mixture::fit_pulse)
      .def("set_path", &set_path)
      .def("place", &Mixture::place)
      .def("send", &send)
      .def("sums", &sums)
      .def("find", &find)
      .def("scan", &scan)
      .def("decide", &decide);
}

}  // namespace ambc
