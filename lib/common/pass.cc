#include "ambc/pass.h"

#include "common/threads.h"

namespace ambc {
namespace {

// Fewer do not repay each stage's setting up, and more leave the cache.
constexpr std::ptrdiff_t kGroupFrames = 8;

}  // namespace

void run_pass(const std::vector<Stage>& stages, std::ptrdiff_t frames, int threads) {
  // The last groups shrink, so that the threads end together.
  const std::ptrdiff_t shares = threads > 1 ? 2 * std::ptrdiff_t{threads} : 1;
  std::vector<std::ptrdiff_t> cuts{0};
  while (const std::ptrdiff_t left = frames - cuts.back())
    cuts.push_back(cuts.back() + std::clamp<std::ptrdiff_t>(left / shares, 1, kGroupFrames));
  share_jobs(cuts.size() - 1, threads, [&](Jobs& groups) {
    for (std::size_t group; groups.take(group);) {
      for (const Stage& stage : stages) stage(cuts[group], cuts[group + 1] - cuts[group]);
    }
  });
}

}  // namespace ambc
