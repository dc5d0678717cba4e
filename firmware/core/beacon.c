// Finds the AP's gap, and measures the oscillator by it.
//
// Two antennas' QPSK makes four powers at a tag. The weakest may be zero, but the next is at least
// 0.29 of the mean, so a threshold at a fifth of the mean fades at most one slot in four. Seven
// then fade in a row in up to 1% of frames: a silence's length alone cannot tell the gap, and its
// distance from the last one must. A faded first slot of the training delays the start by a slot.
#include "beacon.h"

#include "ambc_tag.h"
#include "port.h"

#ifndef AMBC_GAP_SLOTS
#error "a tag on its own clock needs a gap: write schedule.h without --no-beacon"
#endif

// All times are in the port's ticks, and wrap at 16 bits.
#define SLOTS(count) ((uint16_t)AMBC_PORT_TICKS(count))
#define FRAME SLOTS(AMBC_FRAME_SLOTS)

// The detector's lag takes up to half a slot from the gap, and the slowest clock another one.
#define LEAST_GAP (SLOTS(2 * AMBC_GAP_SLOTS - 3) / 2)

// How far from its expected time a gap may end. No other silence of LEAST_GAP can end so near.
#define WINDOW SLOTS(AMBC_GAP_SLOTS - 2)

// The reader follows a clock that is 2% off. Half a slot more allows for the detector's jitter.
#define SEND_ERROR (FRAME / 50 + SLOTS(1) / 2)

// Trimming starts at 1.25%. That is above a step of the oscillator, so it does not hunt.
#define TRIM_ERROR (FRAME / 80 + SLOTS(1) / 2)

// An oscillator leaves the factory up to 10% off. Beyond 12.5%, one of the silences was no gap.
#define PLAUSIBLE_ERROR (FRAME / 8)

// A gap is predicted this many frames ahead at most, since the period's error adds up.
#define MOST_FRAMES 4

#if AMBC_PORT_TICKS(AMBC_FRAME_SLOTS) * 9 / 8 > 65535
#error "a frame is too long for the port's timer: lower --data-len"
#endif

static uint16_t last;    // when the last gap ended
static uint16_t period;  // a frame's length as measured; 0 until two gaps agree
static uint16_t taken;   // the time from `last` to the gap that the tag has started at
static uint8_t frames;   // and the frames in that time

static uint16_t next_gap_end(void) {
  for (;;) {
    while (ambc_port_carrier()) continue;
    const uint16_t start = ambc_port_ticks();
    while (!ambc_port_carrier()) continue;
    const uint16_t end = ambc_port_ticks();
    if ((uint16_t)(end - start) >= LEAST_GAP) return end;
  }
}

static void trim(uint16_t frame_ticks) {
  const uint16_t error = frame_ticks < FRAME ? FRAME - frame_ticks : frame_ticks - FRAME;
  if (error > TRIM_ERROR && error <= PLAUSIBLE_ERROR) ambc_port_trim(frame_ticks < FRAME);
  if (error > SEND_ERROR) period = 0;
}

// The time from `last` to the next gap that can still be heard whole, or 0 if that is too far.
static uint16_t predict(void) {
  const uint16_t past = ambc_port_ticks() - last;
  uint16_t due = 0;
  for (frames = 1; period && frames <= MOST_FRAMES; ++frames) {
    if (due + 2UL * period > UINT16_MAX) break;  // a gap after the window must not seem before it
    due += period;
    if (due - SLOTS(AMBC_GAP_SLOTS) > past) return due;
  }
  return 0;
}

// The window is ready before the gap comes, so that only two comparisons delay the start.
void ambc_await_frame(void) {
  const uint16_t due = predict();
  if (due) {
    const uint16_t opens = due - WINDOW;
    do taken = next_gap_end() - last;
    while (taken < opens);
    if (taken - opens <= 2 * WINDOW) return;
    last += taken;
  } else {
    last = next_gap_end();
  }
  frames = 1;
  for (;;) {
    taken = next_gap_end() - last;
    if (taken >= FRAME - SEND_ERROR && taken <= FRAME + SEND_ERROR) return;
    last += taken;
    trim(taken);
  }
}

void ambc_follow_frame(void) {
  last += taken;
  period = (uint16_t)(taken / frames);
  trim(period);
}
