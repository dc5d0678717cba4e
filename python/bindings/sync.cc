#include "ambc/sync.h"

#include "pass.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;

// Complex arrays cross into the front end's loops as pairs of reals.
template <typename T>
const T* reals(const Array<std::complex<T>>& array) {
  return reinterpret_cast<const T*>(array.data());
}

template <typename Real>
py::array_t<double> inner_as(const py::array& first, const py::array& second) {
  using Value = std::complex<Real>;
  const Rows<Value> x(first, 3, 2), y(second, 3, 2);
  require(x.shape() == y.shape(), "x and y differ in shape");
  const Shape shape = x.shape();
  py::array_t<double> sums(Shape{shape[0]});
  without_gil([&, to = sums.mutable_data(), x_step = x.step(0), y_step = y.step(0)] {
    for (py::ssize_t frame = 0; frame < shape[0]; ++frame) {
      to[frame] = inner_product(reinterpret_cast<const Real*>(x.data + frame * x_step),
                                reinterpret_cast<const Real*>(y.data + frame * y_step),
                                2 * shape[1] * shape[2]);
    }
  });
  return sums;
}

py::array_t<double> inner(const py::array& x, const py::array& y) {
  return is_single(x) && is_single(y) ? inner_as<float>(x, y) : inner_as<double>(x, y);
}

void look_up(const Array<std::complex<float>>& points, const py::array& given,
             py::array_t<std::complex<float>, py::array::c_style> out) {
  const Rows<std::uint8_t> labels(given, 1, 0);
  require(out.size() == given.size(), "out has the wrong shape");
  without_gil([&, table = values(points), count = out.size(), to = out.mutable_data()] {
    look_up_points(table, labels.data, labels.step(0), count, to);
  });
}

py::array_t<double> probe(const py::array& given, const Array<double>& rows, const Shape& ends,
                          const Crew& crew) {
  const auto rx = array_for<std::complex<float>>(crew, given);
  require(rx.ndim() == 3 && rows.ndim() == 2 && rows.shape(1) <= rx.shape(1),
          "rx must be (frames, slots, antennas), and begin with the rows' slots");
  require(!ends.empty() && std::is_sorted(ends.begin(), ends.end()) && ends[0] >= 0 &&
              ends.back() == rows.shape(0),
          "the groups must end in order, and with the rows");
  const Probe in{rows.data(), rows.shape(1), {ends.begin(), ends.end()}};
  const py::ssize_t frames = rx.shape(0), width = 2 * rx.shape(2), step = rx.shape(1) * width;
  const py::ssize_t each = ends.size() + 1;
  py::array_t<double> energies(Shape{frames, each});
  const auto work = [=, from = reals(rx), to = energies.mutable_data()](
                        py::ssize_t first, py::ssize_t count, int threads) {
    probe_trainings(in, from + first * step, count, step, width, threads, to + first * each);
  };
  hand_to(crew, frames, work, rx, rows, energies);
  return energies;
}

py::array_t<double> match(const Array<std::complex<float>>& sent, py::ssize_t step,
                          const Array<Complex>& pilots) {
  require(sent.ndim() == 2 && pilots.ndim() == 2 && sent.shape(1) == pilots.shape(1) &&
              pilots.size() > 0 && step > 0,
          "sent and pilots must be (slots, antennas), with a step");
  const py::ssize_t spare = sent.shape(0) - pilots.shape(0);
  const py::ssize_t frames = spare < 0 ? 0 : spare / step + 1;
  const Trainings in{frames, step, pilots.shape(0), pilots.shape(1), reals(sent), pilots.data()};
  py::array_t<double> matches(Shape{frames});
  double* to = matches.mutable_data();
  without_gil([&] { match_trainings(in, to); });
  return matches;
}

// `decoded` holds theta, tx_scale, rx, tx, and the LU's and the tags' labels.
py::array_t<double> fit(const std::array<py::array, 6>& decoded, const Array<Complex>& lu_points,
                        const Array<Complex>& tag_points, double lu_offset, py::ssize_t step,
                        const Crew& crew) {
  const auto theta = array_for<Complex>(crew, decoded[0]);
  const auto tx_scale = array_for<double>(crew, decoded[1]);
  const auto rx = array_for<std::complex<float>>(crew, decoded[2]);
  const auto tx = array_for<std::complex<float>>(crew, decoded[3]);
  const auto lu = rows_for<std::uint8_t>(crew, decoded[4], 2, 0);
  const auto labels = rows_for<std::uint8_t>(crew, decoded[5], 3, 1);
  const py::ssize_t frames = lu.shape()[0], data_len = lu.shape()[1], tags = labels.shape()[2];
  require(theta.ndim() == 3 && rx.ndim() == 3 && tags > 0 &&
              labels.shape() == Shape{frames, data_len, tags},
          "theta, rx and the labels must have a row for each frame");
  require(step > 0 && data_len > 0 && data_len <= rx.shape(1), "the data must lie in the frame");
  for (py::ssize_t size : {lu_points.size(), tag_points.size()})
    require(size > 0 && !(size & (size - 1)), "a constellation has an unsupported size");
  const py::ssize_t antennas = rx.shape(2), terms = theta.shape(2) / (2 * antennas + 2);
  require(terms == 1 + tags || terms == 1 + 2 * tags, "theta does not suit the tags");
  const FitShape shape{rx.shape(1), data_len, antennas,         tags,
                       terms,       step,     lu_points.size(), tag_points.size()};
  const Shape slots{frames, shape.frame_len, antennas};
  const FitInputs in{checked("theta", theta, {frames, antennas, terms * (2 * antennas + 2)}),
                     checked("tx_scale", tx_scale, {frames}),
                     reinterpret_cast<const float*>(checked("rx", rx, slots)),
                     reinterpret_cast<const float*>(checked("tx", tx, slots)),
                     {lu.data, lu.step(0), lu.step(1)},
                     {labels.data, labels.step(0), labels.step(1)},
                     lu_points.data(),
                     tag_points.data(),
                     lu_offset};
  py::array_t<double> sums(Shape{frames, kFitSums});
  const auto work = [=, to = sums.mutable_data()](py::ssize_t first, py::ssize_t count,
                                                  int threads) {
    sum_fit(shape, in, first, count, threads, to);
  };
  hand_to(crew, frames, work, theta, tx_scale, rx, tx, lu.array(), labels.array(), lu_points,
          tag_points, sums);
  return sums;
}

}  // namespace

void bind_sync(py::module_& module) {
  module.def("inner_products", &inner);
  module.def("look_up_points", &look_up, "points"_a, "labels"_a, "out"_a.noconvert());
  module.def("probe_trainings", &probe);
  module.def("match_trainings", &match);
  module.def("sum_fit", &fit);
}

}  // namespace ambc
