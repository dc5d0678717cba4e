// The code's part in the receiver's loop: it passes a tag's packet, or returns priors.
#pragma once

#include "ambc/code.h"
#include "receiver/sender.h"

namespace ambc::receiver {

// Symbols with less variance would have passed their CRC, had they been a packet's.
constexpr double kClearVariance = 0.03;

// Each thread has its own.
class Packets {
 public:
  // `places` are the packet's symbols, counted from a tag's `first_datum`; none means that they
  // follow each other. `code` must outlive it.
  explicit Packets(const PacketCode& code, std::vector<Index> places = {});

  // If the tag's soft bits hold a packet, takes that packet's symbols as known.
  bool take(Sender& tag);
  // Moves the tag's priors towards the code's extrinsic LLRs.
  void ask(Sender& tag);

 private:
  AirBits<const float> gather(const Sender& tag);

  const PacketCode& code_;
  PacketDecoder decoder_;
  std::vector<Index> places_;
  std::vector<std::uint8_t> block_, labels_;
  std::vector<float> llr_, extrinsic_;  // [bit][slot]
};

}  // namespace ambc::receiver
