// The receiver for tags that send bursts when they please, on any waveform of the AP's.
//
// It is the receiver of receiver.h on a window that slides, one hop at a time. docs/ambient.md
// gives the method. Times count samples from the first hop's start, and powers are in the filter's
// units.
#pragma once

#include "ambc/receiver.h"

namespace ambc::receiver {

struct BurstFormat {
  Index antennas, sps;
  std::vector<Complex> points;
  std::vector<Complex> known;  // [slot]: the preamble and the pilots, and 0 for data
  Index preamble_len;
  Index hop, hops;     // samples in a hop, in whole kCheckedBlocks, and hops in the window
  Index motion_step;   // samples between the knots of motion's spline
  double clock_range;  // the share by which a tag's slots may be longer or shorter
  int threads;         // that share each hop's work
};
constexpr Index kMotionBlock = 128, kCheckedBlock = 512;

struct Burst {
  double start, period;
  double power;  // at one antenna
  double phase;  // of the path from the first transmitter to the first antenna
  Payload content;
};

// What the oldest hop of the window holds, once nothing more will be taken out of it. The error
// may be null.
struct Settled {
  // [sample][antenna], at rx's scale: what nothing explains, the same with the interference left
  // in, and all that is expected to arrive.
  Sample *error, *residual, *expected;
  Complex* motion;  // [block][antenna][transmitter]: what the direct paths differ by
};

struct Hop {
  // Those whose packets have passed, and those that leave the window without one.
  std::vector<Burst> bursts;
  double noise_var, phase_power, interference_power,
      narrowband_power;  // in a sample at one antenna
  bool exhausted;        // whether the work was cut short
};

// Its results depend on nothing but the hops that it is given, and not on its threads.
class BurstReceiver {
 public:
  explicit BurstReceiver(BurstFormat format);
  ~BurstReceiver();

  const BurstFormat& format() const;
  // The filter is one for a kCheckedBlock, with one sample in a slot.
  void set_filter(Filter filter);
  const Filter* filter() const;
  // Passes the next hop through the filter. `rx` is [sample][antenna], and `tx` the same with the
  // margins of the filter and the shaping. Both must be finite. For each kCheckedBlock, `left` gets
  // the mean power that neither the filter nor other direct paths explain, `moved` what those paths
  // do, and `leak` the power of the filter's output.
  void cancel(const Sample* rx, const Sample* tx, const Shaping& shaping, double* left,
              double* moved, double* leak);
  // Slides the window on to that hop. Samples that are not `used` are missing. `effort` is the
  // share of its iterations that the window may take. At 0, only the motion is taken out.
  Hop push(const bool* used, double effort);
  void read(const Settled& out);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ambc::receiver
