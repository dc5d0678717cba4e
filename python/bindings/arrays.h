// What the bindings share. They check shapes, release the GIL, and do nothing else.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

namespace py = pybind11;
using namespace py::literals;

namespace ambc {

// An argument of this type is copied if it is strided, misaligned or of another precision.
template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast |
                                 py::detail::npy_api::NPY_ARRAY_ALIGNED_>;
template <typename T>
using Optional = std::optional<Array<T>>;
using Shape = std::vector<py::ssize_t>;

template <typename Job>
void without_gil(Job&& job) {
  py::gil_scoped_release release;
  job();
}

inline bool is_single(const py::array& array) {
  return py::isinstance<py::array_t<std::complex<float>>>(array);
}

inline void require(bool condition, const std::string& message) {
  if (!condition) throw std::invalid_argument(message);
}

template <typename T>
const T* checked(const char* name, const Array<T>& array, const Shape& shape) {
  require(Shape(array.shape(), array.shape() + array.ndim()) == shape,
          std::string(name) + " has the wrong shape");
  return array.data();
}

template <typename T>
const T* checked(const char* name, const Optional<T>& array, const Shape& shape) {
  return array ? checked(name, *array, shape) : nullptr;
}

// An array whose last axes are contiguous, such as a slice of a larger one. Any other is copied.
template <typename T>
class Rows {
 public:
  Rows(const py::array& given, int axes, int contiguous) : array_(given) {
    const bool as_it_is = usable(given, axes, contiguous);
    if (!as_it_is) array_ = Array<T>(given);
    steps_.resize(axes);
    for (py::ssize_t axis = axes - 1, size = 1; axis >= 0; size *= given.shape(axis--))
      steps_[axis] = as_it_is ? given.strides(axis) / py::ssize_t{sizeof(T)} : size;
    data = static_cast<const T*>(array_.data());
  }

  // Whether it needs no copy.
  static bool usable(const py::array& given, int axes, int contiguous) {
    require(given.ndim() == axes, "an array has the wrong shape");
    bool fits = py::isinstance<py::array_t<T>>(given) &&
                given.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_;
    for (py::ssize_t axis = axes - 1, least = sizeof(T); axis >= 0; --axis) {
      const py::ssize_t stride = given.strides(axis);
      fits &= axis >= axes - contiguous ? stride == least : stride >= least;
      fits &= stride % py::ssize_t{sizeof(T)} == 0;
      least = stride * given.shape(axis);
    }
    return fits;
  }

  Shape shape() const { return {array_.shape(), array_.shape() + array_.ndim()}; }
  // In values.
  py::ssize_t step(int axis) const { return steps_[axis]; }

  const py::array& array() const { return array_; }

  const T* data;

 private:
  py::array array_;
  Shape steps_;
};

template <typename T>
std::vector<T> values(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

template <typename T>
T* add_output(py::dict& results, const char* name, const Shape& shape) {
  py::array_t<T> array(shape);
  results[name] = array;
  return array.mutable_data();
}

}  // namespace ambc
