// Carries each part of a channel from frame to frame. ambc/estimation/memory.py gives the method
// and each constant's reason, and is the plain twin.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace ambc {

// Some consecutive values that move together.
struct MemoryPart {
  std::ptrdiff_t size;
  double unknowns;  // the complex numbers that are fitted for them
  int lu, tag;      // the earlier parts that it moves with, or -1 for both
};

class ChannelMemory {
 public:
  explicit ChannelMemory(const std::vector<MemoryPart>& parts);
  ~ChannelMemory();

  std::ptrdiff_t parts() const;
  std::ptrdiff_t values() const { return values_; }

  // Takes the next frames: `own` and `tracked` are [frame][value], and `bounds` [frame][part].
  // One thread at a time may call it.
  void run(std::ptrdiff_t frames, const std::complex<double>* own, const double* bounds,
           std::complex<double>* tracked);

 private:
  class Rivals;
  std::vector<Rivals> rivals_;
  std::ptrdiff_t values_ = 0;
};

// How theta and the image ratios fall into parts. ambc/estimation/channel_parts.py makes one, and
// describes each member.
struct TrackLayout {
  std::ptrdiff_t antennas, tags;
  bool structured;
  std::vector<MemoryPart> parts;
  std::vector<std::ptrdiff_t> order;
  std::vector<double> signs, bounds, free_bounds;

  std::ptrdiff_t images() const { return structured ? 2 * antennas + 1 : 0; }
  bool from_ap(std::ptrdiff_t part) const { return part != 1 && part < 2 + tags; }
};

// As in ambc.Reception, with a row for each frame. `fallback` and `present` may be null.
struct Estimates {
  const std::complex<double>*theta, *images;
  const double *noise_var, *tx_scale, *fallback;
  const bool* present;
  const std::uint8_t* fault;
};

struct Tracked {
  std::complex<double>*theta, *images;
  double* change;  // [frame]: the power by which theta has moved at one antenna, over the noise
  double* snr;     // [frame][sender], summed over the antennas
};

// A ChannelMemory for whole estimates.
class ChannelTrack {
 public:
  explicit ChannelTrack(TrackLayout layout);

  const TrackLayout& layout() const { return layout_; }
  // Takes the next frames. One thread at a time may call it.
  void run(std::ptrdiff_t frames, const Estimates& in, const Tracked& out);

 private:
  // Sets the squared errors that the parts of `own_` may have; 0 for no estimate.
  void bound(const Estimates& in, std::ptrdiff_t frame);

  const TrackLayout layout_;
  ChannelMemory memory_;
  std::vector<std::complex<double>> own_, tracked_;
  std::vector<double> bounds_;
};

}  // namespace ambc
