// The circuit around a simulated tag: its envelope detector, and a probe on its pins.
//
// Times are in the AP's slots. The program's arguments are a file of floats, which is the power at
// the tag's antenna, its samples in a slot, the tag's clock over its nominal one, and the share by
// which one step of trimming changes that clock. Each change of the pins prints "time pins".
#ifndef BENCH_H
#define BENCH_H

#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

// The detector of docs/firmware.md: a square law, and a comparator between two RC filters.
#define FAST_SLOTS 0.125
#define SLOW_SLOTS 1250.0
#define THRESHOLD 0.2
#define HYSTERESIS 0.1
#define STEPS_PER_SLOT 32
#define REFLECT 8

typedef struct {
  FILE* file;
  long sps, samples, steps;
  double clock, trim_step, time;
  double fast, slow, fast_gain, slow_gain;
  float power;
  bool carrier;
  unsigned pins;
} bench_t;

static inline bench_t bench_open(char** argv) {
  bench_t bench = {.file = fopen(argv[1], "rb"), .sps = atol(argv[2])};
  if (!bench.file) exit(2);
  bench.clock = atof(argv[3]);
  bench.trim_step = atof(argv[4]);
  bench.fast_gain = 1 - exp(-1 / (STEPS_PER_SLOT * FAST_SLOTS));
  bench.slow_gain = 1 - exp(-1 / (STEPS_PER_SLOT * SLOW_SLOTS));
  return bench;
}

// Lets this many of the tag's nominal slots pass. False once the file has ended.
static inline bool bench_run(bench_t* bench, double slots) {
  bench->time += slots / bench->clock;
  for (; bench->steps < bench->time * STEPS_PER_SLOT; ++bench->steps) {
    for (; bench->samples * STEPS_PER_SLOT <= bench->steps * bench->sps; ++bench->samples) {
      if (fread(&bench->power, sizeof bench->power, 1, bench->file) != 1) return false;
    }
    const double power = bench->pins & REFLECT ? 0 : bench->power;
    bench->fast += (power - bench->fast) * bench->fast_gain;
    bench->slow += (power - bench->slow) * bench->slow_gain;
    const double margin = bench->carrier ? 1 - HYSTERESIS : 1 + HYSTERESIS;
    bench->carrier = bench->fast > THRESHOLD * margin * bench->slow;
  }
  return true;
}

static inline void bench_set_pins(bench_t* bench, unsigned pins) {
  if (pins != bench->pins) printf("%.5f %u\n", bench->time, pins);
  bench->pins = pins;
}

#endif  // BENCH_H
