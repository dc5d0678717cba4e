// What a window showed of each sender, and what is remembered of that for later frames.
#pragma once

#include "receiver/fit/fit.h"

namespace ambc::receiver {

// The memory that acquisition reads is renewed every so many frames, and after one that brings
// news. The frames in between do not depend on each other, so threads can share them.
constexpr Index kGroupFrames = 16;
// Slots before the AP's frame from which a free LU's counts as beginning within it, so that an LU
// in step with the AP does not fall now in one frame and now in the other.
constexpr double kEarly = 0.1;
// The most of a tag's training that is searched. Its cost grows with the square of the length.
constexpr Index kSearchedSlots = 128;

// A sender that took part in a window. A free LU's symbols are those of two frames, and `start` is
// the first's.
struct Heard {
  Heard(const Sender& sender, Fit::Level level, bool sure, double noise_var);

  Identity id;
  bool sure;  // whether its timing is certain, and its data bear out its path
  double start, period, carrier;
  Complex image;
  Values path;
  Fit::Level level;
  Index symbols;
  Index first = 0, stop;      // the symbols in which it was on the air
  std::vector<float> llr;     // [bit][symbol]
  std::vector<Sample> noisy;  // [symbol], with the others taken out; none for a wired sender
  Payload payload;
};

struct Remembered {
  Index frames = 0;        // for how many it has been followed; 0 if it is not known
  std::int64_t frame = 0;  // the last in which it took part
  bool sure = false;       // whether a tag's data bore out the period in that frame
  bool locked = false;     // or in an earlier one
  double start = 0, period = 0, carrier = 0;
  Complex image;
  Values path;

  // A free LU's start in another frame's window.
  double start_in(const Format& format, std::int64_t other) const;
  // Whether a training of that period is as long as one of ours.
  bool near(const Format& format, double other) const;
};

// The senders of a frame format: the LU, and tags that are numbered from 0.
class Memory {
 public:
  explicit Memory(const Format& format) : senders_(format.senders()) {}

  const Remembered& operator[](Identity id) const { return senders_[place(id)]; }
  // Takes in a window. Returns whether it brings news, which the next frame needs. A tag's path is
  // remembered only with `track`.
  bool remember(const Format& format, std::int64_t frame, const std::vector<Heard>& heard,
                bool track);

  // Among a format's senders.
  static Index place(Identity id) { return id.is_lu() ? 0 : 1 + id.number; }

 private:
  std::vector<Remembered> senders_;
};

// For an LU one of whose frames begins at `start`: that of the last one to begin before the AP's.
double start_before(const Format& format, double start, double period);

// Gives a tag its remembered path, if that lies within the error of the one that its training gave,
// whose energy is `score` times the noise. Returns whether it does.
bool recall_path(Sender& tag, const Remembered& known, double score);

}  // namespace ambc::receiver
