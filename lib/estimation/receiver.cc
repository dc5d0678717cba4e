#include "ambc/receiver.h"

#include "common/threads.h"
#include "estimation/frame.h"

namespace ambc {

SlotReceiver::SlotReceiver(Format format) : plan_(std::make_unique<Plan>(std::move(format))) {}
SlotReceiver::~SlotReceiver() = default;

int SlotReceiver::antennas() const { return plan_->layout.antennas; }
int SlotReceiver::tags() const { return plan_->layout.tags; }
int SlotReceiver::data_len() const { return plan_->layout.data_len; }
int SlotReceiver::frame_len() const { return plan_->layout.training_len + data_len(); }
int SlotReceiver::columns() const { return plan_->layout.columns; }
int SlotReceiver::bits_per_slot() const {
  return plan_->layout.lu_bits + tags() * plan_->layout.tag_bits;
}

template <typename Real>
void SlotReceiver::run(const Settings& settings, const Inputs<Real>& in, const Outputs& out) const {
  share_jobs(in.frames, settings.threads, [&](Jobs& frames) {
    std::optional<FrameSolver> solver;
    for (std::size_t frame; frames.take(frame);) {
      if (!solver) solver.emplace(*plan_, settings);
      if (solver->run(in, out, frame) == Fault::kNotFinite) solver.reset();
    }
  });
}

template void SlotReceiver::run(const Settings&, const Inputs<float>&, const Outputs&) const;
template void SlotReceiver::run(const Settings&, const Inputs<double>&, const Outputs&) const;

}  // namespace ambc
