#include "receiver/acquire/beacon_tag.h"

#include "receiver/acquire/searches.h"

namespace ambc::receiver {
namespace {

struct Range {
  Index early, late;  // slots
  double clock;
};
// Searched in every frame.
constexpr Range kNear{-3, 7, 0.03};
// Searched in turn for a tag that has been silent for a while, so that one beyond the ranges is
// found and reported.
constexpr Range kFar[] = {{-8, 24, 0.2}, {-24, 200, 0.03}};
constexpr Index kFarEvery = 4;      // frames from one such search to the next
constexpr Index kSilentFrames = 8;  // before the first
constexpr double kCells = 200;      // about how many independent starts and clocks a search tries
// The share of searches that find a tag in noise. That costs only time, until it is tested.
constexpr double kFalseStart = 0.03;
// A stronger sender gives all pairs of antennas the same chance score, whose mean is 1. It exceeds
// this in one search of 1,000. Beyond two transmitters, the pairs' scores begin to average out.
constexpr double kPlainScore = 12;
// What another sender leaves can pass for a faint tag. One that is off its known clock must stand
// out this many times as far.
constexpr double kStrange = 2;

}  // namespace

BeaconTag::BeaconTag(const Format& format, Workspace& work, std::uint32_t number)
    : sender({Identity::kTag, number}, format.tag_points, format.training_len() + format.data_len,
             format.antennas, format.samples()),
      format_(format),
      work_(work),
      pilots_(format.pilots[Memory::place(sender.id)]),
      searched_(std::min(format.training_len(), kSearchedSlots)),
      start_level_(chance_level(format.antennas * format.antennas, kFalseStart / kCells)),
      presence_level_(chance_level(format.antennas * format.antennas, kFalsePresence / kCells)) {
  sender.first_datum = format.training_len();
}

void BeaconTag::begin(std::int64_t frame, const Memory& memory) {
  frame_ = frame, known_ = &memory[sender.id];
  sender.packet_tries = 0;
}

bool BeaconTag::is_plain() const {
  const double antennas = format_.antennas;
  return found_score_ > kPlainScore * std::min(1.0, std::sqrt(2 / antennas)) * antennas * antennas;
}

double BeaconTag::search(Look look) {
  if (look != Look::kAnyClock && !known_->sure) return 0;
  if (look == Look::kKnownClock) return found_score_ > start_level_ ? found_score_ : 0;
  const bool glance = look == Look::kGlance;
  const Index sps = format_.sps;
  const std::int64_t renewed = frame_ - frame_ % kGroupFrames;  // the memory is at least so new
  const bool unheard = !known_->frames || renewed - known_->frame > kSilentFrames;
  const bool far = unheard && (frame_ + 1) % kFarEvery == 0;
  Range range = far ? kFar[std::size_t((frame_ + 1) / kFarEvery) % std::size(kFar)] : kNear;
  range.late = std::min(range.late, format_.frame_len - format_.training_len());
  const double step = 2 * kDriftStep / searched_;
  const Index steps = std::ceil(range.clock / step);
  std::vector<double> periods;
  for (Index i = -steps; i <= steps; ++i) periods.push_back(sps * (1 + i * step));
  if (known_->frames) {
    const Index start = std::lround((known_->start - format_.origin) / sps);
    range.early = std::min(range.early, start - 2), range.late = std::max(range.late, start + 2);
    if (std::abs(known_->period / sps - 1) > range.clock)
      for (int i : {-1, 0, 1}) periods.push_back(known_->period + i * step * sps);
  }
  if (glance) periods = {known_->period};

  const Index first = std::lround(format_.origin) + range.early * sps;
  const Index count = (range.late - range.early) * sps;
  const std::vector<float> scores = match_training(
      work_.scene, {pilots_.begin(), pilots_.begin() + searched_}, first, count, periods);
  const Index best = best_of(scores);
  found_start_ = first + best % count, found_period_ = periods[best / count];
  found_score_ = scores[best];
  return found_score_ > start_level_ && (!glance || is_plain()) ? found_score_ : 0;
}

void BeaconTag::enter() {
  sender.reset({known_->image}, found_period_);
  sender.clock_is_rough = !(known_->locked && known_->near(format_, found_period_));
  const double period = sender.clock_is_rough ? found_period_ : known_->period;
  sender.place(found_start_ + (found_period_ - period) * searched_ / 2, period);
  for (Index n = 0; n < sender.symbols; ++n)
    n < sender.first_datum ? sender.send(n, Sample(pilots_[n])) : sender.send_unknown(n);
  work_.scene.add(sender);
  work_.fit.path(sender);
  if (!recall_path(sender, *known_, found_score_)) work_.fit.path(sender);
}

void BeaconTag::scan() {
  scan_timing(work_.scene, sender, searched_, sender.symbols);
  sender.clock_is_rough = false;
}

bool BeaconTag::stands_out() const {
  if (sender.payload) return true;
  const bool strange = known_->locked && !known_->near(format_, sender.period);
  const double score =
      training_score(sender, pilots_.size(), sender.symbols, work_.scene.noise().variance);
  return score > presence_level_ * (strange ? kStrange : 1);
}

}  // namespace ambc::receiver
