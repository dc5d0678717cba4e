// Decodes frames whose senders keep their own time: each frame's window passes the canceller's
// filter, and then a detector with the code in its loop. docs/own-clocks.md gives the method.
//
// Times count a window's samples. Senders are the LU, then the tags.
#pragma once

#include <optional>

#include "ambc/canceller.h"
#include "ambc/mixture.h"

namespace ambc::own_clocks {

struct Format {
  std::ptrdiff_t antennas, sps, frame_len, data_len;
  std::ptrdiff_t slots;                      // in a window
  double origin;                             // when the frame starts
  std::vector<std::vector<Complex>> pilots;  // [sender][slot]
  std::vector<Complex> lu_points, tag_points;
  bool packets;  // whether to try the code on the tags' data
  bool track;    // whether to remember the tags' paths

  std::ptrdiff_t senders() const { return pilots.size(); }
  std::ptrdiff_t training_len() const { return pilots[0].size(); }
  std::ptrdiff_t samples() const { return slots * sps; }
  const std::vector<Complex>& points(int sender) const { return sender ? tag_points : lu_points; }
  std::ptrdiff_t bits(int sender) const { return bits_of(points(sender)); }
};

// What turns a window of rx and the slots that were sent into its signals. With y = rx rx_gain -
// dc:
//   z = (y - image y*) / (1 - |image|^2), total = z - bend z |z|^2, rest = total - leak - edges.
struct Filter {
  std::vector<Term> terms;
  std::ptrdiff_t margin;
  // [term][real, imaginary][row][sample of a slot]. The rows are the leak's parts at each antenna,
  // and then those of what the term's own stream radiates.
  std::vector<float> taps;
  std::vector<float> planes;        // [row][blocks(samples)]: dc's parts, the edges', the weights
  std::vector<Sample> image, bend;  // [antenna]
  float rx_gain, tx_gain;
};

// Those of consecutive frames.
struct Windows {
  std::int64_t first_frame;
  std::ptrdiff_t count;
  const Sample* rx;  // [window][sample][antenna]; windows are `rx_step` apart, and may overlap
  std::ptrdiff_t rx_step;
  const Sample* sent;  // [window][sent_slots][antenna], from the filter's margin before each
  std::ptrdiff_t sent_slots;
};

// Noises are those of one sample, in units of the signals.
struct Orders {
  bool decode;                 // or else only take out the motion
  double usual;                // the noise that frames leave, or 0 if that is not known
  double alarm;                // a window that leaves more does not fit
  double rise;                 // one that leaves more ends the call, unless it teaches
  std::ptrdiff_t taught_from;  // the first window that teaches the canceller
  int threads;
};

// For each window.
struct Findings {
  double *noise_var, *phase_power;  // the second over all antennas, and 0 if it does not stand out
  Complex* steady;                  // [antenna][transmitter], the direct paths less the filter's
  Sample *error, *senders, *total;  // [sample][antenna], from the first window that teaches
};

// For each frame. The caller fills them as for senders that took no part.
struct Frames {
  double* noise_var;
  std::int32_t* turns;
  double *start, *period;  // [sender]
  Complex* image;          // [sender]
  double* carrier;         // the LU's, in cycles a sample
  Complex* paths;  // [antenna][sender][the LU, then each transmitter]; sender 0 has the direct ones
  Sample* symbols;          // [slot][sender], noisy
  float *lu_llr, *tag_llr;  // [slot][bit] and [slot][tag][bit]
  std::uint8_t *lu_labels, *tag_labels;
  std::vector<std::optional<std::vector<std::uint8_t>>>* payloads;  // grows by one for each tag
};

// Remembers the senders from frame to frame. Results depend neither on threads nor on how the
// windows are spread over calls. Throws std::invalid_argument for sizes that do not agree.
class Receiver {
 public:
  explicit Receiver(Format format);
  ~Receiver();

  const Format& format() const;
  void set_filter(Filter filter);
  // Writes the first window's signals, as Mixture::load takes them.
  void cancel(const Windows& windows, float* signals);

  // Decodes leading windows, and holds them. Returns how many, and whether the next does not fit.
  std::pair<std::ptrdiff_t, bool> run(const Windows& windows, const Orders& orders,
                                      const Findings& out);
  std::ptrdiff_t held() const;
  // Hands out the frames of the first windows that it holds. The LU's frame reaches into the next
  // window, so that should be held too.
  void take(std::ptrdiff_t count, const Frames& out);
  void drop();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ambc::own_clocks
