// Acquisition of tags that send bursts when they please, in a window that slides.
//
// It searches for preambles, finds each burst's clock, and drops those whose pilots do not show. A
// burst that has not ended yet is followed as far as it has come. Each that passes its CRC uncovers
// weaker ones, so its neighbours are due again, and the search is repeated there.
#pragma once

#include <list>

#include "receiver/acquire/acquisition.h"
#include "receiver/acquire/preambles.h"
#include "receiver/fit/sliding_background.h"

namespace ambc::receiver {

class Bursts : public Acquisition {
 public:
  // The arguments must outlive it.
  Bursts(const BurstFormat& format, Workspace& work, SlidingBackground& background);

  // Says that the window moves on by a hop. `news` gets the bursts that leave it undecoded, and
  // until the next call those that pass. `interfered` says that the last window had interference.
  // `effort` is the share of its iterations that the new one may take.
  void slide(Hop& news, bool interfered, double effort);
  // Has the scene attend to the next burst that is due, if there is one. They take turns, the
  // strongest first.
  Progress* attend_next();

  bool find() override;
  void refine(int iteration) override;
  void review() override;

 private:
  struct Tracked {
    std::unique_ptr<Sender> sender;  // whose times count from `first`
    Index first;                     // in the window
    Progress progress;
    std::int64_t turn = 0;  // the last that it had
    int early = 0;          // its turns in this window, while it has not ended
    Index timed = 0;        // the slots that its clock was searched over
    double variance = 1;    // of its symbols, when its neighbours last heard of it
    double power = 0;
    double first_power = 0;  // by its preamble, which data of another format cannot mislead
    double misled = 0;  // a slot's energy of the neighbours that have come out since its last fit
    bool confirmed = false;  // by its pilots
    bool dropped = false;

    double start() const { return first + sender->start; }
    double end() const { return first + sender->edge(sender->symbols); }
  };
  // The starts at which a search has something new to look at.
  struct Unsearched {
    double first = HUGE_VAL, last = -HUGE_VAL;

    void add(double from, double to) { first = std::min(first, from), last = std::max(last, to); }
    explicit operator bool() const { return first <= last; }
  };

  void attend(Tracked& burst);
  bool has_ended(const Tracked& burst) const;
  bool weigh_interference();
  void uncover(const Tracked& burst);
  void search(Unsearched starts, double loading);
  bool is_known(const Timing& timing) const;
  void enter(const Timing& timing);
  void drop(Tracked& burst);
  double tolerated_noise() const;
  void refit(Tracked& burst, bool to_report = false);
  double pilot_score(const Sender& tag) const;
  void pass(Tracked& burst);
  void wake_neighbours(const Tracked& burst);
  Burst report(const Tracked& burst) const;

  const BurstFormat& format_;
  Workspace& work_;
  SlidingBackground& background_;
  const Index span_;  // samples that a sender's rows hold
  Preambles preambles_;
  std::list<Tracked> bursts_;
  std::vector<std::unique_ptr<Sender>> spare_;
  std::int64_t origin_, turn_ = 1;  // the window's first sample, and the turn that is being taken
  Tracked* attended_ = nullptr;
  Index visible_ = 0;  // its slots that lie in the window

  // In this window:
  Hop* news_ = nullptr;
  std::vector<Timing> rejected_;
  Unsearched unsearched_[2];  // for each loading
  int searches_ = 0;
  Index iterations_left_ = 0;
  bool interfered_ = false, are_few_ = false;
};

}  // namespace ambc::receiver
