// Decodes one window: finds who sends, and decides them together with the code's help.
#pragma once

#include <deque>

#include "own_clocks/lu.h"
#include "own_clocks/tag.h"

namespace ambc::own_clocks {

// Each thread has its own. A result does not depend on the windows that came before.
class Detector {
 public:
  // With a `code`, the tags are expected to send packets.
  Detector(const Format& format, const PacketCode* code);

  // Its noise is infinite if the window holds no usable numbers.
  Decoded run(const float* signals, std::int64_t frame, const Memory& memory, const Orders& orders);
  const Mixture& mixture() const { return mixture_; }

 private:
  void decode(double usual);
  void weigh(Index first_slot, Index stop_slot);
  void weigh() { weigh(0, format_.slots); }
  std::vector<Tag*> open_tags();
  void decide();
  bool look(bool trusted);
  bool turn();
  void plain_turns();
  void code_turns();
  void settle(double enough);

  const Format& format_;
  const PacketCode* const code_;
  std::optional<PacketDecoder> decoder_;
  Mixture mixture_;
  Lu lu_;
  std::deque<Tag> tags_;
  double noise_var_ = 0;    // in one sample, as far as it shows in sums over slots
  double phase_power_ = 0;  // the same for the phase noise, over all antennas
  int turns_ = 0;
  Values steady_;
};

}  // namespace ambc::own_clocks
