#include "ambc/lesson.h"

#include "arrays.h"

namespace ambc {
namespace {

// A Lesson, with the arrays that it points into.
class HeldLesson {
  using Single = Array<std::complex<float>>;
  using Double = Array<std::complex<double>>;

 public:
  HeldLesson(Single error, Single senders, Single total, py::ssize_t first, Double sent,
             py::ssize_t margin, const Shape& lags, int threads)
      : held_{error, senders, total, sent}, threads_(threads) {
    require(error.ndim() == 3 && error.size() > 0 && sent.ndim() == 3 && sent.size() > 0,
            "the signals must be (frames, slots, outputs), and sent (frames, slots, antennas)");
    const Shape shape{error.shape(0), error.shape(1), error.shape(2)};
    const py::ssize_t data_len = sent.shape(1) - 2 * margin;
    require(first >= 0 && data_len > 0 && first + data_len <= shape[1] && !lags.empty() &&
                std::all_of(lags.begin(), lags.end(),
                            [&](auto lag) { return std::abs(lag) <= margin; }),
            "the data slots or the lags are out of range");
    in_ = {shape[0],
           shape[1],
           shape[2],
           error.data(),
           checked("senders", senders, shape),
           checked("total", total, shape),
           first,
           data_len,
           sent.shape(2),
           margin,
           checked("sent", sent, {shape[0], sent.shape(1), sent.shape(2)}),
           {lags.begin(), lags.end()}};
  }

  py::tuple sums() const {
    const Shape by_output{in_.near(), in_.outputs};
    Double products(Shape{own_clocks::LessonSums::kProducts, in_.outputs}), cubes(by_output),
        errors(by_output);
    Array<double> near(Shape{in_.near(), in_.near()});
    const own_clocks::LessonSums out{products.mutable_data(), near.mutable_data(),
                                     cubes.mutable_data(), errors.mutable_data()};
    without_gil([&] { sum_lesson(in_, threads_, out); });
    return py::make_tuple(products, near, cubes, errors);
  }

  Double error_without(const Double& linear, const Double& steps, const Double& b) const {
    const auto *taps = checked("linear", linear, {in_.near(), in_.outputs}),
               *bends = checked("steps", steps, {in_.outputs}),
               *images = checked("b", b, {in_.outputs});
    Double error(Shape{in_.frames * (in_.data_len + 2 * in_.margin) - 2 * in_.margin, in_.outputs});
    without_gil(
        [&, to = error.mutable_data()] { take_bend(in_, taps, bends, images, threads_, to); });
    return error;
  }

  static void bind(py::module_& module) {
    py::class_<HeldLesson>(module, "Lesson")
        .def(
            py::init<Single, Single, Single, py::ssize_t, Double, py::ssize_t, const Shape&, int>())
        .def("sums", &HeldLesson::sums)
        .def("error_without", &HeldLesson::error_without);
  }

 private:
  const std::vector<py::array> held_;
  const int threads_;
  own_clocks::Lesson in_;
};

}  // namespace

void bind_lesson(py::module_& module) { HeldLesson::bind(module); }

}  // namespace ambc
