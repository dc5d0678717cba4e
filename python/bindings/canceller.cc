#include "terms.h"

namespace ambc {
namespace {

using Sent = Array<std::complex<double>>;

// `sent` has this many axes, the last two being slots and streams.
Terms checked_terms(const py::array& sent, int axes, const TermTable& table, py::ssize_t margin) {
  require(sent.ndim() == axes && margin >= 0 && sent.shape(axes - 2) / 2 >= margin,
          "sent must end in (slots, streams), with a margin at each end");
  return checked_table(table, sent.shape(axes - 1), margin);
}

py::array_t<double> combine(const Sent& sent, const TermTable& table, py::ssize_t margin,
                            const Array<double>& taps) {
  const Terms terms = checked_terms(sent, 2, table, margin);
  require(taps.ndim() == 2, "taps must be (2 terms, outputs)");
  const py::ssize_t slots = sent.shape(0) - 2 * margin, outputs = taps.shape(1);
  const double* from = checked("taps", taps, {2 * terms.count, outputs});
  py::array_t<double> out(Shape{slots, outputs});
  without_gil([&, to = out.mutable_data()] {
    combine_terms(terms, sent.data(), slots, from, outputs, to);
  });
  return out;
}

py::array_t<std::complex<float>> subtract(const Array<std::complex<double>>& rx,
                                          const Array<std::complex<float>>& sent, float scale,
                                          const TermTable& table, py::ssize_t margin,
                                          const Array<double>& taps) {
  const Terms terms = checked_terms(sent, 3, table, margin);
  require(rx.ndim() == 3, "rx must be (frames, slots, antennas)");
  const SentFrames in{sent.data(), sent.shape(0), sent.shape(1) - 2 * margin, scale};
  const Shape shape{in.frames, in.slots, rx.shape(2)};
  const auto* from = reinterpret_cast<const double*>(checked("rx", rx, shape));
  const double* weights = checked("taps", taps, {2 * terms.count + 1, 2 * shape[2]});
  py::array_t<std::complex<float>> out(shape);
  without_gil([&, to = reinterpret_cast<float*>(out.mutable_data())] {
    subtract_terms(terms, in, weights, 2 * shape[2], from, to);
  });
  return out;
}

py::array_t<double> correlate(const Sent& sent, const TermTable& table, py::ssize_t margin,
                              const Array<double>& error) {
  const Terms terms = checked_terms(sent, 2, table, margin);
  require(error.ndim() == 2, "error must be (slots, outputs)");
  const py::ssize_t slots = sent.shape(0) - 2 * margin, outputs = error.shape(1);
  const double* from = checked("error", error, {slots, outputs});
  py::array_t<double> sums(Shape{2 * terms.count, outputs});
  without_gil([&, to = sums.mutable_data()] {
    correlate_terms(terms, sent.data(), slots, from, outputs, to);
  });
  return sums;
}

py::array_t<double> square(const Sent& sent, const TermTable& table, py::ssize_t margin,
                           const Array<bool>& used) {
  const Terms terms = checked_terms(sent, 2, table, margin);
  const py::ssize_t slots = sent.shape(0) - 2 * margin, size = 2 * terms.count + 1;
  const bool* mask = checked("used", used, {slots});
  py::array_t<double> gram(Shape{size, size});
  without_gil([&, to = gram.mutable_data()] { square_terms(terms, sent.data(), slots, mask, to); });
  return gram;
}

}  // namespace

Terms checked_table(const TermTable& table, py::ssize_t streams, py::ssize_t margin) {
  require(table.ndim() == 2 && table.shape(1) * sizeof(std::int32_t) == sizeof(Term),
          "terms has the wrong shape");
  const Terms in{reinterpret_cast<const Term*>(table.data()), table.shape(0), streams, margin};
  for (const Term* term = in.terms; term < in.terms + in.count; ++term) {
    bool valid = 0 <= term->stream && term->stream < in.streams && 1 <= term->plain &&
                 term->plain <= term->factors && term->factors <= kMostFactors;
    for (const std::int32_t lag : term->lags) valid &= -margin <= lag && lag <= margin;
    if (!valid) throw std::invalid_argument("a term's stream, factors or lags are out of range");
  }
  return in;
}

void bind_canceller(py::module_& module) {
  module.def("combine_terms", &combine);
  module.def("subtract_terms", &subtract);
  module.def("correlate_terms", &correlate);
  module.def("square_terms", &square);
}

}  // namespace ambc
