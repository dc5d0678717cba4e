#include "pass.h"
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
                            const Array<double>& taps, int threads) {
  const Terms terms = checked_terms(sent, 2, table, margin);
  require(taps.ndim() == 2, "taps must be (2 terms, outputs)");
  const py::ssize_t slots = sent.shape(0) - 2 * margin, outputs = taps.shape(1);
  const double* from = checked("taps", taps, {2 * terms.count, outputs});
  py::array_t<double> out(Shape{slots, outputs});
  without_gil([&, to = out.mutable_data()] {
    combine_terms(terms, sent.data(), slots, from, outputs, threads, to);
  });
  return out;
}

py::array subtract(const Array<std::complex<double>>& rx, const Array<std::complex<float>>& sent,
                   double scale, const TermTable& table, py::ssize_t margin,
                   const Array<double>& taps, const Crew& crew) {
  const Terms terms = checked_terms(sent, 3, table, margin);
  require(rx.ndim() == 3, "rx must be (frames, slots, antennas)");
  const SentFrames all{sent.data(), sent.shape(0), sent.shape(1) - 2 * margin, scale};
  const Shape shape{all.frames, all.slots, rx.shape(2)};
  const py::ssize_t outputs = 2 * shape[2];
  const auto* from = reinterpret_cast<const double*>(checked("rx", rx, shape));
  const double* weights = checked("taps", taps, {2 * terms.count + 1, outputs});
  py::array_t<std::complex<float>> out(shape);
  float* to = reinterpret_cast<float*>(out.mutable_data());
  const auto work = [=](py::ssize_t first, py::ssize_t count, int threads) {
    const py::ssize_t at = first * all.slots * outputs;
    subtract_terms(terms, all.some(terms, first, count), weights, outputs, from + at, threads,
                   to + at);
  };
  hand_to(crew, all.frames, work, rx, sent, table, taps, out);
  return out;
}

py::array_t<double> correlate(const Sent& sent, const TermTable& table, py::ssize_t margin,
                              const Array<double>& error, int threads, bool exact) {
  const Terms terms = checked_terms(sent, 2, table, margin);
  require(error.ndim() == 2, "error must be (slots, outputs)");
  const py::ssize_t slots = sent.shape(0) - 2 * margin, outputs = error.shape(1);
  const double* from = checked("error", error, {slots, outputs});
  py::array_t<double> sums(Shape{2 * terms.count, outputs});
  without_gil([&, to = sums.mutable_data()] {
    correlate_terms(terms, sent.data(), slots, from, outputs, threads, exact, to);
  });
  return sums;
}

py::array_t<double> square(const Sent& sent, const TermTable& table, py::ssize_t margin,
                           const Array<bool>& used, int threads) {
  const Terms terms = checked_terms(sent, 2, table, margin);
  const py::ssize_t slots = sent.shape(0) - 2 * margin, size = 2 * terms.count + 1;
  const bool* mask = checked("used", used, {slots});
  py::array_t<double> gram(Shape{size, size});
  without_gil([&, to = gram.mutable_data()] {
    square_terms(terms, sent.data(), slots, mask, threads, to);
  });
  return gram;
}

py::array streams(const Array<std::complex<float>>& tx, const Array<float>& taps) {
  require(tx.ndim() == 2 && taps.ndim() == 2 && 0 < taps.shape(1) && taps.shape(1) <= tx.shape(0),
          "tx must be (samples, transmitters), and no shorter than the (filters, taps)");
  const py::ssize_t count = tx.shape(0) - taps.shape(1) + 1;
  py::array_t<std::complex<float>> out(Shape{count, tx.shape(1) * (1 + taps.shape(0))});
  without_gil([&, to = out.mutable_data()] {
    filter_streams(tx.data(), count, tx.shape(1), {taps.data(), taps.shape(0), taps.shape(1)}, to);
  });
  return out;
}

py::array_t<double> nearest(const Array<double>& gram, const Array<bool>& kept,
                            const Array<double>& taps) {
  require(taps.ndim() == 2, "taps must be (rows, outputs)");
  const py::ssize_t size = taps.shape(0), outputs = taps.shape(1);
  const double* products = checked("gram", gram, {size, size});
  const bool* mask = checked("kept", kept, {size});
  py::array_t<double> near(Shape{size, outputs});
  without_gil([&, to = near.mutable_data()] {
    nearest_taps(products, mask, size, taps.data(), outputs, to);
  });
  return near;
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
  module.def("nearest_taps", &nearest);
  module.def("filter_streams", &streams);
  module.def("combine_terms", &combine, "sent"_a, "terms"_a, "margin"_a, "taps"_a, "threads"_a = 1);
  module.def("subtract_terms", &subtract, "rx"_a, "sent"_a, "scale"_a, "terms"_a, "margin"_a,
             "taps"_a, "threads"_a = 1);
  module.def("correlate_terms", &correlate, "sent"_a, "terms"_a, "margin"_a, "error"_a,
             "threads"_a = 1, "exact"_a = true);
  module.def("square_terms", &square, "sent"_a, "terms"_a, "margin"_a, "used"_a, "threads"_a = 1);
}

}  // namespace ambc
