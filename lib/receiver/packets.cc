#include "receiver/packets.h"

#include <numeric>

namespace ambc::receiver {
namespace {

// No setting changes how often a tag's CRC is tried, so this bounds the rate of false packets.
constexpr int kMostPacketTries = 99;
// Max-log decoding overstates what the code knows. Priors stay well inside the LLRs' range.
constexpr float kFeedback = 0.6f, kMostPrior = 20;
// The share of its last prior that a bit keeps, since all tags change theirs at once.
constexpr float kInertia = 0.35f;

}  // namespace

Packets::Packets(const PacketCode& code, std::vector<Index> places)
    : code_(code),
      decoder_(code),
      places_(std::move(places)),
      block_(code.block_bytes()),
      labels_(code.slots()),
      llr_(code.slots() * code.symbol_bits()),
      extrinsic_(llr_.size()) {
  if (!places_.empty()) return;
  places_.resize(code.slots());
  std::iota(places_.begin(), places_.end(), 0);
}

AirBits<const float> Packets::gather(const Sender& tag) {
  float* to = llr_.data();
  for (Index bit = 0; bit < tag.alphabet.bits; ++bit)
    for (Index place : places_) *to++ = tag.llr[bit][tag.first_datum + place];
  return {llr_.data(), 1, code_.slots()};
}

bool Packets::take(Sender& tag) {
  if (tag.packet_tries == kMostPacketTries) return false;
  ++tag.packet_tries;
  const int length = decoder_.decode(gather(tag), tag.id.number, block_.data());
  if (length < 0) return false;
  const std::uint8_t* const payload = &block_[code_.payload_offset()];
  tag.payload.emplace(payload, payload + length);
  code_.encode(block_.data(), tag.id.number, labels_.data());
  for (Index n = 0, bits = tag.alphabet.bits; n < code_.slots(); ++n) {
    const Index symbol = tag.first_datum + places_[n];
    tag.send(symbol, tag.alphabet.points[labels_[n]]);
    for (Index bit = 0; bit < bits; ++bit)
      tag.llr[bit][symbol] = kSureLlr * (1 - 2 * (labels_[n] >> (bits - 1 - bit) & 1));
  }
  return true;
}

void Packets::ask(Sender& tag) {
  const Index slots = code_.slots();
  std::fill(extrinsic_.begin(), extrinsic_.end(), 0.0f);
  if (tag.llr_variance > kClearVariance)
    decoder_.extrinsic(gather(tag), tag.id.number, {extrinsic_.data(), 1, slots});
  for (Index bit = 0; bit < tag.alphabet.bits; ++bit) {
    for (Index n = 0; n < slots; ++n) {
      float& prior = tag.prior_llr[bit][tag.first_datum + places_[n]];
      const float wanted =
          std::clamp(kFeedback * extrinsic_[bit * slots + n], -kMostPrior, kMostPrior);
      prior += (1 - kInertia) * (wanted - prior);
    }
  }
  tag.has_prior_llr = true;
}

}  // namespace ambc::receiver
