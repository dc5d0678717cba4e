#include "pass.h"

#include <utility>

namespace ambc {

void Pass::add(py::ssize_t frames, Stage stage, py::tuple arrays) {
  require(stages_.empty() || frames == frames_, "a pass's stages must have the same frames");
  frames_ = frames;
  stages_.push_back(std::move(stage));
  arrays_.push_back(std::move(arrays));
}

bool Pass::run() {
  const auto arrays = std::exchange(arrays_, {});
  const auto stages = std::exchange(stages_, {});
  if (stages.empty()) return false;
  without_gil([&, frames = frames_] { run_pass(stages, frames, threads_); });
  return true;
}

void bind_pass(py::module_& module) {
  py::class_<Pass>(module, "Pass").def(py::init<int>()).def("run", &Pass::run);
}

}  // namespace ambc
