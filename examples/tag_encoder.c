// A tag's packet encoder for a small microcontroller: no tables, and one block of RAM.
// It stands alone, for one format. For a whole tag in any format, use firmware/ instead.
// docs/packets.md gives the format. On a PC it prints the labels of a payload:
//
//     cc -o tag_encoder tag_encoder.c && ./tag_encoder 1 Hi
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// For 200 data slots of QPSK.
enum { SYMBOL_BITS = 2, AIR_BITS = 400, BLOCK_BYTES = 24, CAPACITY = 19, STEP = 21 };

static uint8_t block[BLOCK_BYTES];
static uint16_t coded_place;
static uint8_t whitener;

static uint8_t next_whitening_bit(void) {
  const uint8_t bit = (whitener >> 6 ^ whitener >> 5) & 1;
  whitener = (uint8_t)(whitener << 1 | bit);
  return bit;
}

// Call before each frame's data slots, with at most CAPACITY bytes.
static void start_packet(uint8_t tag, const uint8_t* payload, uint8_t length) {
  uint32_t crc = 0xFFFFFFFF;
  memset(block, 0, sizeof block);
  block[0] = length;
  memcpy(block + 1, payload, length);
  for (uint8_t i = 0; i < BLOCK_BYTES - 4; ++i) {
    crc ^= block[i];
    for (uint8_t bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
  }
  for (uint8_t i = 0; i < 4; ++i) block[BLOCK_BYTES - 4 + i] = (uint8_t)(~crc >> 8 * i);
  coded_place = 0;
  whitener = 1;
  for (uint8_t i = 0; i < 7 * tag; ++i) next_whitening_bit();
}

// A coded bit depends on seven bits of the block, so the interleaver needs no buffer.
static uint8_t coded_bit(uint16_t place) {
  uint8_t taps = place & 1 ? 79 : 109, bit = 0;
  for (int16_t i = (int16_t)(place / 2); taps && i >= 0; --i, taps >>= 1) {
    if (taps & 1 && i < 8 * BLOCK_BYTES) bit ^= block[i / 8] >> (7 - i % 8);
  }
  return bit & 1;
}

// Call once for each data slot.
static uint8_t next_label(void) {
  uint8_t label = 0;
  for (uint8_t i = 0; i < SYMBOL_BITS; ++i) {
    label = (uint8_t)(label << 1 | (coded_bit(coded_place) ^ next_whitening_bit()));
    coded_place += STEP;
    if (coded_place >= AIR_BITS) coded_place -= AIR_BITS;
  }
  return label;
}

int main(int argc, char** argv) {
  if (argc != 3 || strlen(argv[2]) > CAPACITY) {
    fprintf(stderr, "usage: tag_encoder TAG PAYLOAD, with at most %d bytes\n", CAPACITY);
    return 2;
  }
  start_packet(atoi(argv[1]) & 15, (const uint8_t*)argv[2], (uint8_t)strlen(argv[2]));
  for (int slot = 0; slot < AIR_BITS / SYMBOL_BITS; ++slot) putchar('0' + next_label());
  putchar('\n');
  return 0;
}
