// Cuts a long window into stretches, whose rows stay in a core's nearest cache from step to step.
//
// Threads share them. The cuts do not depend on the threads, so no result does.
#pragma once

#include <numeric>

#include "common/rows.h"
#include "common/threads.h"

namespace ambc::receiver {

struct Stretch {
  Index at, n;  // its first sample, and its length in whole blocks
  // One thread takes the stretches from sample `spare` up to `stop`, in order. So from that sample
  // on, rows of scratch are free for each of them.
  Index spare, stop;
};

class Stretches {
 public:
  // Each has `size` samples, in whole blocks, but for the last.
  Stretches(Index size, int threads) : size(size), threads(threads) {}

  Index count(Index samples) const { return (samples + size - 1) / size; }

  // Calls visit(stretch) for those that cover the samples from `from` up to `stop`, which is in
  // whole blocks.
  template <typename Visit>
  void each(Index stop, const Visit& visit, Index from = 0) const {
    if (stop <= size) return visit(Stretch{0, stop, 0, stop});
    share_evenly(count(stop) - from / size, threads, [&](Index first, Index some) {
      const Index spare = (from / size + first) * size, end = std::min(stop, spare + some * size);
      for (Index at = spare; at < end; at += size)
        visit(Stretch{at, std::min(size, end - at), spare, end});
    });
  }

  // The same, and adds up what the calls return.
  template <typename Visit>
  auto add_up(Index samples, const Visit& visit) const {
    if (samples <= size) return visit(Stretch{0, samples, 0, samples});
    std::vector<decltype(visit(Stretch{}))> parts(count(samples));
    each(samples, [&](const Stretch& own) { parts[own.at / size] = visit(own); });
    return std::accumulate(parts.begin() + 1, parts.end(), parts[0]);
  }

  const Index size;
  const int threads;
};

}  // namespace ambc::receiver
