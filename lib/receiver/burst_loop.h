// The receiver's loop on a window that slides: acquire, detect, decode and refit.
//
// A burst covers only a part of the window, so the scene attends to one at a time, while the others
// stay subtracted as they are expected. One that has not ended yet is followed as far as it has
// come. Each that passes its CRC uncovers weaker ones, so its neighbours are tried again, and the
// search is repeated.
#pragma once

#include <list>

#include "receiver/acquire/acquisition.h"
#include "receiver/acquire/preambles.h"
#include "receiver/fit/narrowband.h"
#include "receiver/fit/splines.h"
#include "receiver/packets.h"

namespace ambc::receiver {

class BurstLoop {
 public:
  // The arguments must outlive it.
  BurstLoop(const BurstFormat& format, Workspace& work, Splines& motion, Narrowband& narrowband);

  // Says that the window has moved on by a hop. Adds the bursts that leave it undecoded to `hop`.
  void slide(Hop& hop);
  // Decodes the window, and adds the bursts that pass.
  void run(Hop& hop);
  // Refits the motion and what lies in a narrow band.
  void fit_background();
  // Measures the noise and the interference. Tags that are not found yet would pass for `bursts` of
  // it, and be hidden from the search.
  void fit_metric(bool bursts);

 private:
  struct Tracked {
    std::unique_ptr<Sender> sender;  // whose times count from `first`
    Index first;                     // in the window
    Index timed = 0;                 // the slots that its clock was searched over
    int steps = 0;
    int patience = 0;  // the steps that it may take without progress
    double least_variance = 1;
    double power = 0;
    double first_power = 0;  // by its preamble, which data of another format cannot mislead
    bool confirmed = false;  // by its pilots

    double start() const { return first + sender->start; }
    double end() const { return first + sender->edge(sender->symbols); }
  };

  Index attend(Tracked& burst);
  void weigh_bursts();
  void gain(const Tracked& burst);
  void search(Index first, double loading);
  bool is_known(const Timing& timing) const;
  void enter(const Timing& timing);
  bool sweep(Hop& hop);
  // Returns whether the burst stays.
  bool step(Tracked& burst, Hop& hop);
  void refit(Tracked& burst);
  void measure(Tracked& burst);
  double pilot_score(const Sender& tag, Index visible) const;
  bool passed(Tracked& burst, Hop& hop);
  void wake_neighbours(const Tracked& burst);
  Burst report(const Tracked& burst) const;

  const BurstFormat& format_;
  Workspace& work_;
  Splines& motion_;
  Narrowband& narrowband_;
  const Index span_;  // samples that a sender's rows hold
  const std::vector<Index> data_;
  const PacketCode code_;
  Packets packets_;
  Preambles preambles_;
  std::list<Tracked> bursts_;
  std::vector<std::unique_ptr<Sender>> spare_;
  std::vector<Timing> rejected_;  // in this window
  std::int64_t origin_;           // the window's first sample
  Index steps_left_ = 0;
  bool gained_ = false;        // since the background was fitted
  double unsearched_[2] = {};  // from where each of the two searches has something new to look at
};

}  // namespace ambc::receiver
