// A tag that starts near the beacon's gap: its start and its clock from its training, and then from
// ever more of its data. Its symbols are its training and its data.
#pragma once

#include "receiver/acquire/acquisition.h"

namespace ambc::receiver {

// The searches for a tag, from the cheapest: at its known clock, if it is plain to see; the result
// of that one again, however faint; and at every clock.
enum class Look { kGlance, kKnownClock, kAnyClock };

class BeaconTag {
 public:
  BeaconTag(const Format& format, Workspace& work, std::uint32_t number);

  // As absent, in a new window.
  void begin(std::int64_t frame, const Memory& memory);
  bool present() const { return work_.scene.holds(sender); }
  // How far its training stands out in the residual; 0 if no more than by chance.
  double search(Look look);
  // Whether what the search found can be no echo of another sender's training or data.
  bool is_plain() const;
  // Joins the scene where the search found it.
  void enter();
  // Takes the likeliest start and period on a grid, whatever its data.
  void scan();
  // Going by its packet, or else by its training alone.
  bool stands_out() const;

  Sender sender;

 private:
  const Format& format_;
  Workspace& work_;
  const Values& pilots_;
  const Index searched_;                       // slots of the training
  const double start_level_, presence_level_;  // of its training's score
  const Remembered* known_ = nullptr;
  std::int64_t frame_ = 0;
  double found_start_ = 0, found_period_ = 0, found_score_ = 0;
};

}  // namespace ambc::receiver
