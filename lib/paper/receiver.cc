#include "ambc/paper.h"
#include "common/threads.h"
#include "paper/frame.h"

namespace ambc {

// Solvers that earlier calls have left. From a live radio or in a pass a call has few frames, and
// making a solver takes as long as one or two. There is no lock, which a fork could find taken.
class SlotReceiver::Spares {
 public:
  ~Spares() {
    for (auto& place : places_) delete place.load();
  }

  // Null if there is none.
  std::unique_ptr<FrameSolver> take(const Settings& settings) {
    for (auto& place : places_) {
      std::unique_ptr<FrameSolver> solver(place.exchange(nullptr));
      if (solver && solver->serves(settings)) return solver;
      if (solver) delete place.exchange(solver.release());
    }
    return nullptr;
  }

  // If all places are taken, one of the others goes.
  void leave(std::unique_ptr<FrameSolver> solver) {
    for (auto& place : places_) {
      if (solver) solver.reset(place.exchange(solver.release()));
    }
  }

 private:
  std::atomic<FrameSolver*> places_[16] = {};
};

SlotReceiver::SlotReceiver(Format format)
    : plan_(std::make_unique<Plan>(std::move(format))), spares_(std::make_shared<Spares>()) {}
SlotReceiver::~SlotReceiver() = default;

int SlotReceiver::antennas() const { return plan_->layout.antennas; }
int SlotReceiver::tags() const { return plan_->layout.tags; }
int SlotReceiver::data_len() const { return plan_->layout.data_len; }
int SlotReceiver::frame_len() const { return plan_->layout.training_len + data_len(); }
int SlotReceiver::columns() const { return plan_->layout.columns; }
int SlotReceiver::bits_per_slot() const {
  return plan_->layout.lu_bits + tags() * plan_->layout.tag_bits;
}

std::shared_ptr<SlotReceiver::Spares> SlotReceiver::spares() const {
  // Beyond these sizes a solver holds megabytes, which are not kept from one batch to the next.
  const bool small = data_len() <= 2048 && columns() <= 128 && bits_per_slot() <= 10;
  return small ? spares_ : std::make_shared<Spares>();
}

template <typename Real>
void SlotReceiver::run(const Settings& settings, const Inputs<Real>& in, const Outputs& out,
                       std::size_t first, Spares& spares) const {
  share_jobs(in.frames - first, settings.threads, [&](Jobs& frames) {
    std::unique_ptr<FrameSolver> solver = spares.take(settings);
    for (std::size_t frame; frames.take(frame);) {
      if (!solver) solver = std::make_unique<FrameSolver>(*plan_, settings);
      if (solver->run(in, out, first + frame) == Fault::kNotFinite) solver.reset();
    }
    spares.leave(std::move(solver));
  });
}

template void SlotReceiver::run(const Settings&, const Inputs<float>&, const Outputs&, std::size_t,
                                Spares&) const;
template void SlotReceiver::run(const Settings&, const Inputs<double>&, const Outputs&, std::size_t,
                                Spares&) const;

}  // namespace ambc
