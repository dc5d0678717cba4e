#include "ambc/chains.h"

#include "arrays.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;

// The length of the last axis, which counts the chains.
py::ssize_t chains_of(const py::array& signal) {
  require(signal.ndim() > 0 && signal.shape(signal.ndim() - 1) > 0, "a signal has no chain");
  return signal.shape(signal.ndim() - 1);
}

py::array through(const py::array& signal, bool single, const std::vector<Chain>& chains) {
  const auto run_as = [&](auto value) -> py::array {
    const Array<decltype(value)> in(signal);
    py::array_t<decltype(value)> out(Shape(in.shape(), in.shape() + in.ndim()));
    without_gil([&, to = out.mutable_data(), rows = in.size() / chains.size()] {
      through_chains(chains, in.data(), rows, to);
    });
    return out;
  };
  return single ? run_as(std::complex<float>()) : run_as(Complex());
}

py::array mirror(const py::array& z, const py::array& ratios) {
  std::vector<Chain> chains(chains_of(z));
  const Array<Complex> held(ratios);
  const Complex* b = checked("b", held, {chains_of(z)});
  for (Chain& chain : chains) chain.image = *b++;
  return through(z, is_single(z) && is_single(ratios), chains);
}

py::array undo(const py::array& y, const Array<Complex>& ratios, const Optional<Complex>& offsets,
               const Optional<Complex>& third_orders) {
  const Shape shape{chains_of(y)};
  const Complex *b = checked("b", ratios, shape), *dc = checked("dc", offsets, shape),
                *third_order = checked("third_order", third_orders, shape);
  std::vector<Chain> chains;
  for (py::ssize_t i = 0; i < shape[0]; ++i) {
    const double gain = 1 / (1 - std::norm(b[i]));
    chains.push_back({dc ? dc[i] : 0, -gain * b[i], third_order ? -third_order[i] : 0, gain});
  }
  return through(y, false, chains);
}

py::array cube(const py::array& z) {
  return through(z, is_single(z), {Chain{0, 0, /*cubic=*/1, /*gain=*/1, /*linear=*/0}});
}

py::array_t<Complex> sum_products(const py::array& x, const py::array& y, bool conjugate) {
  const py::ssize_t chains = chains_of(x), rows = x.size() / chains;
  py::array_t<Complex> sums(Shape{chains});
  const auto run_as = [&](auto value) {
    const Array<decltype(value)> left(x), right(y.is(x) ? left : y);
    const auto* other = checked("y", right, {x.shape(), x.shape() + x.ndim()});
    without_gil([&, to = sums.mutable_data()] {
      sum_chains(left.data(), other, rows, chains, conjugate, to);
    });
  };
  is_single(x) && is_single(y) ? run_as(std::complex<float>()) : run_as(Complex());
  return sums;
}

}  // namespace

void bind_chains(py::module_& module) {
  module.def("mirror", &mirror);
  module.def("undo_chains", &undo, "y"_a, "b"_a, "dc"_a = py::none(), "third_order"_a = py::none());
  module.def("cube", &cube);
  module.def("sum_chains", &sum_products, "x"_a, "y"_a, "conjugate"_a);
}

}  // namespace ambc
