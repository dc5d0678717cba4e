// Finds the start of a frame in the envelope detector's output, and keeps the clock in range.
//
// The AP's antennas cancel at a tag in up to one slot of four, so a silence alone proves little.
// A silence counts as the gap only if it is nearly as long as the gap, and ends a whole number of
// frames after another such silence. The time between the two also measures the tag's own clock.
#ifndef AMBC_BEACON_H
#define AMBC_BEACON_H

// Returns a fixed time after the end of a gap.
void ambc_await_frame(void);

// Learns from the gap that ambc_await_frame found. It is slow, so call it after sending.
void ambc_follow_frame(void);

#endif  // AMBC_BEACON_H
