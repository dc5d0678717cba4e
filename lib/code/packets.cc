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
constexpr int kMostFill = 15;  // air bits: one more would make room for another byte
constexpr int kPeriod = 127;   // of the whitening, x^7 + x^6 + 1
constexpr int kTagLag = 7;     // each tag enters it this many bits later than the one before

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
      std::uint32_t remainder = byte;
      for (int bit = 0; bit < 8; ++bit)
        remainder = remainder >> 1 ^ (remainder & 1 ? 0xEDB88320 : 0);
      table[byte] = remainder;
    }
    return table;
  }();
  std::uint32_t remainder = ~0u;
  for (int i = 0; i < count; ++i) remainder = remainder >> 8 ^ kTable[(remainder ^ bytes[i]) & 255];
  return ~remainder;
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
  for (std::int64_t air = 0; air < air_bits; ++air) carried_.push_back(air * stride % air_bits);
  for (unsigned state = 1; whitening_.size() < carried_.size() + kPeriod;) {
    whitening_.push_back((state >> 6 ^ state >> 5) & 1);
    state = state << 1 | whitening_.back();
  }
}

// In the order of the slots, so that only our own memory, which is in cache, is met out of order.
template <typename Visit>
void PacketCode::each_air_bit(int tag, const Visit& visit) const {
  const std::int32_t* const carried = carried_.data();
  const std::uint8_t* const whitening = &whitening_[unsigned(tag) % kPeriod * kTagLag % kPeriod];
  for (Index bit = 0, bits = symbol_bits_, slots = slots_; bit < bits; ++bit) {
    for (Index slot = 0, air = bit; slot < slots; ++slot, air += bits)
      visit(slot, bit, carried[air], whitening[air]);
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
  // Zeros come before the block, and after it as its tail and to fill the frame.
  const auto byte = [&](Index i) { return i >= 0 && i < block_bytes_ ? block[i] : 0; };
  each_air_bit(tag, [&](Index slot, Index bit, unsigned coded, unsigned flip) {
    const Index step = coded / 2;
    const unsigned shift_register = (byte(step / 8 - 1) << 8 | byte(step / 8)) >> (7 - step % 8);
    std::uint8_t& label = labels[slot * slot_step];
    label = (bit ? label << 1 : 0) | (coded_bit(shift_register, coded % 2) ^ flip);
  });
}

struct PacketDecoder::Memory {
  Table<float> llr;  // in the code's order, without the whitening
  std::optional<Viterbi> viterbi;
  std::optional<Bcjr> bcjr;
};

PacketDecoder::PacketDecoder(const PacketCode& code)
    : code_(code), memory_(new Memory{{1, padded_llrs(code.steps_) + kMostFill}, {}, {}}) {}
PacketDecoder::~PacketDecoder() = default;

void PacketDecoder::load(AirBits<const float> llr, int tag) {
  float* const coded = memory_->llr[0];
  code_.each_air_bit(tag, [=](Index slot, Index bit, Index place, unsigned flip) {
    coded[place] = flipped(llr.at(slot, bit), flip);
  });
  std::fill_n(coded + 2 * code_.steps_, kMostFill, 0.0f);
  make_sane(coded, padded_llrs(code_.steps_));
}

int PacketDecoder::decode(AirBits<const float> llr, int tag, std::uint8_t* block) {
  if (!memory_->viterbi) memory_->viterbi.emplace(code_.steps_);
  load(llr, tag);
  memory_->viterbi->run(memory_->llr[0], block);
  return code_.payload_length(block);
}

void PacketDecoder::extrinsic(AirBits<const float> llr, int tag, AirBits<float> out) {
  if (!memory_->bcjr) memory_->bcjr.emplace(code_.steps_);
  load(llr, tag);
  float* coded = memory_->llr[0];
  memory_->bcjr->run(coded);
  std::fill_n(coded + 2 * code_.steps_, kMostFill, kSureLlr);
  code_.each_air_bit(tag, [=](Index slot, Index bit, Index place, unsigned flip) {
    out.at(slot, bit) = flipped(coded[place], flip);
  });
}

}  // namespace ambc
