// The receiver: finds the senders in what the canceller leaves, and decodes them together.
//
//   residual(t) = motion + sum over senders of symbols((t - start) / period) path illumination(t)
//                 + phase noise + noise
//
// A tag's illumination is what the AP radiates, and the LU's is its carrier. A wired sender is one
// whose timing is known, and slots are samples with a period of 1. docs/architecture.md gives the
// method. Times count a window's samples. Arrays over senders hold the LU and then each tag.
#pragma once

#include <optional>

#include "ambc/canceller.h"
#include "ambc/paper.h"

namespace ambc::receiver {

using Index = std::ptrdiff_t;
using Sample = std::complex<float>;
using Payload = std::optional<std::vector<std::uint8_t>>;

// How a frame lies in its window. Constellations are indexed by Gray label.
struct Format {
  Index antennas, frame_len, data_len;
  Index sps;      // 1 if the senders keep the AP's slots; above that they follow its beacon
  Index slots;    // in a window
  double origin;  // when the frame starts
  std::vector<std::vector<Complex>> pilots;  // [sender][slot]
  std::vector<Complex> lu_points, tag_points;
  bool packets;  // whether to try the code on the tags' data

  bool in_step() const { return sps == 1; }
  Index senders() const { return pilots.size(); }
  Index training_len() const { return pilots[0].size(); }
  Index samples() const { return slots * sps; }
  const std::vector<Complex>& points(Index sender) const { return sender ? tag_points : lu_points; }
  Index bits(Index sender) const { return __builtin_ctz(points(sender).size()); }
  // Where a sender's bits begin among those of a slot; `senders()` gives their number.
  Index first_bit(Index sender) const { return sender ? bits(0) + (sender - 1) * bits(1) : 0; }
  // Throws std::invalid_argument for sizes that do not agree.
  void check() const;
};

struct Settings {
  int iterations;    // the most refits of the channel, beside those with the code's help
  double tolerance;  // the refit that is small enough, beside the error that the fit must keep
  int threads;
};

// The AP's own radio, as a canceller knows it.
struct Chains {
  // [antenna][each transmitter, then its conjugate]: the steady leak as it is received.
  std::vector<Complex> leak;
  // The image ratios. Transmitter m radiates r + a r*, and receiver i gives z + b z*.
  std::vector<Complex> a, b;
  // What rx and each transmitter's tx are divided by, before all else.
  double rx_scale;
  std::vector<double> tx_scales;
};

// Every array has one entry, of the shape given, for each frame. Paths lead from tx as it was given
// to rx's scale, ahead of the receive chains, and so do the powers, which are those in one slot.
// The caller fills the arrays as for senders that took no part: with zeros, and NaN for the timing.
struct Frames {
  Fault* fault;
  double *noise_var, *training_noise_var, *phase_power, *interference_power, *tx_scale;
  std::int32_t* iterations;
  std::int32_t* motion_order;  // of the highest polynomial that stands out from the noise
  Complex* leak;               // as in Chains
  Complex* chain_images;       // a, then b
  // [antenna][sender][the LU, then each transmitter]. Beside the LU's path, sender 0 has what the
  // direct paths differ by from the leak.
  Complex* paths;
  double *start, *period;   // [sender]
  Complex* image;           // [sender]: it sends c + image c* for a symbol c
  double *powers, *floors;  // [sender]: at one antenna, and what noise adds to that
  double* carrier;          // the LU's, in cycles a sample
  float* llr;               // [data slot][each sender's bits]
  std::uint8_t* labels;     // [data slot][sender]
  Sample* symbols;          // [data slot][sender], noisy; optional
  Payload* payloads;        // [tag]
};

// Frames of perfect slots. Each stands alone, with a leak and image ratios of its own.
struct Slots {
  Index frames;
  const Complex *rx, *tx;    // [frame][slot][antenna]
  const Complex* ap_pilots;  // [slot][antenna]
  // Each is optional, and means what it does for the paper's SlotReceiver.
  const double *noise_var, *lu_offset;
  const Complex* lu_image;
  // Optional: a channel to start from, in the form of `Frames`.
  const Complex *leak, *chain_images, *paths, *image;
};

void receive_slots(const Format& format, const Settings& settings, const Slots& in,
                   const Frames& out);

// What turns a window of rx, and the slots that were sent, into the receiver's signals. With
// y = rx / rx_scale - dc and z = (y - b y*) / (1 - |b|^2), all that arrives is
// total = z - third_order z |z|^2, and the residual is total - leak - edges.
struct Filter {
  std::vector<Term> terms;  // in the order of their streams
  Index margin;
  Index streams;  // of what is sent: as many for each transmitter, one transmitter's together
  // [term][real, imaginary][row][sample of a slot]. The rows are the leak's parts at each antenna,
  // and then those of what the term's own transmitter radiates.
  std::vector<double> taps;
  std::vector<Sample> dc, edges;    // [antenna][sample]
  std::vector<float> weights;       // [sample]
  std::vector<Sample> third_order;  // [antenna]
  Chains chains;
};

// Those of consecutive frames.
struct Windows {
  std::int64_t first_frame;
  Index count;
  const Sample* rx;  // [window][sample][antenna]; windows are `rx_step` apart, and may overlap
  Index rx_step;
  const Sample* sent;  // [window][sent_slots][antenna], from the filter's margin before each
  Index sent_slots;
};

// Noises are those of `Frames`.
struct Orders {
  bool decode;           // or else only take out the motion
  bool track;            // whether to start from the tags' earlier paths
  bool far_carriers;     // whether a wired LU is looked for beyond its carrier's range
  bool interfered;       // whether to measure the interference in every window
  bool weigh;            // whether to decode a window anew under its interference
  int motion_orders;     // polynomials to try
  double usual_noise;    // what frames leave, or 0 if that is not known
  double assumed_noise;  // for the detectors, or 0 for what is measured
  double stop_above;     // a window that leaves more ends the call
  Index read_from;       // the first window whose `Residuals` are wanted
};

// What a canceller adapts on, for each window from `Orders::read_from`, in the filter's units.
struct Residuals {
  // [sample][antenna]: what nothing explains, the senders' signals, and all that is expected to
  // arrive: the leak, motion and the senders.
  Sample *error, *senders, *expected;
  // The normal equations for a step in a and b, as `fit_images` takes them.
  Complex *information, *slope;
};

// Decodes a radio's windows, and remembers the senders from one to the next. Results depend neither
// on threads nor on how the windows are spread over calls.
class StreamReceiver {
 public:
  explicit StreamReceiver(Format format);
  ~StreamReceiver();

  const Format& format() const;
  void set_filter(Filter filter);

  // Decodes leading windows, and holds them. Returns how many.
  Index run(const Windows& windows, const Settings& settings, const Orders& orders,
            const Residuals& out);
  Index held() const;
  // Writes the frames of all that it holds. An LU on its own clock reaches into the next window, so
  // its data in the last of them is not whole yet.
  void read(const Frames& out) const;
  // Lets go of the first windows.
  void release(Index count);
  // Keeps the first windows, and forgets all that it has learnt from the others.
  void rewind(Index count);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

// Fits the image ratios `a` and `b` by Gauss-Newton steps from where they are. The evidence is a
// `leak`, as in Chains, whose entries have the variance `leak_var`; and what the tags have shown:
// information[2M][2M] and slope[2M], for a step in a and then b.
void fit_images(Index antennas, const Complex* leak, double leak_var, const Complex* information,
                const Complex* slope, Complex* a, Complex* b);

}  // namespace ambc::receiver
