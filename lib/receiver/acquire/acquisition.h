// An acquisition finds the senders that a scene lacks, and brings each near enough for the fit.
//
// The rivals know everyone's timing (known_timing.h), or search for the trainings near a beacon
// (beacon.h). An acquisition owns its senders.
#pragma once

#include "receiver/detect/detector.h"
#include "receiver/memory.h"

namespace ambc::receiver {

// What one thread works with.
struct Workspace {
  // The scene holds at most so many `senders`, with so many `bits` in a slot.
  Workspace(const Model& model, Index senders, Index bits)
      : scene(model), fit(scene), detector(make_detector(scene, senders, bits)) {}

  Scene scene;
  Fit fit;
  const std::unique_ptr<Detector> detector;
};

// What is known before a window is seen.
struct Outlook {
  std::int64_t frame;
  const Memory& memory;  // must outlive the window
  double usual_noise;    // what earlier windows left, or 0
  bool far_carriers;     // as in Orders
};

class Acquisition {
 public:
  virtual ~Acquisition() = default;

  // For a window that the scene has just begun.
  virtual void begin(const Outlook& outlook) = 0;
  // Returns whether it has added anyone. It is called again once those are decoded and subtracted.
  virtual bool find() = 0;
  // Before each of the loop's iterations, which count from 0 after `find`: searches for what the
  // fit's small steps cannot reach.
  virtual void refine(int /*iteration*/) {}
  // After each: removes senders that turn out to be noise.
  virtual void review() {}

  virtual std::vector<Heard> heard() const = 0;
  // By the trainings alone, if they lie together; no wrong decision can spoil or hide that.
  virtual double training_noise_var() const = 0;
};

// What the sum of this many unit exponentials exceeds with that chance.
double chance_level(Index terms, double chance);

// The mean variance of symbols that can have come from no wrong clock or path.
constexpr double kLockedVariance = 0.2;

}  // namespace ambc::receiver
