// Takes a batch of frames through several stages in one call.
#pragma once

#include <cstddef>
#include <functional>
#include <vector>

namespace ambc {

// Works on `count` frames from `first`, on the calling thread alone. It may read what earlier
// stages wrote for those frames, but for no others.
using Stage = std::function<void(std::ptrdiff_t first, std::ptrdiff_t count)>;

// Each thread takes a few frames at a time through all the stages, in order. So a frame stays in
// one core's cache, and the threads wait for each other once.
void run_pass(const std::vector<Stage>& stages, std::ptrdiff_t frames, int threads);

}  // namespace ambc
