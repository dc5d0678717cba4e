// A tag's Gray labels as packed bits, highest first: its training, and a packet.
#ifndef AMBC_LABELS_H
#define AMBC_LABELS_H

#include "ambc_tag.h"

#define AMBC_TRAINING_BYTES ((AMBC_TRAINING_SLOTS * AMBC_BITS_PER_SYMBOL + 7) / 8)
#define AMBC_PACKET_BYTES ((AMBC_AIR_BITS + 7) / 8)

// Unused bits before the training. It ends with a byte, so that a packet can follow at once.
#define AMBC_TRAINING_PAD (8 * AMBC_TRAINING_BYTES - AMBC_TRAINING_SLOTS * AMBC_BITS_PER_SYMBOL)

#if AMBC_AIR_BITS < 108 || AMBC_AIR_BITS + 8 * AMBC_TRAINING_BYTES > 32767
#error "a packet takes at least 108 bits, and a frame at most 32767: change --data-len"
#endif

// Prepares the interleaver, and writes the training.
void ambc_labels_init(uint8_t training[AMBC_TRAINING_BYTES]);

// Encodes at most AMBC_CAPACITY bytes, as docs/packets.md says.
void ambc_encode(uint8_t packet[AMBC_PACKET_BYTES], const uint8_t* payload, uint16_t length);

#endif  // AMBC_LABELS_H
