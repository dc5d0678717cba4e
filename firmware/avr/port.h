// The port to an ATtiny84 on its internal 8 MHz oscillator, with the factory's fuses.
// A port to another chip offers the same macro and functions.
//
//   PB2         in    the envelope detector: high while the AP sends
//   PA3         out   high to reflect; low leaves the antenna on the detector
//   PA0 to PA2  out   the Gray label, lowest bit on PA0; only as many pins as it has bits
//
// With AMBC_ON_OFF the tag has PA3 alone, which is high for label 0.
// Timer 0 beats the slots and timer 1 counts the ticks.
#ifndef AMBC_PORT_H
#define AMBC_PORT_H

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/power.h>
#include <stdbool.h>
#include <stdint.h>

#include "schedule.h"

#define AMBC_AVR_HZ 8000000ULL

// Rounded to what timer 0 can count. Trimming the oscillator takes up the rest.
#define AMBC_AVR_ROUNDED(divider) \
  ((2 * AMBC_AVR_HZ * AMBC_SLOT_RATE_DEN / AMBC_SLOT_RATE_NUM / divider + 1) / 2 * divider)

#if AMBC_AVR_ROUNDED(1) < 64 || AMBC_AVR_ROUNDED(8) > 2048
#error "a slot must take 64 to 2048 cycles: change --slot-rate-hz"
#elif AMBC_AVR_ROUNDED(1) < 256
#define AMBC_AVR_SLOT_DIVIDER 1
#define AMBC_AVR_SLOT_CLOCK _BV(CS00)
#define AMBC_AVR_TICK_CLOCK _BV(CS11)
#else
#define AMBC_AVR_SLOT_DIVIDER 8
#define AMBC_AVR_SLOT_CLOCK _BV(CS01)
#define AMBC_AVR_TICK_CLOCK (_BV(CS11) | _BV(CS10))
#endif
#define AMBC_AVR_SLOT_COUNTS (AMBC_AVR_ROUNDED(AMBC_AVR_SLOT_DIVIDER) / AMBC_AVR_SLOT_DIVIDER)

#define AMBC_AVR_REFLECT _BV(PA3)
#ifdef AMBC_ON_OFF
#define AMBC_AVR_PINS AMBC_AVR_REFLECT
#else
#define AMBC_AVR_PINS (AMBC_AVR_REFLECT | (AMBC_DATA_STATES - 1))
#endif

// The ticks in so many slots, for the preprocessor too. A slot has at least four.
#define AMBC_PORT_TICKS(slots) ((slots) * AMBC_AVR_SLOT_COUNTS / 8)

static inline void ambc_port_init(void) {
  clock_prescale_set(clock_div_1);
  PORTA &= (uint8_t)~AMBC_AVR_PINS;
  DDRA |= AMBC_AVR_PINS;
  TCCR0A = _BV(WGM01);
  TCCR0B = AMBC_AVR_SLOT_CLOCK;
  OCR0A = AMBC_AVR_SLOT_COUNTS - 1;
  TCCR1B = AMBC_AVR_TICK_CLOCK;
}

// Whether the detector hears the AP.
static inline bool ambc_port_carrier(void) { return PINB & _BV(PB2); }

// A count that runs freely, and wraps.
static inline uint16_t ambc_port_ticks(void) { return TCNT1; }

// Moves the oscillator by one step, of about 1% or less. The top bit of OSCCAL chooses between two
// ranges that overlap, so it stays.
static inline void ambc_port_trim(bool faster) {
  const uint8_t now = OSCCAL, next = faster ? now + 1 : now - 1;
  if (!((now ^ next) & 0x80)) OSCCAL = next;
}

// Starts the beat of the slots. The first comes once the core is waiting for it, and so is as
// punctual as the others.
static inline void ambc_port_start_slots(void) {
  TCNT0 = AMBC_AVR_SLOT_COUNTS - 2 - 16 / AMBC_AVR_SLOT_DIVIDER;
  TIFR0 = _BV(OCF0A);
}

static inline void ambc_avr_set_at_beat(uint8_t pins) {
  uint8_t port = (PORTA & (uint8_t)~AMBC_AVR_PINS) | pins;
  __asm__ volatile("" : "+r"(port));  // or the compiler may work it out after the beat
  loop_until_bit_is_set(TIFR0, OCF0A);
  PORTA = port;
  TIFR0 = _BV(OCF0A);
}

// Waits for the next beat, then takes the state with this Gray label.
static inline void ambc_port_reflect(uint8_t label) {
#ifdef AMBC_ON_OFF
  ambc_avr_set_at_beat(label ? 0 : AMBC_AVR_REFLECT);
#else
  ambc_avr_set_at_beat(AMBC_AVR_REFLECT | label);
#endif
}

// Waits for the next beat, then gives the antenna back to the detector.
static inline void ambc_port_rest(void) { ambc_avr_set_at_beat(0); }

// Turns interrupts off, and returns what restores them.
static inline uint8_t ambc_port_hold_interrupts(void) {
  const uint8_t status = SREG;
  cli();
  return status;
}

static inline void ambc_port_restore_interrupts(uint8_t status) { SREG = status; }

#endif  // AMBC_PORT_H
