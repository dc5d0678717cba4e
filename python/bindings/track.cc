#include "ambc/track.h"

#include "arrays.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;

using Described = std::vector<std::tuple<py::ssize_t, double, int, int>>;

std::vector<MemoryPart> memory_parts(const Described& described) {
  std::vector<MemoryPart> parts;
  for (const auto& [size, unknowns, lu, tag] : described)
    parts.push_back({size, unknowns, lu, tag});
  return parts;
}

std::unique_ptr<ChannelMemory> make_memory(const Described& parts) {
  return std::make_unique<ChannelMemory>(memory_parts(parts));
}

std::unique_ptr<ChannelTrack> make_track(int antennas, int tags, bool structured,
                                         const Described& parts, const Array<std::ptrdiff_t>& order,
                                         const Array<double>& signs, const Array<double>& bounds,
                                         const Array<double>& free_bounds) {
  return std::make_unique<ChannelTrack>(TrackLayout{antennas, tags, structured, memory_parts(parts),
                                                    values(order), values(signs), values(bounds),
                                                    values(free_bounds)});
}

// Returns theta, the image ratios or None, the change and the SNRs.
py::tuple run_track(ChannelTrack& track, const Array<Complex>& theta,
                    const Optional<Complex>& images, const Array<double>& noise_var,
                    const Array<double>& tx_scale, const Optional<double>& fallback,
                    const Optional<bool>& present, const Array<std::uint8_t>& fault) {
  const TrackLayout& layout = track.layout();
  require(images.has_value() == layout.structured, "images come with the structure alone");
  const py::ssize_t frames = fault.size(), columns = layout.order.size() / layout.antennas;
  const Shape matrices{frames, layout.antennas, columns}, ratios{frames, layout.images()};
  const Shape each{frames}, senders{frames, 1 + layout.tags};
  const Estimates in{checked("theta", theta, matrices),     checked("images", images, ratios),
                     checked("noise_var", noise_var, each), checked("tx_scale", tx_scale, each),
                     checked("fallback", fallback, each),   checked("present", present, senders),
                     checked("fault", fault, each)};
  py::array_t<Complex> new_theta(matrices), new_images(ratios);
  py::array_t<double> change(each), snr(senders);
  const Tracked out{new_theta.mutable_data(), new_images.mutable_data(), change.mutable_data(),
                    snr.mutable_data()};
  without_gil([&] { track.run(frames, in, out); });
  return py::make_tuple(new_theta, images ? py::object(new_images) : py::none(), change, snr);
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

void bind_track(py::module_& module) {
  py::class_<ChannelMemory>(module, "ChannelMemory")
      .def(py::init(&make_memory))
      .def("run", &run_memory);
  py::class_<ChannelTrack>(module, "ChannelTrack")
      .def(py::init(&make_track), "antennas"_a, "tags"_a, "structured"_a, "parts"_a, "order"_a,
           "signs"_a, "bounds"_a, "free_bounds"_a)
      .def("run", &run_track);
}

}  // namespace ambc
