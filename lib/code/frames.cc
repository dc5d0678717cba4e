// The code on every tag of many frames.
#include <cmath>

#include "ambc/code.h"
#include "common/matrix.h"
#include "common/threads.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/frames.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Adds 1 to each of `count` tallies whose value is smaller than `limit`.
void TallySmall(const float* values, Index count, float limit, float* tallies) {
  const hn::ScalableTag<float> d;
  Index i = 0;
  for (; i + Index(hn::Lanes(d)) <= count; i += hn::Lanes(d)) {
    const auto small = hn::Lt(hn::Abs(hn::LoadU(d, values + i)), hn::Set(d, limit));
    hn::StoreU(hn::Add(hn::LoadU(d, tallies + i), hn::IfThenElseZero(small, hn::Set(d, 1))), d,
               tallies + i);
  }
  for (; i < count; ++i) tallies[i] += std::abs(values[i]) < limit;
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace {

constexpr Index kJobSlots = 4096;    // of one tag: fewer do not repay a thread
constexpr Index kTalliedSlots = 16;  // so many fill whole vectors, however long a slot is

// Calls visit(decoder, frame, tag) for each block.
template <typename Visit>
void each_block(const PacketCode& code, const SoftBits& in, int threads, const Visit& visit) {
  const Index count = in.frames * in.tags, run = std::max<Index>(1, kJobSlots / in.slots);
  share_jobs((count + run - 1) / run, threads, [&](Jobs& jobs) {
    PacketDecoder decoder(code);
    for (std::size_t job; jobs.take(job);) {
      for (Index i = job * run, stop = std::min(count, i + run); i < stop; ++i)
        visit(decoder, i / in.tags, i % in.tags);
    }
  });
}

AirBits<float> packed(const SoftBits& in, float* all, Index frame, Index tag) {
  return {all + (frame * in.slots * in.tags + tag) * in.bits, in.tags * in.bits};
}

}  // namespace

HWY_EXPORT(TallySmall);

void decode_frames(const PacketCode& code, const SoftBits& in, int threads, std::uint8_t* blocks,
                   int* lengths) {
  each_block(code, in, threads, [&](PacketDecoder& decoder, Index frame, Index tag) {
    const Index i = frame * in.tags + tag;
    lengths[i] =
        decoder.decode(in.of(frame, tag), in.first_tag + tag, blocks + i * code.block_bytes());
  });
}

void extrinsic_frames(const PacketCode& code, const SoftBits& in, int threads, float* llr) {
  each_block(code, in, threads, [&](PacketDecoder& decoder, Index frame, Index tag) {
    decoder.extrinsic(in.of(frame, tag), in.first_tag + tag, packed(in, llr, frame, tag));
  });
}

void count_weak_bits(const SoftBits& in, float limit, std::int32_t* counts) {
  const Index block = kTalliedSlots * in.slot_step;
  const Index length = in.slots ? (in.slots - 1) * in.slot_step + in.tags * in.bits : 0;
  std::vector<float> tallies;
  for (Index frame = 0; frame < in.frames; ++frame, counts += in.tags) {
    const float* const llr = in.of(frame, 0).data;
    tallies.assign(block, 0);
    for (Index at = 0; at < length; at += block) {
      HWY_DYNAMIC_DISPATCH(TallySmall)
      (llr + at, std::min(block, length - at), limit, tallies.data());
    }
    for (Index tag = 0; tag < in.tags; ++tag) {
      counts[tag] = 0;
      for (Index at = tag * in.bits; at < block; at += in.slot_step)
        for (Index bit = 0; bit < in.bits; ++bit) counts[tag] += tallies[at + bit];
    }
  }
}

}  // namespace ambc
#endif
