// The streams that a waveform's terms are products of.
#pragma once

#include "ambc/canceller.h"
#include "common/rows.h"

namespace ambc::receiver {

// Makes those of filter_streams() as rows, for up to `most` samples at a time.
class Streams {
 public:
  Streams(Index transmitters, const Shaping& shaping, Index most)
      : shaping_(shaping),
        given_(transmitters, most + shaping.length),
        made_(transmitters * (1 + shaping.filters), most) {}

  // They last until the next call.
  Rows of(const Sample* tx, Index count);

 private:
  const Shaping shaping_;
  RowTable given_, made_;
};

}  // namespace ambc::receiver
