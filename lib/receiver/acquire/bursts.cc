#include "receiver/acquire/bursts.h"

#include <utility>

#include "receiver/packets.h"

namespace ambc::receiver {
namespace {

// Slots on each side of a burst, at its first clock, that its sender's rows reach.
constexpr double kBefore = 2, kAfter = 8;
// The searches take turns with these loadings, until neither has anything new to look at.
constexpr double kLoadings[] = {0.1, 0.003};
constexpr int kMostSearches = 24;
// Those before interference that comes in bursts is weighed down at the latest: if the last window
// had some, and if not.
constexpr int kSearchesIfInterfered = 3, kSearchesIfClear = 7;
// The iterations that a burst may take without progress: at first, once the metric has changed,
// and after progress of its own. One that has not ended takes only a few in all.
constexpr int kPatience = 3, kWakened = 2, kGrace = 1, kMostEarly = 3;
// Its neighbours are due again once the variance of its symbols has fallen by this much. One that
// has passed is refitted only if it is stronger, but by less than this factor.
constexpr double kNewsworthy = 0.15, kFarStronger = 30;
// Those neighbours' slots must also add up to this many times the noise, for each antenna.
constexpr double kWorthRefit = 3;
// The edges of a burst with this many times another's power may mislead the search for its clock.
constexpr double kMisleading = 3;
// A burst that has passed is refitted until that changes its signal by less energy than the noise
// has in so many samples; and before its level is reported, by less than this share.
constexpr int kMostRefits = 6;
constexpr double kSettled = 300, kReported = 4e-3;
// One with this many times the noise in a sample leaves an echo that matters.
constexpr double kStrong = 4;
// What those leave adds up over the bursts. If the last window had few, each may leave this many
// times as much, and takes one early turn less. That is up to so many on the air for each real
// dimension of the pairs, and in all.
constexpr double kSlack = 5, kFewEach = 1.25, kFew = 40;
// Standard deviations by which a burst's pilots must stand out, once it has had some iterations and
// so many of them have come; and at once, if all have.
constexpr double kLeastPilotScore = 2.5, kHopelessScore = 1, kSurePilotScore = 4.5;
constexpr int kIterationsBeforeTest = 2, kLeastPilots = 20;
// Symbols that are this uncertain may have a wrong clock, so that is searched for every few
// iterations.
constexpr double kAstrayVariance = 0.3;
constexpr int kScanEvery = 4;
// Slots by which a weak burst's edges may stay off. For a strong one it is a number of samples.
constexpr double kWeakTolerance = 0.1, kStrongTolerance = 2;
// Past its capacity, a window's work ends after this many iterations for each real dimension of its
// pairs and each burst's length of a hop. It follows this many bursts for each of those dimensions
// and each such length of the window. Capacity is about 2 on the air for each dimension.
constexpr double kIterationsEach = 110, kBurstsEach = 3.3;
constexpr Index kLeastSides = 8;

// The dimensions, times how many bursts fit in so many samples.
double room_in(const BurstFormat& format, Index samples) {
  return std::max(kLeastSides, 2 * format.antennas * format.antennas) * double(samples) /
         (format.known.size() * format.sps);
}

}  // namespace

Bursts::Bursts(const BurstFormat& format, Workspace& work, SlidingBackground& background)
    : format_(format),
      work_(work),
      background_(background),
      span_(
          blocks((format.known.size() + kBefore + kAfter) * format.sps * (1 + format.clock_range) +
                 2 * kBlock)),
      preambles_(format, work.scene),
      origin_(-format.hop * format.hops) {}

void Bursts::slide(Hop& news, bool interfered, double effort) {
  const Index samples = work_.scene.model.samples;
  const double lengths = double(samples) / (format_.known.size() * format_.sps);
  are_few_ = origin_ >= 0 &&
             bursts_.size() <= std::min(kFewEach * room_in(format_, samples), kFew * lengths);
  for (auto burst = bursts_.begin(); burst != bursts_.end();) {
    if (burst->first >= format_.hop) {
      ++burst;
      continue;
    }
    // Its signal stays out of the residual, as it is.
    if (!burst->sender->payload && burst->confirmed) news.bursts.push_back(report(*burst));
    spare_.push_back(std::move(burst->sender));
    burst = bursts_.erase(burst);
  }
  for (Tracked& burst : bursts_) {
    const bool grows = burst.first + span_ > samples;
    burst.first -= format_.hop;
    if (!grows) continue;
    burst.sender->symbols_changed(), burst.sender->path_changed();
    burst.progress = {kPatience, kGrace}, burst.variance = 1, burst.early = 0;
  }
  origin_ += format_.hop, news_ = &news, interfered_ = interfered;
  rejected_.clear(), searches_ = 0;
  unsearched_[0] = {double(samples - format_.hop), double(samples)};
  unsearched_[1] = interfered ? unsearched_[0] : Unsearched{};
  iterations_left_ = effort * kIterationsEach * room_in(format_, format_.hop);
}

Progress* Bursts::attend_next() {
  bursts_.remove_if([&](Tracked& burst) {
    if (burst.dropped) spare_.push_back(std::move(burst.sender));
    return burst.dropped;
  });
  while (!(news_->exhausted = iterations_left_ <= 0)) {
    const auto rank = [&](const Tracked& burst) {
      return std::tuple(burst.progress.patience > 0, burst.turn < turn_, burst.power);
    };
    const auto next = std::max_element(bursts_.begin(), bursts_.end(),
                                       [&](auto& a, auto& b) { return rank(a) < rank(b); });
    if (next == bursts_.end() || next->progress.patience <= 0) break;
    next->turn = turn_ += next->turn == turn_;
    if (!has_ended(*next) && ++next->early > kMostEarly - are_few_) {
      next->progress.patience = 0;
      continue;
    }
    --iterations_left_, attend(*next);
    if (!next->sender->payload) return &next->progress;
    next->progress.patience = 0, refit(*next);
  }
  return nullptr;
}

void Bursts::attend(Tracked& burst) {
  const Index count = std::min(span_, work_.scene.model.samples - burst.first);
  const Sender& tag = *burst.sender;
  work_.scene.attend(*burst.sender, burst.first, count);
  attended_ = &burst,
  visible_ = std::clamp<Index>((count - tag.start) / tag.period, 0, tag.symbols);
  burst.progress.ended = has_ended(burst);
}

bool Bursts::has_ended(const Tracked& burst) const {
  return burst.end() < work_.scene.model.samples + (kAfter - 1) * burst.sender->period;
}

bool Bursts::find() {
  const int search = searches_++;
  if (search == kMostSearches || iterations_left_ <= 0) return false;
  background_.refit();
  if (search == 1 && interfered_) background_.measure(/*bursts=*/false);
  const bool searched = !unsearched_[0] && !unsearched_[1];
  const bool overdue =
      search % 2 && search >= (interfered_ ? kSearchesIfInterfered : kSearchesIfClear);
  if ((searched || overdue) && !weigh_interference() && searched) return false;
  if (const Unsearched starts = std::exchange(unsearched_[search % 2], {}))
    this->search(starts, kLoadings[search % 2]);
  if (const auto [first, last] = preambles_.uneven(); !search)
    unsearched_[1].add(std::max<double>(first, work_.scene.model.samples - format_.hop), last);
  return true;
}

// Where the weights change much, what has failed so far gets another chance. Returns whether so.
bool Bursts::weigh_interference() {
  const Interference& found = work_.scene.interference();
  const double before = found.power();
  background_.measure(/*bursts=*/true);
  if (!found || found.power() < before + found.noise()) return false;
  for (Unsearched& starts : unsearched_)
    starts.add(work_.scene.model.samples - format_.hop - span_, work_.scene.model.samples);
  for (Tracked& burst : bursts_) burst.progress.patience = burst.sender->payload ? 0 : kWakened;
  return interfered_ = true;
}

// What lay under the burst may now be found by the next search.
void Bursts::uncover(const Tracked& burst) {
  background_.outdate();
  unsearched_[searches_ % 2].add(burst.start(), burst.end());
}

bool Bursts::is_known(const Timing& timing) const {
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

void Bursts::search(Unsearched starts, double loading) {
  work_.scene.attend_all();
  const double first = std::max<double>(0, starts.first - 2 * format_.preamble_len * format_.sps);
  for (const auto& [timing, score] : preambles_.find(first, starts.last, loading)) {
    if (bursts_.size() >= kBurstsEach * room_in(format_, work_.scene.model.samples))
      iterations_left_ = std::min<Index>(iterations_left_, bursts_.size());
    else if (timing.start >= 0 && !is_known(timing))
      enter(timing);
  }
}

void Bursts::enter(const Timing& timing) {
  if (spare_.empty()) {
    spare_.push_back(std::make_unique<Sender>(Identity{Identity::kTag, 0}, format_.points,
                                              format_.known.size(), format_.antennas, span_));
  }
  const Index first = std::max<Index>(0, timing.start - kBefore * format_.sps) / kBlock * kBlock;
  Tracked& burst =
      bursts_.emplace_back(Tracked{std::move(spare_.back()), first, {kPatience, kGrace}});
  spare_.pop_back();
  Sender& tag = *burst.sender;
  tag.reset({}, timing.period), tag.place(timing.start - first, timing.period);
  tag.signal().clear(span_), tag.packet_tries = 0;
  std::fill(tag.taken_out.begin(), tag.taken_out.end(), 0);
  // Its pilots would be in the wrong places until its clock is known.
  for (Index n = 0; n < tag.symbols; ++n)
    n < format_.preamble_len ? tag.send(n, Sample(format_.known[n])) : tag.send_unknown(n);
  Scene& scene = work_.scene;
  const Index preamble = blocks(tag.edge(format_.preamble_len + 1));
  scene.attend(tag, first, std::min(preamble, scene.model.samples - first));
  for (int step = 0; step < 2; ++step)
    scene.pairs.sum(scene, tag, format_.preamble_len), work_.fit.path(tag);
  burst.first_power = burst.power = scene.pairs.power(tag);
  scene.attend_all(), tag.symbols_changed(), tag.path_changed();
}

void Bursts::refine(int iteration) {
  Tracked& burst = *attended_;
  Sender& tag = *burst.sender;
  const bool astray = tag.llr_variance > kAstrayVariance && !burst.confirmed;
  if (visible_ <= burst.timed + kAfter && !(astray && iteration % kScanEvery == 2)) return;
  for (Index n = format_.preamble_len; n < tag.symbols; ++n)
    if (format_.known[n] != 0.0) tag.send(n, Sample(format_.known[n]));
  const Index timed = std::max(format_.preamble_len, astray ? 0 : burst.timed / 2);
  const bool strong = stands_out(work_.scene, burst.power, tag.period);
  scan_timing(work_.scene, tag, timed, visible_,
              strong ? kStrongTolerance : kWeakTolerance * format_.sps);
  burst.timed = visible_;
}

// How far the pilots after the preamble stand out, in standard deviations; NaN if too few have
// come.
double Bursts::pilot_score(const Sender& tag) const {
  double sum = 0, squares = 1e-30;
  Index count = 0;
  for (Index n = format_.preamble_len; n < visible_; ++n) {
    const double parts[] = {format_.known[n].real(), format_.known[n].imag()};
    for (Index axis = 0; axis < tag.alphabet.axes && parts[0]; ++axis, ++count)
      sum += std::copysign(1, parts[axis]) * tag.llr[axis][n],
          squares += std::pow(tag.llr[axis][n], 2);
  }
  return count < kLeastPilots ? NAN : sum / std::sqrt(squares);
}

void Bursts::review() {
  Tracked& burst = *attended_;
  const Sender& tag = *burst.sender;
  burst.power = work_.scene.pairs.power(tag);
  if (tag.payload) return pass(burst);
  const double score = pilot_score(tag);
  const bool had_time = burst.progress.iterations > kIterationsBeforeTest;
  if (score < (had_time ? kLeastPilotScore : burst.progress.ended ? kHopelessScore : -HUGE_VAL))
    return drop(burst);
  if (tag.llr_variance < kClearVariance) refit(burst);
  const bool was_confirmed = std::exchange(burst.confirmed, score > kSurePilotScore);
  if (burst.confirmed && !was_confirmed) uncover(burst);
  if (burst.confirmed && tag.llr_variance < burst.variance - kNewsworthy)
    burst.variance = tag.llr_variance, wake_neighbours(burst);
}

void Bursts::drop(Tracked& burst) {
  rejected_.push_back({burst.start(), burst.sender->period});
  work_.scene.remove(*burst.sender), burst.dropped = true;
}

double Bursts::tolerated_noise() const {
  return work_.scene.noise().variance * (are_few_ ? kSlack : 1);
}

// For a burst whose symbols are all but certain.
void Bursts::refit(Tracked& burst, bool to_report) {
  Scene& scene = work_.scene;
  Sender& tag = *burst.sender;
  const double noise = tolerated_noise();
  if (!to_report && !stands_out(scene, burst.power, tag.period)) return;
  for (int step = 0; step < kMostRefits; ++step) {
    scene.pairs.sum(scene, tag, tag.symbols);
    const double change = work_.fit.sender(tag);
    burst.power = scene.pairs.power(tag);
    const double energy = burst.power * format_.antennas * tag.symbols * tag.period;
    if (change < std::min(kSettled * noise, to_report ? kReported * energy : HUGE_VAL)) break;
  }
  // The filter would copy the hole that a narrow interferer leaves.
  if (tag.payload && !background_.narrowband.power() && burst.power > kStrong * noise)
    subtract_echo(scene, tag);
}

// Two senders may have closed in on one burst.
void Bursts::pass(Tracked& burst) {
  wake_neighbours(burst);
  for (Tracked& other : bursts_) {
    const bool same = &other != &burst && other.sender->payload == burst.sender->payload;
    if (same && std::abs(other.start() - burst.start()) < kAfter * format_.sps)
      return other.progress.patience = 1, drop(burst);
  }
  refit(burst, /*to_report=*/true), uncover(burst);
  news_->bursts.push_back(report(burst));
}

void Bursts::wake_neighbours(const Tracked& burst) {
  for (Tracked& other : bursts_) {
    const double shared =
        std::min(burst.end(), other.end()) - std::max(burst.start(), other.start());
    if (&other == &burst || shared < format_.preamble_len * format_.sps / 2) continue;
    if (!other.sender->payload) {
      if (!other.confirmed && burst.power > kMisleading * other.first_power) other.timed = 0;
      other.progress.patience = std::max(other.progress.patience, 1);
    } else if (other.power > burst.power && other.power < kFarStronger * burst.power) {
      other.misled += burst.power * shared / burst.sender->symbols;
      if (other.misled > kWorthRefit * format_.antennas * tolerated_noise())
        other.progress.patience = 1, other.misled = 0;
    }
  }
}

Burst Bursts::report(const Tracked& burst) const {
  const Sender& tag = *burst.sender;
  const double phase = tag.has_path() ? std::arg(tag.to_antennas[0] * tag.from_sources[0]) : 0;
  return {origin_ + burst.start(), tag.period, tag.payload ? burst.power : burst.first_power, phase,
          tag.payload};
}

}  // namespace ambc::receiver
