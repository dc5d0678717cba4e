#include "own_clocks/memory.h"

#include <cmath>

namespace ambc::own_clocks {
namespace {

// The least weight of one frame in what is remembered.
constexpr double kClockGain = 0.01, kImageGain = 0.1, kPathGain = 0.2;
constexpr double kMostImage = 0.9;
// Slots. A tag that keeps to its range moves by less from one frame to the next.
constexpr double kMostJump = 8;

void follow_image(const Heard& heard, Remembered& known) {
  const double gain = std::max(kImageGain, 1.0 / (known.frames + 2));
  known.image += gain * (heard.measured_image - known.image);
  known.image *= kMostImage / std::max(std::abs(known.image), kMostImage);
}

bool remember_lu(const Format& format, const Heard& lu, std::int64_t frame, Remembered& known) {
  if (!lu.sure) return std::exchange(known.frames, 0) > 0;
  const double late = known.frames ? lu.start - known.start_in(format, frame) : HUGE_VAL;
  const bool is_new = !(std::abs(late) < format.sps);
  if (is_new) {
    known.frames = 0, known.period = lu.period;
  } else if (frame > known.frame) {
    // The weight that makes it the mean of the frames' drifts, at first.
    const double gain = std::max(kClockGain, 1.0 / known.frames);
    known.period += gain * late / (frame - known.frame) / format.frame_len;
  }
  follow_image(lu, known);
  known.frame = frame, known.start = lu.start, known.carrier = lu.carrier, known.path = lu.path;
  ++known.frames;  // its clock is known twice as well each time that doubles
  return known.frames < kGroupFrames && !(known.frames & (known.frames - 1));
}

bool remember_tag(const Format& format, const Heard& tag, std::int64_t frame, Remembered& known) {
  if (!tag.present) return false;
  const bool same = known.frames && known.near(format, tag.period), was_locked = known.locked;
  const bool moved = std::abs(tag.start - known.start) > kMostJump * format.sps;
  const bool failed = std::exchange(known.sure, tag.sure) && !tag.sure;
  known.locked = tag.sure || (was_locked && same);
  if (tag.sure || !known.locked) known.period = tag.period;
  if (tag.sure) {
    if (format.tag_points.size() > 2) follow_image(tag, known);
    const double gain = known.path.empty() ? 1 : std::max(kPathGain, 1.0 / (known.frames + 1));
    known.path.resize(format.track ? tag.path.size() : 0);
    for (std::size_t i = 0; i < known.path.size(); ++i)
      known.path[i] += gain * (tag.path[i] - known.path[i]);
  }
  known.frame = frame, known.start = tag.start, ++known.frames;
  return !same || moved || failed || known.locked != was_locked;
}

}  // namespace

double start_before(const Format& format, double start, double period) {
  const double length = format.frame_len * period, first = format.origin - kEarly * format.sps;
  return start - (std::floor((start - first) / length) + 1) * length;
}

double Remembered::start_in(const Format& format, std::int64_t other) const {
  return start_before(format, start - double(other - frame) * format.frame_len * format.sps,
                      period);
}

bool Remembered::near(const Format& format, double other) const {
  const Index searched = std::min(format.training_len(), kSearchedSlots);
  return std::abs(other - period) * searched < kSameClock * format.sps;
}

bool remember(const Format& format, const Decoded& window, Memory& memory) {
  bool news = remember_lu(format, window.senders[0], window.frame, memory[0]);
  for (Index u = 1; u < format.senders(); ++u)
    news |= remember_tag(format, window.senders[u], window.frame, memory[u]);
  return news;
}

}  // namespace ambc::own_clocks
