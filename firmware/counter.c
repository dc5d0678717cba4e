// The example application: it sends 00000000, 00000001 and so on, as text.
#include "ambc_tag.h"

enum { DIGITS = AMBC_CAPACITY < 8 ? AMBC_CAPACITY : 8 };

int main(void) {
  char count[DIGITS];
  for (uint8_t i = 0; i < DIGITS; ++i) count[i] = '0';
  ambc_tag_init();
  for (;;) {
    ambc_tag_send(count, DIGITS);
    for (uint8_t i = DIGITS; i-- && ++count[i] > '9';) count[i] = '0';
  }
}
