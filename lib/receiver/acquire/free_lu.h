// An LU on its own clock: found by its training at any time and carrier, and then followed.
//
// A window holds the end of one of its frames and the start of the next, so its symbols here are
// those of two frames, of which the second begins within the AP's frame.
#pragma once

#include "receiver/acquire/acquisition.h"

namespace ambc::receiver {

class FreeLu {
 public:
  FreeLu(const Format& format, Workspace& work);

  // As absent, in a new window.
  void begin(std::int64_t frame, const Memory& memory);
  bool present() const { return work_.scene.holds(sender); }
  // Joins the scene where it is expected, if that is `trusted`, or else where it is found. Returns
  // whether it has.
  bool look(bool trusted);
  // Whether its training shows it.
  bool trained() const;
  // That, or else it is finishing a frame that had one.
  bool stands_out() const;

  Sender sender;
  bool is_new = false;        // whether a search found it
  Index first = 0, stop = 0;  // the symbols in which it is on the air

 private:
  void enter(double start, double period, double carrier, Index first, Index stop);
  void recall();
  bool search();
  void send_span(Index first, Index stop);
  void fit_path();
  float gain(Sample matched, Index symbol) const;
  void scan(Index training_start);
  void trim();

  const Format& format_;
  Workspace& work_;
  const Values& pilots_;
  const double levels_[2];  // of its training's score: where it was expected, and anywhere
  const Remembered* known_ = nullptr;
  std::int64_t frame_ = 0;
};

}  // namespace ambc::receiver
