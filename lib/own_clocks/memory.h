// What a window showed of each sender, and what is remembered of that for later frames.
#pragma once

#include "ambc/own_clocks.h"
#include "own_clocks/rows.h"

namespace ambc::own_clocks {

using Values = std::vector<Complex>;

// The detectors' memory is renewed every so many frames, and after one that brings news. The frames
// in between do not depend on each other, so threads can share them.
constexpr Index kGroupFrames = 16;
// Slots before the AP's frame from which the LU's counts as beginning within it, so that an LU in
// step with the AP does not fall now in one frame and now in the other.
constexpr double kEarly = 0.1;
// Slots by which a training's length may differ from the remembered clock's, by noise.
constexpr double kSameClock = 1;
// The most of a tag's training that is searched. Its cost grows with the square of the length.
constexpr Index kSearchedSlots = 128;

// A sender in one window. The LU's symbols are those of two frames, and `start` is the first's.
struct Heard {
  bool present = false;
  bool sure = false;  // whether its timing is beyond doubt
  double start = 0, period = 0, carrier = 0;
  Complex image, measured_image;
  Values path;
  Index first = 0, stop = 0;  // the symbols in which it was on the air
  std::vector<float> llr;     // [symbol][bit]
  std::vector<Sample> noisy;  // [symbol]
  std::optional<std::vector<std::uint8_t>> payload;
};

struct Decoded {
  std::int64_t frame = 0;
  double noise_var = 0, phase_power = 0;
  int turns = 0;
  Values steady;
  std::vector<Heard> senders;
};

struct Remembered {
  Index frames = 0;        // for how many it has been followed; 0 if it is not known
  std::int64_t frame = 0;  // the last in which it took part
  bool sure = false;       // whether a tag's data bore out the period in that frame
  bool locked = false;     // or in an earlier one
  double start = 0, period = 0, carrier = 0;
  Complex image;
  Values path;

  // The LU's start in another frame's window.
  double start_in(const Format& format, std::int64_t other) const;
  // Whether a training of that period is as long as one of ours.
  bool near(const Format& format, double other) const;
};

using Memory = std::vector<Remembered>;  // [sender]

// For an LU one of whose frames begins at `start`: that of the last one to begin before the AP's.
double start_before(const Format& format, double start, double period);

// Takes in a window. Returns whether it brings news, which the next frame needs.
bool remember(const Format& format, const Decoded& window, Memory& memory);

}  // namespace ambc::own_clocks
