// What an application sees of the tag. docs/firmware.md describes it.
//
// The core is portable C99. A build gives it schedule.h from `ambc schedule`, the tag's
// number as AMBC_TAG, and a port.h for the chip; avr/port.h says what that must offer.
#ifndef AMBC_TAG_H
#define AMBC_TAG_H

#include <stdbool.h>
#include <stdint.h>

#include "schedule.h"

#define AMBC_AIR_BITS (AMBC_DATA_SLOTS * AMBC_BITS_PER_SYMBOL)
#define AMBC_BLOCK_BYTES ((AMBC_AIR_BITS / 2 - 6) / 8)
#define AMBC_LENGTH_BYTES (AMBC_BLOCK_BYTES > 260 ? 3 : 1)

// The longest payload, in bytes.
#define AMBC_CAPACITY (AMBC_BLOCK_BYTES - AMBC_LENGTH_BYTES - 4)

// Takes the clock, the timers and the pins. Call it once, first.
void ambc_tag_init(void);

// Sends these bytes as one packet, and returns when its frame is over. It waits for as long as the
// AP is away. Interrupts are off while it listens and sends.
// Returns false at once, and sends nothing, if `length` is above AMBC_CAPACITY.
bool ambc_tag_send(const void* payload, uint16_t length);

#endif  // AMBC_TAG_H
