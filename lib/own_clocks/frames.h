// From decoded windows to the frames that are handed out.
#pragma once

#include "own_clocks/memory.h"

namespace ambc::own_clocks {

// Fills one row. The LU's frame reaches into the `following` window, if there is one.
void write_frame(const Format& format, const Decoded& own, const Decoded* following, Index row,
                 const Frames& out);

}  // namespace ambc::own_clocks
