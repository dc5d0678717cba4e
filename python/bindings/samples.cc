#include "ambc/samples.h"

#include "arrays.h"

namespace ambc {
namespace {

// Some samples, given as an array, (samples, antennas), or as ambc.reader.columns.Columns.
struct SampleRun {
  explicit SampleRun(const py::handle& run) {
    if (py::isinstance<py::array>(run)) {
      const auto& all = held.emplace_back(py::reinterpret_borrow<py::object>(run));
      require(all.ndim() == 2, "samples must be (samples, antennas)");
      length = all.shape(0), samples.step = all.shape(1);
      for (py::ssize_t m = 0; m < samples.step; ++m) samples.antennas.push_back(all.data() + m);
    } else {
      held = run.attr("streams").cast<decltype(held)>();
      length = held.empty() ? 0 : held[0].size(), samples.step = 1;
      for (const auto& one : held) samples.antennas.push_back(checked("a stream", one, {length}));
    }
    require(samples.width() > 0, "samples must have an antenna");
  }

  std::vector<Array<std::complex<float>>> held;
  Samples samples;
  py::ssize_t length;
};

// Calls fill(samples, count, rows) for the windows of each run, whose rows go end to end.
template <typename T, typename Fill>
py::array_t<T> of_windows(const py::list& given, py::ssize_t step, py::ssize_t length,
                          const Fill& fill) {
  require(!given.empty() && step > 0 && length > 0, "samples need a step and weights");
  const std::vector<SampleRun> runs(given.begin(), given.end());
  const auto count = [&](const SampleRun& run) {
    return run.length < length ? 0 : (run.length - length) / step + 1;
  };
  Shape shape{0, runs[0].samples.width()};
  for (const SampleRun& run : runs) {
    require(run.samples.width() == shape[1], "the runs differ in their antennas");
    shape[0] += count(run);
  }
  py::array_t<T> rows(shape);
  without_gil([&, to = rows.mutable_data()]() mutable {
    for (const SampleRun& run : runs) {
      fill(run.samples, count(run), to);
      to += count(run) * shape[1];
    }
  });
  return rows;
}

py::array reduce(const py::list& runs, int sps, const Array<double>& given, int threads) {
  const std::vector<double> weights = values(given);
  return of_windows<std::complex<double>>(
      runs, sps, weights.size(), [&](const Samples& samples, py::ssize_t count, auto* to) {
        reduce_samples(samples, count, sps, weights, threads, to);
      });
}

py::array pick(const py::list& runs, int every, int threads) {
  return of_windows<std::complex<float>>(runs, every, 1,
                                         [&](const Samples& samples, py::ssize_t count, auto* to) {
                                           pick_samples(samples, count, every, threads, to);
                                         });
}

void join(const py::handle& columns, py::array_t<std::complex<float>, py::array::c_style> out,
          int threads) {
  const SampleRun run(columns);
  require(out.ndim() == 2 && out.shape(0) == run.length && out.shape(1) == run.samples.width(),
          "out has the wrong shape");
  without_gil(
      [&, to = out.mutable_data()] { pick_samples(run.samples, run.length, 1, threads, to); });
}

py::array products(const Array<std::complex<float>>& x, const Array<std::complex<float>>& y) {
  require(x.ndim() == 2 && x.shape(1) > 0, "x must be (rows, values)");
  checked("y", y, {x.shape(0), x.shape(1)});
  py::array_t<float> sums(Shape{x.shape(0)});
  without_gil([&, to = sums.mutable_data()] {
    row_products(x.data(), y.data(), x.shape(0), x.shape(1), to);
  });
  return sums;
}

}  // namespace

void bind_samples(py::module_& module) {
  module.def("reduce_samples", &reduce, "runs"_a, "sps"_a, "weights"_a, "threads"_a = 1);
  module.def("pick_samples", &pick, "runs"_a, "every"_a, "threads"_a = 1);
  module.def("row_products", &products);
  module.def("join_columns", &join, "columns"_a, "out"_a.noconvert(), "threads"_a = 1);
}

}  // namespace ambc
