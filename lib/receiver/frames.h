// From decoded windows to the frames that are handed out.
#pragma once

#include "receiver/acquire/acquisition.h"

namespace ambc::receiver {

struct Decoded {
  // As the scene stands.
  Decoded(std::int64_t frame, const Scene& scene, std::shared_ptr<const Chains> chains);

  std::int64_t frame;
  std::shared_ptr<const Chains> chains;
  Noise noise;
  Motion motion;
  double training_noise_var, interference;
  int refits = 0;
  std::vector<Heard> senders;
};

// What turns a variance in one of a scene's samples into that in a slot, at rx's scale.
inline double slot_power_unit(const Format& format, const Chains& chains) {
  return chains.rx_scale * chains.rx_scale / format.sps;
}

// Fills one row. A free LU's frame reaches into the `following` window, if there is one.
void write_frame(const Format& format, const Decoded& own, const Decoded* following, Index row,
                 const Frames& out);

}  // namespace ambc::receiver
