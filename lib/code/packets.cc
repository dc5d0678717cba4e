#include <array>
#include <cmath>
#include <cstring>
#include <numeric>
#include <optional>
#include <stdexcept>

#include "ambc/code.h"
#include "code/trellis.h"

namespace ambc {
namespace {

constexpr int kCrcBytes = 4;
constexpr int kPeriod = 127;  // of the whitening, x^7 + x^6 + 1
constexpr int kTagLag = 7;    // each tag enters it this many bits later than the one before

// Two periods, so that a phase and a tag's lag can be added without a remainder.
constexpr auto kWhitening = [] {
  std::array<std::uint8_t, 2 * kPeriod> bits{};
  unsigned state = 1;
  for (auto& bit : bits) {
    bit = (state >> 6 ^ state >> 5) & 1;
    state = state << 1 | bit;
  }
  return bits;
}();

const std::uint8_t* whitening_of(int tag) {
  return kWhitening.data() + static_cast<unsigned>(tag) % kPeriod * kTagLag % kPeriod;
}

// Without a branch, which the whitening would make unpredictable.
float flipped(float value, std::uint32_t flip) {
  std::uint32_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  bits ^= flip << 31;
  std::memcpy(&value, &bits, sizeof bits);
  return value;
}

// zlib's.
std::uint32_t crc32(const std::uint8_t* bytes, int count) {
  static constexpr auto kTable = [] {
    std::array<std::uint32_t, 256> table{};
    for (std::uint32_t byte = 0; byte < 256; ++byte) {
      std::uint32_t rest = byte;
      for (int bit = 0; bit < 8; ++bit) rest = rest >> 1 ^ (rest & 1 ? 0xEDB88320 : 0);
      table[byte] = rest;
    }
    return table;
  }();
  std::uint32_t rest = ~0u;
  for (int i = 0; i < count; ++i) rest = rest >> 8 ^ kTable[(rest ^ bytes[i]) & 255];
  return ~rest;
}

}  // namespace

PacketCode::PacketCode(int slots, int symbol_bits) : slots_(slots), symbol_bits_(symbol_bits) {
  const std::int64_t air_bits = std::int64_t{slots} * symbol_bits;
  const std::int64_t size = (air_bits / 2 - kTailBits) / 8;
  if (symbol_bits < 1 || symbol_bits > 8 || size < 2 + kCrcBytes || size >= 1 << 24)
    throw std::invalid_argument("no packet has this size");
  block_bytes_ = size;
  length_bytes_ = size <= 256 + kCrcBytes ? 1 : 3;
  steps_ = 8 * size + kTailBits;

  std::int64_t stride = static_cast<std::int64_t>(std::sqrt(air_bits)) + 1;
  while (std::gcd(stride, air_bits) > 1) ++stride;
  places_.resize(air_bits);
  for (std::int64_t air = 0; air < air_bits; ++air) {
    places_[air * stride % air_bits] = {static_cast<std::int32_t>(air / symbol_bits),
                                        static_cast<std::uint8_t>(air % symbol_bits),
                                        static_cast<std::uint8_t>(air % kPeriod)};
  }
}

int PacketCode::payload_length(const std::uint8_t* block) const {
  const int body = block_bytes_ - kCrcBytes;
  int length = 0;
  for (int i = 0; i < length_bytes_; ++i) length = length << 8 | block[i];
  if (length > body - length_bytes_) return -1;
  if (std::any_of(block + length_bytes_ + length, block + body, [](auto byte) { return byte; }))
    return -1;
  std::uint32_t sent = 0;
  for (int i = kCrcBytes - 1; i >= 0; --i) sent = sent << 8 | block[body + i];
  return sent == crc32(block, body) ? length : -1;
}

void PacketCode::encode(const std::uint8_t* block, int tag, std::uint8_t* labels,
                        std::ptrdiff_t slot_step) const {
  const std::uint8_t* whitening = whitening_of(tag);
  for (Index slot = 0; slot < slots_; ++slot) labels[slot * slot_step] = 0;
  unsigned shift_register = 0;  // zeros flush it, and then it gives the zeros that fill the frame
  for (Index i = 0; i < Index(places_.size()); ++i) {
    const Index step = i / 2;
    if (i % 2 == 0) {
      const unsigned input = step / 8 < block_bytes_ ? block[step / 8] >> (7 - step % 8) & 1 : 0;
      shift_register = shift_register << 1 | input;
    }
    const Place place = places_[i];
    const unsigned bit = coded_bit(shift_register, i % 2) ^ whitening[place.phase];
    labels[place.slot * slot_step] |= bit << (symbol_bits_ - 1 - place.bit);
  }
}

struct PacketDecoder::Memory {
  Table<float> llr;  // in the code's order, without the whitening
  std::optional<Viterbi> viterbi;
  std::optional<Bcjr> bcjr;
};

PacketDecoder::PacketDecoder(const PacketCode& code)
    : code_(code), memory_(new Memory{{1, padded_llrs(code.steps_)}, {}, {}}) {}
PacketDecoder::~PacketDecoder() = default;

void PacketDecoder::gather(AirBits<const float> llr, int tag) {
  const std::uint8_t* whitening = whitening_of(tag);
  const PacketCode::Place* places = code_.places_.data();
  float* coded = memory_->llr[0];
  for (Index i = 0, end = 2 * code_.steps_; i < end; ++i) {
    const PacketCode::Place place = places[i];
    coded[i] = flipped(llr.data[place.slot * llr.slot_step + place.bit], whitening[place.phase]);
  }
  make_sane(coded, padded_llrs(code_.steps_));
}

int PacketDecoder::decode(AirBits<const float> llr, int tag, std::uint8_t* block) {
  if (!memory_->viterbi) memory_->viterbi.emplace(code_.steps_);
  gather(llr, tag);
  memory_->viterbi->run(memory_->llr[0], block);
  return code_.payload_length(block);
}

void PacketDecoder::extrinsic(AirBits<const float> llr, int tag, AirBits<float> out) {
  if (!memory_->bcjr) memory_->bcjr.emplace(code_.steps_);
  gather(llr, tag);
  float* coded = memory_->llr[0];
  memory_->bcjr->run(coded);
  const std::uint8_t* whitening = whitening_of(tag);
  for (Index i = 0; i < Index(code_.places_.size()); ++i) {
    const PacketCode::Place place = code_.places_[i];
    out.data[place.slot * out.slot_step + place.bit] =
        flipped(i < 2 * code_.steps_ ? coded[i] : kSureLlr, whitening[place.phase]);
  }
}

}  // namespace ambc
