// Takes out another transmitter that covers only a part of the AP's band, such as a chirp.
//
// Weighing it down by its direction would cost an antenna. Here it costs that antenna only within
// its own band: the residual along its direction is filtered to that band, and subtracted
// (frequency excision; L. B. Milstein, 1988). The senders' share of that band goes with it, and
// comes back with the next refit once they are subtracted.
#pragma once

#include "receiver/scene.h"

namespace ambc::receiver {

class Narrowband {
 public:
  explicit Narrowband(Scene& scene);

  // Finds the band and the direction in the first `count` samples, where the senders are out.
  void measure(Index count);
  explicit operator bool() const { return !taps_.empty(); }
  // Returns to the residual what it has taken.
  void put_back();
  // The same, and then takes it anew.
  void renew();
  // The mean power that it has taken at one antenna.
  double power() const;

 private:
  void measure(Index count, bool roughly);
  void add(float gain);

  Scene& scene_;
  RowTable rows_;  // the residual along the direction with room on both sides, and what was taken
  std::vector<Sample> taps_, direction_;  // no taps if the band is clear
  bool is_out_ = false;
};

}  // namespace ambc::receiver
