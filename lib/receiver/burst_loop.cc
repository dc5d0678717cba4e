#include "receiver/burst_loop.h"

#include <utility>

namespace ambc::receiver {
namespace {

// Slots on each side of a burst, at its first clock, that its sender's rows reach.
constexpr double kBefore = 2, kAfter = 8;
// The searches take turns with these loadings, until neither has anything new to look at.
constexpr double kLoadings[] = {0.1, 0.003};
constexpr int kMostSearches = 24;
// Those before interference that comes in bursts is weighed down.
constexpr int kSteadySearches = 3;
// The steps that a burst may take without progress: at first, and after a neighbour has changed.
constexpr int kPatience = 3, kWakened = 2;
// A step makes progress if it brings the symbols' variance down to this share.
constexpr double kProgress = 0.95;
// A burst that has passed is refitted until that changes its signal by less energy than the noise
// has in so many samples.
constexpr int kMostRefits = 6;
constexpr double kSettled = 300;
// One with this many times the noise in a sample leaves an echo that matters.
constexpr double kStrong = 5;
// Standard deviations by which a burst's pilots must stand out, once it has taken some steps and
// so many of them have come.
constexpr double kLeastPilotScore = 2.5, kSurePilotScore = 4.5;
constexpr int kStepsBeforeTest = 2, kLeastPilots = 20;
// Symbols that are this uncertain may have a wrong clock, so that is searched for every few steps.
constexpr double kAstrayVariance = 0.3;
constexpr int kScanEvery = 4;
// Past its capacity, a window's work ends after this many steps for each real dimension of its
// pairs, and it follows this many bursts for each. Capacity is about 2 on the air for each.
constexpr Index kStepsEach = 120, kBurstsEach = 10, kLeastSides = 8;

std::vector<Index> data_slots(const BurstFormat& format) {
  std::vector<Index> places;
  for (std::size_t n = 0; n < format.known.size(); ++n)
    if (format.known[n] == 0.0) places.push_back(n);
  return places;
}

Index sides_of(const BurstFormat& format) {
  return std::max(kLeastSides, 2 * format.antennas * format.antennas);
}

}  // namespace

BurstLoop::BurstLoop(const BurstFormat& format, Workspace& work, Splines& motion,
                     Narrowband& narrowband)
    : format_(format),
      work_(work),
      motion_(motion),
      narrowband_(narrowband),
      span_(
          blocks((format.known.size() + kBefore + kAfter) * format.sps * (1 + format.clock_range) +
                 2 * kBlock)),
      data_(data_slots(format)),
      code_(data_.size(), __builtin_ctz(format.points.size())),
      packets_(code_, data_),
      preambles_(format, work.scene),
      origin_(-format.hop * format.hops) {}

void BurstLoop::slide(Hop& hop) {
  for (auto burst = bursts_.begin(); burst != bursts_.end();) {
    if (burst->first >= format_.hop) {
      ++burst;
      continue;
    }
    // Its signal stays out of the residual, as it is.
    if (!burst->sender->payload && burst->confirmed) hop.bursts.push_back(report(*burst));
    spare_.push_back(std::move(burst->sender));
    burst = bursts_.erase(burst);
  }
  origin_ += format_.hop, rejected_.clear();
  for (Tracked& burst : bursts_) {
    const bool grows = burst.first + span_ > work_.scene.model.samples;
    burst.first -= format_.hop;
    if (!grows) continue;
    burst.sender->symbols_changed(), burst.sender->path_changed();
    burst.patience = burst.sender->payload ? 1 : kPatience, burst.least_variance = 1;
  }
}

void BurstLoop::fit_background() {
  work_.scene.attend_all();
  motion_.refit();
  narrowband_.put_back(), narrowband_.take_out();
}

void BurstLoop::fit_metric(bool bursts) {
  Scene& scene = work_.scene;
  scene.attend_all();
  work_.fit.noise();
  scene.measure_interference(bursts);
  if (scene.model.antennas * scene.interference().power() < scene.interference().noise())
    scene.forget_interference();
  if (scene.interference()) work_.fit.noise();
}

void BurstLoop::run(Hop& hop) {
  const Index before = 2 * format_.preamble_len * format_.sps;
  for (double& first : unsearched_) first = work_.scene.model.samples - format_.hop;
  steps_left_ = kStepsEach * sides_of(format_);
  sweep(hop);
  for (int round = 0; round < kMostSearches && steps_left_ > 0; ++round) {
    if (round > kSteadySearches && std::min(unsearched_[0], unsearched_[1]) == HUGE_VAL) break;
    if (std::exchange(gained_, false) && round) fit_background();
    if (round == 1) fit_metric(/*bursts=*/false);
    if (round >= kSteadySearches && round % 2) weigh_bursts();
    const double first = std::exchange(unsearched_[round % 2], HUGE_VAL);
    if (first < HUGE_VAL) search(std::max(0.0, first - before), kLoadings[round % 2]);
    while (sweep(hop)) {
    }
  }
  hop.exhausted = steps_left_ <= 0;
  fit_background(), fit_metric(/*bursts=*/true);
}

// Where the weights change much, what has failed so far gets another chance.
void BurstLoop::weigh_bursts() {
  const Interference& found = work_.scene.interference();
  const double before = found.power();
  fit_metric(/*bursts=*/true);
  if (found.power() < before + found.noise()) return;
  for (double& first : unsearched_) first = std::min<double>(first, format_.hop);
  for (Tracked& burst : bursts_) burst.patience = burst.sender->payload ? 0 : kWakened;
}

// What lay under the burst may now be found.
void BurstLoop::gain(const Tracked& burst) {
  gained_ = true;
  for (double& first : unsearched_) first = std::min(first, burst.start());
}

// Returns how many of its slots lie in the window.
Index BurstLoop::attend(Tracked& burst) {
  Scene& scene = work_.scene;
  const Index count = std::min(span_, scene.model.samples - burst.first);
  const Sender& tag = *burst.sender;
  scene.attend(*burst.sender, burst.first, count);
  return std::clamp<Index>((count - tag.start) / tag.period, 0, tag.symbols);
}

bool BurstLoop::is_known(const Timing& timing) const {
  const double middle = format_.preamble_len / 2.0;
  const auto near = [&](double start, double period, double clocks) {
    return std::abs(timing.start - start + middle * (timing.period - period)) < format_.sps &&
           std::abs(timing.period / period - 1) < clocks;
  };
  for (const Tracked& burst : bursts_)
    if (near(burst.start(), burst.sender->period, burst.sender->payload ? 0.01 : 0.02)) return true;
  return std::count_if(rejected_.begin(), rejected_.end(), [&](const Timing& other) {
           return near(other.start, other.period, 0.01);
         }) > 1;
}

void BurstLoop::search(Index first, double loading) {
  work_.scene.attend_all();
  for (const auto& [timing, score] : preambles_.find(first, loading)) {
    if (Index(bursts_.size()) >= kBurstsEach * sides_of(format_))
      steps_left_ = std::min<Index>(steps_left_, bursts_.size());
    else if (timing.start >= 0 && !is_known(timing))
      enter(timing);
  }
}

void BurstLoop::enter(const Timing& timing) {
  if (spare_.empty()) {
    spare_.push_back(std::make_unique<Sender>(Identity{Identity::kTag, 0}, format_.points,
                                              format_.known.size(), format_.antennas, span_));
  }
  const Index first = std::max<Index>(0, timing.start - kBefore * format_.sps) / kBlock * kBlock;
  Tracked& burst = bursts_.emplace_back(Tracked{std::move(spare_.back()), first});
  spare_.pop_back();
  Sender& tag = *burst.sender;
  tag.reset({}, timing.period), tag.place(timing.start - first, timing.period);
  tag.signal().clear(span_), tag.packet_tries = 0;
  std::fill(tag.taken_out.begin(), tag.taken_out.end(), 0);
  // Its pilots would be in the wrong places until its clock is known.
  for (Index n = 0; n < tag.symbols; ++n)
    n < format_.preamble_len ? tag.send(n, Sample(format_.known[n])) : tag.send_unknown(n);
  attend(burst);
  work_.fit.path(tag), work_.fit.path(tag);
  measure(burst);
  burst.patience = kPatience, burst.first_power = burst.power;
}

// One step for each burst that is due, the strongest first. Returns whether there was one.
bool BurstLoop::sweep(Hop& hop) {
  bursts_.sort([](const Tracked& a, const Tracked& b) { return a.power > b.power; });
  bool any = false;
  for (auto burst = bursts_.begin(); burst != bursts_.end() && steps_left_ > 0;) {
    const bool due = burst->patience > 0;
    any |= due, steps_left_ -= due;
    if (!due || step(*burst, hop)) {
      ++burst;
      continue;
    }
    rejected_.push_back({burst->start(), burst->sender->period});
    work_.scene.remove(*burst->sender);
    spare_.push_back(std::move(burst->sender));
    burst = bursts_.erase(burst);
  }
  return any;
}

void BurstLoop::measure(Tracked& burst) {
  const Sender& tag = *burst.sender;
  work_.scene.residual();
  const Index n = work_.scene.length();
  burst.power =
      inner_product(tag.illumination(), tag.illumination(), n).real() / n / format_.antennas;
}

// How far the pilots after the preamble stand out, in standard deviations; NaN if too few have
// come.
double BurstLoop::pilot_score(const Sender& tag, Index visible) const {
  double sum = 0, squares = 1e-30;
  Index count = 0;
  for (Index n = format_.preamble_len; n < visible; ++n) {
    const double parts[] = {format_.known[n].real(), format_.known[n].imag()};
    for (Index axis = 0; axis < tag.alphabet.axes && parts[0]; ++axis, ++count)
      sum += std::copysign(1, parts[axis]) * tag.llr[axis][n],
          squares += std::pow(tag.llr[axis][n], 2);
  }
  return count < kLeastPilots ? NAN : sum / std::sqrt(squares);
}

bool BurstLoop::step(Tracked& burst, Hop& hop) {
  Sender& tag = *burst.sender;
  Scene& scene = work_.scene;
  const Index visible = attend(burst);
  --burst.patience;
  if (tag.payload) return refit(burst), true;

  const bool astray = tag.llr_variance > kAstrayVariance && !burst.confirmed;
  if (visible > burst.timed + kAfter || (astray && burst.steps % kScanEvery == 2)) {
    for (Index n = format_.preamble_len; n < tag.symbols; ++n)
      if (format_.known[n] != 0.0) tag.send(n, Sample(format_.known[n]));
    const Index timed = astray ? 0 : burst.timed / 2;
    scan_timing(scene, tag, std::max(format_.preamble_len, timed), visible, /*finely=*/true);
    burst.timed = visible;
  }
  ++burst.steps;
  decide(scene, *work_.detector, {&tag}, Effort::kFull);
  const double score = pilot_score(tag, visible);
  const bool was_confirmed = std::exchange(burst.confirmed, score > kSurePilotScore);
  if (tag.symbols - visible < kAfter) {
    if (packets_.take(tag)) return passed(burst, hop);
    packets_.ask(tag), soften(scene, tag);
  }
  if (burst.steps > kStepsBeforeTest && score < kLeastPilotScore) return false;
  work_.fit.sender(tag);
  measure(burst);

  double variance = 0;
  for (Index n = 0; n < visible; ++n) variance += tag.variances[n] / visible;
  if (variance < kProgress * burst.least_variance - kClearVariance / 10) {
    burst.patience = std::max(burst.patience, 1);
    if (burst.least_variance - variance > 0.15 && burst.confirmed) wake_neighbours(burst);
    burst.least_variance = variance;
  }
  if (burst.confirmed && !was_confirmed) gain(burst);
  return true;
}

void BurstLoop::refit(Tracked& burst) {
  const double enough = kSettled * work_.scene.noise().variance;
  for (int step = 0; step < kMostRefits && work_.fit.sender(*burst.sender) > enough; ++step) {
  }
  measure(burst);
  // The filter would copy the hole that a narrow interferer leaves.
  if (!narrowband_.power() && burst.power > kStrong * work_.scene.noise().variance)
    subtract_echo(work_.scene, *burst.sender);
}

// Returns whether it is new. Two senders may have closed in on one burst.
bool BurstLoop::passed(Tracked& burst, Hop& hop) {
  Sender& tag = *burst.sender;
  for (Tracked& other : bursts_) {
    const bool same = &other != &burst && other.sender->payload == tag.payload;
    if (same && std::abs(other.start() - burst.start()) < kAfter * format_.sps)
      return other.patience = 1, wake_neighbours(burst), false;
  }
  burst.patience = 0;
  refit(burst);
  hop.bursts.push_back(report(burst));
  wake_neighbours(burst);
  gain(burst);
  return true;
}

void BurstLoop::wake_neighbours(const Tracked& burst) {
  for (Tracked& other : bursts_) {
    const double shared =
        std::min(burst.end(), other.end()) - std::max(burst.start(), other.start());
    if (&other == &burst || shared < format_.preamble_len * format_.sps / 2) continue;
    if (!other.sender->payload) {
      other.patience = std::max(other.patience, kWakened);
    } else if (other.power > burst.power && other.power < 30 * burst.power) {
      other.patience = 1;
    }
  }
}

Burst BurstLoop::report(const Tracked& burst) const {
  const Sender& tag = *burst.sender;
  const double phase = tag.has_path() ? std::arg(tag.to_antennas[0] * tag.from_sources[0]) : 0;
  return {origin_ + burst.start(), tag.period, tag.payload ? burst.power : burst.first_power, phase,
          tag.payload};
}

}  // namespace ambc::receiver
