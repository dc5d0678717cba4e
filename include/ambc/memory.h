// Carries each part of a channel from frame to frame. ambc/estimation/memory.py gives the method
// and each constant's reason, and is the plain twin.
#pragma once

#include <complex>
#include <cstddef>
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

}  // namespace ambc
