// The LU in one window: found by its training at any time and carrier, and then followed.
//
// A window holds the end of one of its frames and the start of the next, so its symbols here are
// those of two frames, of which the second begins within the AP's frame.
#pragma once

#include "own_clocks/sender.h"

namespace ambc::own_clocks {

class Lu : public Sender {
 public:
  Lu(const Format& format, Mixture& mixture);

  // Joins the mixture where it is expected, if that is `trusted`, or else where it is found.
  bool look(double noise_var, bool trusted);
  void refit() override;
  // Whether its training shows it, or else it is finishing a frame that had one.
  bool stands_out(double noise_var) const override;
  Heard heard(double noise_var) const;

  bool is_new = false;  // whether a search found it

 private:
  Values recall();
  bool search();
  void send_span(Index first, Index stop);
  float gain(Sample matched, Index symbol) const;
  void scan(Index first);
  void retune(double offset, double pivot);
  void trim();
  bool trained(double noise_var) const { return training_score(noise_var) > levels_[is_new]; }

  const double levels_[2];      // of its training's score: where it was expected, and anywhere
  Index first_ = 0, stop_ = 0;  // the symbols in which it is on the air
};

}  // namespace ambc::own_clocks
