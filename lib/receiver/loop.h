// The receiver's loop: acquire, detect, decode and refit, until nothing more is gained.
//
// It is turbo multiuser detection (X. Wang and H. V. Poor, 1999) with the channel's fit inside.
// A detector gives soft bits, each tag's code returns extrinsic LLRs as their priors, and the fit
// improves on the expected symbols. A packet that passes its CRC becomes known symbols, which frees
// the other senders. Priors that lead to no packet are undone, since a tag may send plain symbols.
#pragma once

#include <optional>

#include "receiver/acquire/acquisition.h"
#include "receiver/packets.h"

namespace ambc::receiver {

// Each thread has its own. A result does not depend on the windows that came before.
class Loop {
 public:
  // `code` is that of the tags' packets, if they are to be read. Both must outlive the loop.
  Loop(Workspace& work, const PacketCode* code);

  // Decodes the scene's window. `usual_noise` is what earlier ones left, or 0. Returns how often
  // the channel was refitted.
  int run(Acquisition& acquisition, const Settings& settings, double usual_noise);

 private:
  std::vector<Sender*> open_tags() const;
  bool iterate(int iteration, Effort effort);
  void iterate_with_code();
  bool converge();

  Workspace& work_;
  std::optional<Packets> packets_;

  Acquisition* acquisition_ = nullptr;
  Settings settings_{};
  double usual_noise_ = 0;
  int refits_ = 0;
  double change_ = 0;         // of the last refit, beside the fit's own error; infinite before it
  bool is_outdated_ = false;  // whether the last detection would now come out otherwise
};

}  // namespace ambc::receiver
