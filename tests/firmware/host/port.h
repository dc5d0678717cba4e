// A port to the bench, for the host's compiler. Time passes only where the core waits.
#ifndef AMBC_PORT_H
#define AMBC_PORT_H

#include <stdint.h>

#include "../bench.h"

#define AMBC_PORT_TICKS(slots) (8 * (slots))

extern bench_t bench;
extern double own_slots;

static inline void pass(double slots) {
  own_slots += slots;
  if (!bench_run(&bench, slots)) exit(0);
}

static inline bool ambc_port_carrier(void) {
  pass(1.0 / 16);
  return bench.carrier;
}

static inline uint16_t ambc_port_ticks(void) { return (uint16_t)(uint64_t)(8 * own_slots); }

static inline void ambc_port_trim(bool faster) {
  bench.clock *= pow(1 + bench.trim_step, faster ? 1 : -1);
}

static inline void ambc_port_reflect(uint8_t label) {
  bench_set_pins(&bench, REFLECT | label);
  pass(1);
}

static inline void ambc_port_rest(void) { bench_set_pins(&bench, 0); }
static inline void ambc_port_init(void) {}
static inline void ambc_port_start_slots(void) {}
static inline uint8_t ambc_port_hold_interrupts(void) { return 0; }
static inline void ambc_port_restore_interrupts(uint8_t status) { (void)status; }

#endif  // AMBC_PORT_H
