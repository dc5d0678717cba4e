#include "own_clocks/tag.h"

namespace ambc::own_clocks {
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
// this in one search of 1,000.
constexpr double kPlainScore = 12;
// What another sender leaves can pass for a faint tag. One that is off its known clock must stand
// out this many times as far.
constexpr double kStrange = 2;
// A clock that is known over some slots is searched over this many times as many.
constexpr Index kGrowth = 6;
// Slots by which the last of the known symbols may be off, and the step for the last new one.
constexpr double kDriftRange = 0.6, kDriftStep = 0.25;
// The mean variance of symbols that can have come from no wrong clock.
constexpr double kLockedDoubt = 0.2;
// Max-log decoding overstates what the code knows.
constexpr float kFeedback = 0.7, kMostPrior = 15;
// A training's path is the remembered one if it lies within this many times its own error.
constexpr double kSamePath = 3;

}  // namespace

Tag::Tag(const Format& format, Mixture& mixture, int index)
    : Sender(format, mixture, index),
      start_level_(chance_level(format.antennas * format.antennas, kFalseStart / kCells)),
      presence_level_(chance_level(format.antennas * format.antennas, kFalsePresence / kCells)) {}

// Returns the best score, for starts between these slots.
double Tag::find(Index early, Index late, const std::vector<double>& periods) {
  const Index sps = format_.sps, searched = std::min(format_.training_len(), kSearchedSlots);
  const Index first = std::lround(format_.origin) + early * sps, count = (late - early) * sps;
  std::vector<float> scores(periods.size() * count);
  mixture_.find({pilots_.begin(), pilots_.begin() + searched}, first, count, periods,
                scores.data());
  const Index best = std::max_element(scores.begin(), scores.end()) - scores.begin();
  found_start_ = first + best % count, found_period_ = periods[best / count];
  return found_score_ = scores[best];
}

bool Tag::is_plain() const { return found_score_ > kPlainScore * path_.size(); }

double Tag::search(bool glance) {
  if (glance && !known_->sure) return 0;
  const Index sps = format_.sps, searched = std::min(format_.training_len(), kSearchedSlots);
  const std::int64_t renewed = frame_ - frame_ % kGroupFrames;  // the memory is at least so new
  const bool unheard = !known_->frames || renewed - known_->frame > kSilentFrames;
  const bool far = unheard && (frame_ + 1) % kFarEvery == 0;
  Range range = far ? kFar[std::size_t((frame_ + 1) / kFarEvery) % std::size(kFar)] : kNear;
  range.late = std::min(range.late, format_.frame_len - format_.training_len());
  const double step = 2 * kDriftStep / searched;
  const Index steps = std::ceil(range.clock / step);
  std::vector<double> periods;
  for (Index i = -steps; i <= steps; ++i) periods.push_back(sps * (1 + i * step));
  if (known_->frames) {
    const Index start = std::lround((known_->start - format_.origin) / sps);
    range.early = std::min(range.early, start - 2), range.late = std::max(range.late, start + 2);
    if (std::abs(known_->period / sps - 1) > range.clock)
      for (int i : {-1, 0, 1}) periods.push_back(known_->period + i * step * sps);
  }
  find(range.early, range.late, glance ? std::vector{known_->period} : periods);
  return found_score_ > start_level_ && (!glance || is_plain()) ? found_score_ : 0;
}

void Tag::enter() {
  const Index training = pilots_.size();
  start_ = found_start_, period_ = found_period_;
  on_clock = known_->locked && known_->near(format_, period_);
  if (on_clock) {
    start_ += (period_ - known_->period) * std::min(training, kSearchedSlots) / 2;
    period_ = known_->period;
  }
  for (Index n = 0; n < Index(symbols_.size()); ++n)
    symbols_[n] = (unknown_[n] = n >= training) ? 0 : pilots_[n];
  send();
  place();
  fit_path();
  double apart = known_->path.empty() ? HUGE_VAL : 0, power = 0;
  for (std::size_t i = 0; i < known_->path.size(); ++i)
    apart += std::norm(path_[i] - known_->path[i]), power += std::norm(path_[i]);
  const bool same = apart * found_score_ < kSamePath * (2 * format_.antennas - 1) * power;
  same ? set_path(known_->path) : fit_path();
  present = true, confirmed_ = false, doubt = 1;
  prior_.clear();
}

