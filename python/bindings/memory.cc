#include "ambc/memory.h"

#include "arrays.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;

std::unique_ptr<ChannelMemory> make_memory(
    const std::vector<std::tuple<py::ssize_t, double, int, int>>& described) {
  std::vector<MemoryPart> parts;
  for (const auto& [size, unknowns, lu, tag] : described)
    parts.push_back({size, unknowns, lu, tag});
  return std::make_unique<ChannelMemory>(parts);
}

py::array_t<Complex> run_memory(ChannelMemory& memory, const Array<Complex>& values,
                                const Array<double>& bounds) {
  require(values.ndim() == 2, "values must have a row for each frame");
  const Shape shape{values.shape(0), memory.values()};
  const Complex* own = checked("values", values, shape);
  const double* errors = checked("bounds", bounds, {shape[0], memory.parts()});
  py::array_t<Complex> tracked(shape);
  Complex* to = tracked.mutable_data();
  without_gil([&] { memory.run(shape[0], own, errors, to); });
  return tracked;
}

}  // namespace

void bind_memory(py::module_& module) {
  py::class_<ChannelMemory>(module, "ChannelMemory")
      .def(py::init(&make_memory))
      .def("run", &run_memory);
}

}  // namespace ambc
