// A tag's packet: from soft bits to a checked block, and back. docs/packets.md gives the format.
//
// An LLR is log P(bit is 0) / P(bit is 1). One that is not finite says nothing about its bit.
// Results are the same to the bit on every instruction set.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

namespace ambc {

// LLRs are clipped to this size going in and coming out, as the detectors' are.
constexpr float kSureLlr = 60;

// One tag's values in air order. That of bit b in data slot n is at(n, b).
template <typename T>
struct AirBits {
  T* data;
  std::ptrdiff_t slot_step, bit_step = 1;

  T& at(std::ptrdiff_t slot, std::ptrdiff_t bit) const {
    return data[slot * slot_step + bit * bit_step];
  }
};

// The code, interleaver, whitening and CRC of one frame size. Immutable, so threads may share it.
//
// A block is block_bytes() bytes: the payload's length, the payload, zeros, and the CRC.
class PacketCode {
 public:
  // Throws std::invalid_argument if no payload fits.
  PacketCode(int slots, int symbol_bits);

  int slots() const { return slots_; }
  int symbol_bits() const { return symbol_bits_; }
  int block_bytes() const { return block_bytes_; }
  int payload_offset() const { return length_bytes_; }

  // The length of the block's payload, or -1 if its CRC, length or padding is wrong.
  int payload_length(const std::uint8_t* block) const;
  // Writes the Gray label of what `tag` sends in slot n to labels[n * slot_step].
  void encode(const std::uint8_t* block, int tag, std::uint8_t* labels,
              std::ptrdiff_t slot_step = 1) const;

 private:
  friend class PacketDecoder;

  // Calls visit(slot, bit, the coded bit's number, the whitening) for each of a tag's air bits.
  template <typename Visit>
  void each_air_bit(int tag, const Visit& visit) const;

  int slots_, symbol_bits_, block_bytes_, length_bytes_;
  std::ptrdiff_t steps_;  // of the trellis, with the tail
  // The coded bit that each air bit carries. Those past the tail are zeros that fill the frame.
  std::vector<std::int32_t> carried_;
  std::vector<std::uint8_t> whitening_;  // tag 0's, and one more period
};

// Decodes one block at a time. Each thread has its own, and `code` must outlive it.
class PacketDecoder {
 public:
  explicit PacketDecoder(const PacketCode& code);
  ~PacketDecoder();

  // Writes the likeliest block, right or wrong, and returns its payload_length().
  int decode(AirBits<const float> llr, int tag, std::uint8_t* block);
  // For each air bit, what the code and all the other bits say of it. `out` may be `llr`.
  void extrinsic(AirBits<const float> llr, int tag, AirBits<float> out);

 private:
  struct Memory;

  void load(AirBits<const float> llr, int tag);

  const PacketCode& code_;
  std::unique_ptr<Memory> memory_;
};

// The LLRs of some tags, from `first_tag` on, in some frames. A slot's lie together, tag by tag.
struct SoftBits {
  const float* llr;
  std::ptrdiff_t frames, slots, tags, bits, frame_step, slot_step;
  int first_tag;

  AirBits<const float> of(std::ptrdiff_t frame, std::ptrdiff_t tag) const {
    return {llr + frame * frame_step + tag * bits, slot_step};
  }
};

// PacketDecoder::decode, to blocks[frame][tag][byte] and lengths[frame][tag].
void decode_frames(const PacketCode& code, const SoftBits& in, int threads, std::uint8_t* blocks,
                   int* lengths);
// PacketDecoder::extrinsic, to llr[frame][slot][tag][bit].
void extrinsic_frames(const PacketCode& code, const SoftBits& in, int threads, float* llr);
// counts[frame][tag] is the number of its LLRs that are smaller than `limit`.
void count_weak_bits(const SoftBits& in, float limit, std::int32_t* counts);

}  // namespace ambc
