// Calls that are put off, so that one call of the kernel does them all.
#pragma once

#include <variant>

#include "ambc/pass.h"
#include "arrays.h"

namespace ambc {

class Pass {
 public:
  explicit Pass(int threads) : threads_(threads) {}

  // `arrays` holds all that the stage reads and writes.
  void add(py::ssize_t frames, Stage stage, py::tuple arrays);
  // Runs the stages that wait. Returns whether there were any.
  bool run();

 private:
  const int threads_;
  py::ssize_t frames_ = 0;
  std::vector<py::tuple> arrays_;  // they outlive the stages
  std::vector<Stage> stages_;
};

// Who does a call's work: so many threads at once, or a pass later.
using Crew = std::variant<int, Pass*>;

// Null unless the work is to wait.
inline Pass* pass_of(const Crew& crew) {
  return std::holds_alternative<int>(crew) ? nullptr : std::get<Pass*>(crew);
}

// The next two take an input that an earlier stage may have still to write. If it must be copied,
// the stages so far run first.
template <typename T>
Array<T> array_for(const Crew& crew, const py::array& given) {
  if (pass_of(crew) && !py::isinstance<Array<T>>(given)) pass_of(crew)->run();
  return Array<T>(given);
}

template <typename T>
Rows<T> rows_for(const Crew& crew, const py::array& given, int axes, int contiguous) {
  if (pass_of(crew) && !Rows<T>::usable(given, axes, contiguous)) pass_of(crew)->run();
  return Rows<T>(given, axes, contiguous);
}

// Has work(first, count, threads) called for all the frames. It may hold no Python object.
template <typename Work, typename... Arrays>
void hand_to(const Crew& crew, py::ssize_t frames, const Work& work, const Arrays&... arrays) {
  if (const int* threads = std::get_if<int>(&crew))
    return without_gil([&] { work(0, frames, *threads); });
  require(pass_of(crew), "threads must be a number or a Pass");
  const auto stage = [work](std::ptrdiff_t first, std::ptrdiff_t count) { work(first, count, 1); };
  pass_of(crew)->add(frames, stage, py::make_tuple(arrays...));
}

}  // namespace ambc
