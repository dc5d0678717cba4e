#include "receiver/memory.h"

#include <utility>

namespace ambc::receiver {
namespace {

// The least weight of one frame in what is remembered.
constexpr double kClockGain = 0.01, kCarrierGain = 0.1, kImageGain = 0.1, kPathGain = 0.2;
// Slots. A tag that keeps to its range moves by less from one frame to the next.
constexpr double kMostJump = 8;
// Slots by which a training's length may differ from the remembered clock's, by noise.
constexpr double kSameClock = 1;
// Cycles a frame. Carriers that differ by more are not the same: the LU has changed.
constexpr double kSameCarrier = 0.05;
// A wrong carrier leads to decisions that bear it out, so one frame cannot lock it.
constexpr Index kAgreeingFrames = 4;
// A training's path is the remembered one if it lies within this many times its own error.
constexpr double kSamePath = 3;
// Keeps a symbol in a deep fade near zero in a plot.
constexpr float kFadedNoise = 0.1;

// The weight that makes an average the plain mean of the frames, at first.
double gain_of(const Remembered& known, double least) {
  return std::max(least, 1.0 / (known.frames + 1));
}

void follow_image(const Heard& heard, Remembered& known) {
  known.image += gain_of(known, kImageGain) * (heard.image - known.image);
}

bool remember_wired_lu(const Format& format, const Heard* lu, Remembered& known) {
  if (!lu) return false;
  const bool was_locked = known.locked;
  if (!lu->sure) {
    known.frames = std::min(known.frames, kGroupFrames) * 3 / 4;
    known.locked = known.frames >= kAgreeingFrames;
    return known.locked != was_locked;
  }
  const bool moved = std::abs(lu->carrier - known.carrier) * format.frame_len > kSameCarrier;
  if (moved) known.frames = 0;
  known.carrier += gain_of(known, kCarrierGain) * (lu->carrier - known.carrier);
  follow_image(*lu, known);
  known.locked = ++known.frames >= kAgreeingFrames;
  return known.frames == 1 || known.locked != was_locked;
}

bool remember_free_lu(const Format& format, const Heard* lu, std::int64_t frame,
                      Remembered& known) {
  if (!lu || !lu->sure) return std::exchange(known.frames, 0) > 0;
  const double late = known.frames ? lu->start - known.start_in(format, frame) : HUGE_VAL;
  const bool is_new = !(std::abs(late) < format.sps);
  if (is_new) {
    known.frames = 0, known.period = lu->period;
  } else if (frame > known.frame) {
    const double gain = std::max(kClockGain, 1.0 / known.frames);
    known.period += gain * late / (frame - known.frame) / format.frame_len;
  }
  follow_image(*lu, known);
  known.frame = frame, known.start = lu->start, known.carrier = lu->carrier, known.path = lu->path;
  ++known.frames;  // its clock is known twice as well each time that doubles
  return known.frames < kGroupFrames && !(known.frames & (known.frames - 1));
}

bool remember_tag(const Format& format, const Heard& tag, std::int64_t frame, bool track,
                  Remembered& known) {
  const bool same = known.frames && known.near(format, tag.period), was_locked = known.locked;
  const bool moved = std::abs(tag.start - known.start) > kMostJump * format.sps;
  const bool failed = std::exchange(known.sure, tag.sure) && !tag.sure;
  known.locked = tag.sure || (was_locked && same);
  if (tag.sure || !known.locked) known.period = tag.period;
  if (tag.sure) {
    follow_image(tag, known);
    const double gain = known.path.empty() ? 1 : gain_of(known, kPathGain);
    known.path.resize(track ? tag.path.size() : 0);
    for (std::size_t i = 0; i < known.path.size(); ++i)
      known.path[i] += gain * (tag.path[i] - known.path[i]);
  }
  known.frame = frame, known.start = tag.start, ++known.frames;
  return !same || moved || (failed && !format.in_step()) || known.locked != was_locked;
}

}  // namespace

Heard::Heard(const Sender& sender, Fit::Level level, bool sure, double noise_var)
    : id(sender.id),
      sure(sure),
      start(sender.start),
      period(sender.period),
      carrier(sender.carrier),
      image(sender.image),
      path(sender.path()),
      level(level),
      symbols(sender.symbols),
      stop(symbols),
      payload(sender.payload) {
  for (Index bit = 0; bit < sender.alphabet.bits; ++bit)
    llr.insert(llr.end(), sender.llr[bit], sender.llr[bit] + symbols);
  noisy.resize(period > 1 ? symbols : 0);
  for (std::size_t n = 0; n < noisy.size(); ++n)
    noisy[n] = sender.matched(n) / (sender.sums.energy()[n] + kFadedNoise * float(noise_var));
}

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

bool Memory::remember(const Format& format, std::int64_t frame, const std::vector<Heard>& heard,
                      bool track) {
  const Heard* lu = nullptr;
  bool news = false;
  for (const Heard& each : heard) {
    if (each.id.is_lu()) {
      lu = &each;
    } else {
      news |= remember_tag(format, each, frame, track, senders_[place(each.id)]);
    }
  }
  return news | (format.in_step() ? remember_wired_lu(format, lu, senders_[0])
                                  : remember_free_lu(format, lu, frame, senders_[0]));
}

bool recall_path(Sender& tag, const Remembered& known, double score) {
  const Values path = tag.path();
  if (known.path.size() != path.size()) return false;
  double apart = 0;
  for (std::size_t i = 0; i < path.size(); ++i) apart += power(path[i] - known.path[i]);
  const Index unknowns = tag.to_antennas.size() + tag.from_sources.size() - 1;
  const bool same = apart * score < kSamePath * unknowns * energy(path.data(), path.size());
  if (same) tag.set_path(known.path);
  return same;
}

}  // namespace ambc::receiver
