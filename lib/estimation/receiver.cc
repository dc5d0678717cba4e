#include "ambc/receiver.h"

#include <atomic>
#include <future>

#include "estimation/frame.h"

namespace ambc {

Receiver::Receiver(Format format) : plan_(std::make_unique<Plan>(std::move(format))) {}
Receiver::~Receiver() = default;

int Receiver::antennas() const { return plan_->layout.antennas; }
int Receiver::tags() const { return plan_->layout.tags; }
int Receiver::data_len() const { return plan_->layout.data_len; }
int Receiver::frame_len() const { return plan_->layout.training_len + data_len(); }
int Receiver::columns() const { return plan_->layout.columns; }
int Receiver::bits_per_slot() const {
  return plan_->layout.lu_bits + tags() * plan_->layout.tag_bits;
}

template <typename Real>
void Receiver::run(const Settings& settings, const Inputs<Real>& in, const Outputs& out) const {
  std::atomic<std::size_t> next{0};
  const auto work = [&] {
    std::optional<FrameSolver> solver;
    for (std::size_t frame = next++; frame < in.frames; frame = next++) {
      if (!solver) solver.emplace(*plan_, settings);
      if (solver->run(in, out, frame) == Fault::kNotFinite) solver.reset();
    }
  };
  std::vector<std::future<void>> helpers;
  for (std::size_t i = 1; i < std::min<std::size_t>(std::max(settings.threads, 1), in.frames);
       ++i) {
    helpers.push_back(std::async(std::launch::async, work));
  }
  work();
  for (auto& helper : helpers) helper.get();
}

template void Receiver::run(const Settings&, const Inputs<float>&, const Outputs&) const;
template void Receiver::run(const Settings&, const Inputs<double>&, const Outputs&) const;

}  // namespace ambc