void Tag::scan() {
  const Index sps = format_.sps, count = symbols_.size(), shift = std::max<Index>(1, sps / 4);
  for (Index known = std::min(format_.training_len(), kSearchedSlots); known < count;) {
    const Index reach = std::min(kGrowth * known, count), width = 2 * shift + 1;
    const Index steps = std::ceil(kDriftRange / known * reach / kDriftStep);
    std::vector<double> starts, periods;
    for (Index i = -steps; i <= steps; ++i) {
      const double change = i * sps * kDriftStep / reach;
      starts.push_back(start_ - shift - change * known / 2), periods.push_back(period_ + change);
    }
    std::vector<float> scores(starts.size() * width);
    mixture_.scan(index_, points_, reach, starts, periods, width, scores.data());
    const Index best = std::max_element(scores.begin(), scores.end()) - scores.begin();
    start_ = starts[best / width] + best % width, period_ = periods[best / width], known = reach;
  }
  period_ = std::clamp(period_, 0.5 * sps, 2.0 * sps);
  place();
  on_clock = true;
}

void Tag::refit() {
  fit_path();
  measure();
  const Index edges = sums_.curve.size();
  double weight = 1e-300, moment = 0, square = 0, slope = 0, lever = 0;
  for (Index n = 0; n < edges; ++n) {
    const double curve = sums_.curve[n], at = n;
    weight += curve, moment += curve * at, square += curve * at * at;
    slope += sums_.slope[n], lever += sums_.slope[n] * at;
  }
  const double middle = limited(moment / weight, edges), most = kMostStep * format_.sps;
  const double change =
      limited((lever - middle * slope) / (square - middle * moment + weight), 2 * most / edges);
  start_ += limited(slope / weight, most) - change * middle;
  period_ = std::clamp(period_ + change, 0.5 * format_.sps, 2.0 * format_.sps);
  place();
}

bool Tag::stands_out(double noise_var) const {
  const bool strange = known_->locked && !known_->near(format_, period_);
  return confirmed_ || training_score(noise_var) > presence_level_ * (strange ? kStrange : 1);
}

AirBits<float> Tag::data_of(std::vector<float>& llr) const {
  return {&llr[pilots_.size() * format_.bits(index_)], format_.bits(index_)};
}

bool Tag::check(const PacketCode& code, PacketDecoder& decoder) {
  const auto [llr, bits] = data_of(llr_);
  std::vector<std::uint8_t> block(code.block_bytes()), labels(format_.data_len);
  const int length = decoder.decode({llr, bits}, index_ - 1, block.data());
  if (length < 0) return false;
  payload_.assign(&block[code.payload_offset()], &block[code.payload_offset() + length]);
  code.encode(block.data(), index_ - 1, labels.data());
  for (Index n = 0, at = pilots_.size(); n < format_.data_len; ++n, ++at) {
    symbols_[at] = points_[labels[n]], unknown_[at] = false;
    for (Index b = 0; b < bits; ++b)
      llr[n * bits + b] = kSureLlr * (1 - 2 * (labels[n] >> (bits - 1 - b) & 1));
  }
  send();
  prior_.clear();
  return confirmed_ = true;
}

double Tag::ask_code(PacketDecoder& decoder) {
  if (prior_.empty()) plain_start_ = start_, plain_period_ = period_, plain_path_ = path_;
  prior_.assign(llr_.size(), 0);
  const auto [llr, bits] = data_of(llr_);
  decoder.extrinsic({llr, bits}, index_ - 1, data_of(prior_));
  float sum = 0;
  for (float& prior : prior_)
    sum += std::abs(prior = std::clamp(kFeedback * prior, -kMostPrior, kMostPrior));
  return sum / prior_.size();
}

void Tag::go_back() {
  start_ = plain_start_, period_ = plain_period_;
  prior_.clear();
  place();
  set_path(plain_path_);
}

Heard Tag::heard(double noise_var) const {
  Heard out = Sender::heard(noise_var);
  out.sure = present && (confirmed_ || doubt <= kLockedDoubt);
  if (present && confirmed_) out.payload = payload_;
  return out;
}

}  // namespace ambc::own_clocks
