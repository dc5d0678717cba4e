// Runs a hex file in simavr, on the bench.
// At the end it prints the deepest stack, in bytes, to standard error.
#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

#include "bench.h"

// Addresses in the ATtiny84's data space, from its data sheet.
enum { DDRA = 0x3A, PORTA = 0x3B, CLKPR = 0x46, OSCCAL = 0x51, SPL = 0x5D, SPH = 0x5E };
enum { DETECTOR_PIN = 2, FACTORY_OSCCAL = 0x50 };

static void quiet(avr_t* avr, const int level, const char* format, va_list values) {
  (void)avr;
  if (level == LOG_ERROR) vfprintf(stderr, format, values);
}

// The arguments after the bench's are the hex file, and a slot's cycles at 8 MHz.
int main(int argc, char** argv) {
  if (argc != 7) return 2;
  bench_t bench = bench_open(argv);
  const double slot_cycles = atof(argv[6]), factory_clock = bench.clock;
  avr_global_logger_set(quiet);
  avr_t* avr = avr_make_mcu_by_name("attiny84");
  uint32_t size, start;
  uint8_t* code = read_ihex_file(argv[5], &size, &start);
  if (!avr || !code || avr_init(avr)) return 2;
  avr->frequency = 8000000;
  avr_loadcode(avr, code, size, start);
  avr_irq_t* detector = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), DETECTOR_PIN);

  // simavr has neither the clock's divider, which the factory sets to 8, nor its trimming.
  avr->data[CLKPR] = 3;
  avr->data[OSCCAL] = FACTORY_OSCCAL;
  int lowest_stack = avr->ramend, osccal = FACTORY_OSCCAL;
  bool heard = false;
  for (;;) {
    const avr_cycle_count_t before = avr->cycle;
    const int state = avr_run(avr);
    if (state == cpu_Done || state == cpu_Crashed) return 1;
    if (osccal != avr->data[OSCCAL]) {
      osccal = avr->data[OSCCAL];
      bench.clock = factory_clock * pow(1 + bench.trim_step, osccal - FACTORY_OSCCAL);
    }
    const double cycles = (double)((avr->cycle - before) << (avr->data[CLKPR] & 15));
    if (!bench_run(&bench, cycles / slot_cycles)) break;
    bench_set_pins(&bench, avr->data[PORTA] & avr->data[DDRA]);
    if (heard != bench.carrier) avr_raise_irq(detector, heard = bench.carrier);
    const int stack = avr->data[SPH] << 8 | avr->data[SPL];
    if (stack < lowest_stack) lowest_stack = stack;
  }
  fprintf(stderr, "%d\n", avr->ramend - lowest_stack);
  return 0;
}
