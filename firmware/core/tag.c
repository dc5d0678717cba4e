#include "ambc_tag.h"
#include "beacon.h"
#include "labels.h"
#include "port.h"

static uint8_t frame[AMBC_TRAINING_BYTES + AMBC_PACKET_BYTES];

void ambc_tag_init(void) {
  ambc_port_init();
  ambc_labels_init(frame);
}

typedef struct {
  const uint8_t* next;
  uint8_t byte, unread;
} cursor_t;

static inline uint8_t next_label(cursor_t* cursor) {
  uint8_t label = 0;
  for (uint8_t bits = AMBC_BITS_PER_SYMBOL; bits; --bits, --cursor->unread) {
    if (!cursor->unread) {
      cursor->byte = *cursor->next++;
      cursor->unread = 8;
    }
    label = (uint8_t)(label << 1);
    if (cursor->byte & 0x80) label |= 1;
    cursor->byte = (uint8_t)(cursor->byte << 1);
  }
  return label;
}

// Each label is fetched before its slot, and the first before the gap.
static void send_frame(void) {
  cursor_t cursor = {frame + 1, (uint8_t)(frame[0] << AMBC_TRAINING_PAD), 8 - AMBC_TRAINING_PAD};
  const uint8_t first = next_label(&cursor);
  ambc_await_frame();
  ambc_port_start_slots();
  ambc_port_reflect(first);
  for (uint16_t left = AMBC_TRAINING_SLOTS + AMBC_DATA_SLOTS - 1; left; --left) {
    ambc_port_reflect(next_label(&cursor));
  }
  ambc_port_rest();
}

bool ambc_tag_send(const void* payload, uint16_t length) {
  if (length > AMBC_CAPACITY) return false;
  ambc_encode(frame + AMBC_TRAINING_BYTES, (const uint8_t*)payload, length);
  const uint8_t interrupts = ambc_port_hold_interrupts();
  send_frame();
  ambc_port_restore_interrupts(interrupts);
  ambc_follow_frame();
  return true;
}
