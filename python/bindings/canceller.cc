#include "ambc/canceller.h"

#include "arrays.h"

namespace ambc {
namespace {

Terms checked_terms(const Array<std::complex<double>>& sent, const Array<std::int32_t>& table,
                    py::ssize_t margin) {
  require(sent.ndim() == 2 && margin >= 0 && sent.shape(0) >= 2 * margin,
          "sent must be (slots, streams), with a margin at each end");
  require(table.ndim() == 2 && table.shape(1) * sizeof(std::int32_t) == sizeof(Term),
          "terms has the wrong shape");
  const Terms in{sent.data(),
                 sent.shape(0) - 2 * margin,
                 sent.shape(1),
                 margin,
                 reinterpret_cast<const Term*>(table.data()),
                 table.shape(0)};
  for (const Term* term = in.terms; term < in.terms + in.count; ++term) {
    bool valid = 0 <= term->stream && term->stream < in.streams && 1 <= term->plain &&
                 term->plain <= term->factors && term->factors <= kMostFactors;
    for (const std::int32_t lag : term->lags) valid &= -margin <= lag && lag <= margin;
    if (!valid) throw std::invalid_argument("a term's stream, factors or lags are out of range");
  }
  return in;
}

py::array_t<double> combine(const Array<std::complex<double>>& sent,
                            const Array<std::int32_t>& table, py::ssize_t margin,
                            const Array<double>& taps) {
  const Terms in = checked_terms(sent, table, margin);
  require(taps.ndim() == 2, "taps must be (2 terms, outputs)");
  const py::ssize_t outputs = taps.shape(1);
  const double* from = checked("taps", taps, {2 * in.count, outputs});
  py::array_t<double> out(Shape{in.slots, outputs});
  without_gil([&, to = out.mutable_data()] { combine_terms(in, from, outputs, to); });
  return out;
}

py::array_t<double> correlate(const Array<std::complex<double>>& sent,
                              const Array<std::int32_t>& table, py::ssize_t margin,
                              const Array<double>& error) {
  const Terms in = checked_terms(sent, table, margin);
  require(error.ndim() == 2, "error must be (slots, outputs)");
  const py::ssize_t outputs = error.shape(1);
  const double* from = checked("error", error, {in.slots, outputs});
  py::array_t<double> sums(Shape{2 * in.count, outputs});
  without_gil([&, to = sums.mutable_data()] { correlate_terms(in, from, outputs, to); });
  return sums;
}

}  // namespace

void bind_canceller(py::module_& module) {
  module.def("combine_terms", &combine);
  module.def("correlate_terms", &correlate);
}

}  // namespace ambc
