#include <array>
#include <cmath>
#include <stdexcept>

#include "ambc/track.h"
#include "common/linalg.h"
#include "track/rows.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;
constexpr int kRivals = 8, kFirstRotating = 5;
using Each = std::array<double, kRivals>;

constexpr Each kGains{1 / 128., 1 / 16., 1 / 6., 1 / 2.5, 1, 1 / 128., 1 / 12., 1 / 3.};
constexpr double kFade = 0.92, kOutrun = 10;
constexpr double kNoiseStep = 2.5, kNoiseGain = 1 / 8., kMostSpread = 100;
constexpr double kFirstLevel = 1 / 8., kLeastLevel = 1 / 256., kMostLevel = 8;
constexpr double kLevelStep = 4, kLevelGain = 1 / 16., kSlack = 2.5, kSteady = 0.8;
constexpr double kFaint = 1.3, kClear = 2, kAbsent = 2, kHuge = 1e100;

struct Chance {
  double ratio, deviations;
  double of(double unknowns) const { return ratio + deviations / std::sqrt(unknowns); }
};
constexpr Chance kInPart{2.2, 3}, kInAll{1.8, 1}, kInSilence{1, 1.5};

double squared(double value) { return value * value; }

// The share of an error that chance does not account for.
double excess(double ratio, double chance) { return 1 - squared(chance / std::max(ratio, chance)); }

}  // namespace

// One part's averages. Errors are energies, in units of the bound.
class ChannelMemory::Rivals {
 public:
  explicit Rivals(const MemoryPart& part)
      : part(part),
        half_(padded(part.size)),
        means_(kRivals, 2 * half_),
        own_(1, 2 * half_),
        result_(1, 2 * half_) {
    spread_.fill(1);
  }

  // Takes a frame's own estimate. `lu` and `tag` are null unless the part moves with them.
  void step(const Complex* own, double bound, const Rivals* lu, const Rivals* tag) {
    for (Index i = 0; i < part.size; ++i)
      own_[0][i] = own[i].real(), own_[0][half_ + i] = own[i].imag();
    result_.assign(own_);
    rotation_.fill(1);
    const double own_energy = energy(own_[0]);
    held = 0, absent_ = !(bound > 0 && std::isfinite(bound + own_energy));
    if (absent_) return;
    follow(bound);
    const double size = std::min(own_energy / bound_, kHuge);
    if (!frames_) {
      for (int r = 0; r < kRivals; ++r) std::copy_n(own_[0], 2 * half_, means_[r]);
      frames_ = 1, size_ = size;
      return;
    }
    const double remembered = energy(means_[leader_]) / bound_;
    const double chance = kInSilence.of(part.unknowns);
    absent_ = size < kAbsent * chance && kAbsent * chance < remembered / squared(kAbsent);
    absent_ |= lu && (lu->absent_ || tag->absent_);
    if (absent_) return scale_by(excess(size, chance), result_);

    const double most = kSlack * (lu ? std::max(lu->usual_, tag->usual_) : 1);
    const double believed = std::min(1.0, most / level_);
    usual_ = std::max(kLeastLevel, level_ * believed * squared(believed));
    if (lu) {
      rotation_ = lu->rotation_;
    } else if (remembered > kClear * usual_) {
      find_rotations();
    }
    const double hidden = lu ? 0 : 1 / part.unknowns;
    rank(hidden);
    learn(hidden, size);
  }

  // The tracked estimate, with at least this share of the way to the frame's own.
  void finish(double common, Complex* tracked) {
    if (!absent_) memory::approach(std::max(common, changed_), result_[0], own_[0], half_);
    for (Index i = 0; i < part.size; ++i) tracked[i] = {result_[0][i], result_[0][half_ + i]};
  }

  const MemoryPart part;
  double held = 0;      // how many unknowns the last result took from memory
  double surprise = 0;  // the last frame's miss, over the usual

 private:
  double energy(const double* row) const { return memory::match(row, row, half_).real(); }

  // Rotates `mean`, and compares it with the frame's own estimate.
  double distance(Complex rotation, double* mean) const {
    return std::min(memory::rotate_and_compare(rotation, mean, own_[0], half_) / bound_, kHuge);
  }

  void follow(double bound) {
    if (bound_ / kNoiseStep < bound && bound < bound_ * kNoiseStep) {
      bound_ += (bound - bound_) * kNoiseGain;
      return;
    }
    if (frames_)
      for (double& each : spread_) each = std::min(each * bound_ / bound, kMostSpread);
    bound_ = bound;
  }

  void find_rotations() {
    for (int r = kFirstRotating; r < kRivals; ++r) {
      const Complex match = memory::match(means_[r], own_[0], half_) / bound_;
      const double size = std::sqrt(std::norm(match));
      if (size > 0 && std::isfinite(size)) rotation_[r] = match / size;
    }
  }

  void rank(double hidden) {
    for (int r = 0; r < kRivals; ++r) {
      const double error = distance(rotation_[r], means_[r]);
      const double miss = error + hidden * (r >= kFirstRotating) * std::max(error, usual_) + usual_;
      record_[r] = kFade * record_[r] + part.unknowns * std::log(miss);
    }
    Each odds;
    for (int r = 0; r < kRivals; ++r) odds[r] = record_[r] + handicap(r);
    leader_ = std::min_element(odds.begin(), odds.end()) - odds.begin();
    double sum = 0;
    for (int r = 0; r < kRivals; ++r) {
      const double behind = odds[r] - odds[leader_];
      if (behind > kOutrun) {
        std::copy_n(means_[leader_], 2 * half_, means_[r]);
        spread_[r] = spread_[leader_];
      }
      record_[r] = std::min(behind, kOutrun) - handicap(r);
      sum += weights_[r] = behind > kOutrun ? 0 : std::exp(-behind);
    }
    for (double& weight : weights_) weight /= sum;
  }

  static double handicap(int r) { return 4 * std::sqrt(kGains[r]) + 2 * (r >= kFirstRotating); }

  void learn(double hidden, double size) {
    result_.clear();
    multiply_add(1, {weights_.data(), 0, 1}, 1, kRivals, means_[0], result_[0], means_.stride());
    double gain = 0, rotated = 0;
    for (int r = 0; r < kRivals; ++r) {
      const double own = std::max(kGains[r], spread_[r] / (1 + spread_[r]));
      memory::approach(own, means_[r], own_[0], half_);
      spread_[r] = squared(1 - own) * spread_[r] + squared(own);
      gain += weights_[r] * own, rotated += weights_[r] * (r >= kFirstRotating);
    }
    const double miss = distance(1, result_[0]);
    const double kept = std::max(0.0, 1 - gain);
    const double noise = kept * miss * (1 + rotated * hidden / 2);
    memory::approach(gain, result_[0], own_[0], half_);
    surprise = noise / usual_, changed_ = excess(surprise, kInPart.of(part.unknowns));
    held = part.unknowns * squared(kept) * (1 - changed_);
    const double share = std::max(kLevelGain, 1 / ++frames_);
    size_ += share * (std::min(size, kLevelStep * (size_ + kFaint)) - size_);
    const double heard = std::clamp(size_ / kFaint - 1, 0.0, 1.0);
    const double fading = heard * std::min(1.0, miss / (std::max(size, size_) * kept + 1e-9));
    const double sure =
        squared(std::min(1.0, kept / kSteady) * (1 - fading) * std::min(1.0, 2 * kSlack / miss));
    level_ += share * (std::min(noise * sure, kLevelStep * level_) - level_);
    level_ = std::clamp(level_, kLeastLevel, kMostLevel);
  }

  const Index half_;
  Matrix means_, own_, result_;
  std::array<Complex, kRivals> rotation_;
  Each spread_, record_{}, weights_{};
  double frames_ = 0, bound_ = 0, size_ = 0, changed_ = 0, level_ = kFirstLevel,
         usual_ = kFirstLevel;
  int leader_ = 0;
  bool absent_ = false;
};

ChannelMemory::ChannelMemory(const std::vector<MemoryPart>& parts) {
  rivals_.reserve(parts.size());
  for (const MemoryPart& part : parts) {
    const auto earlier = [&](int at) { return at >= 0 && at < Index(rivals_.size()); };
    const bool linked = earlier(part.lu) && earlier(part.tag), alone = part.lu < 0 && part.tag < 0;
    if (part.size < 1 || part.size > 1 << 24 || !(part.unknowns > 0) || !(linked || alone))
      throw std::invalid_argument("a part needs values, unknowns, and links to earlier parts");
    rivals_.emplace_back(part);
    values_ += part.size;
  }
}

ChannelMemory::~ChannelMemory() = default;

std::ptrdiff_t ChannelMemory::parts() const { return rivals_.size(); }

void ChannelMemory::run(std::ptrdiff_t frames, const Complex* own, const double* bounds,
                        Complex* tracked) {
  for (Index frame = 0; frame < frames; ++frame) {
    double held = 1e-9, surprise = 0;
    for (Rivals& each : rivals_) {
      const auto link = [&](int at) { return at < 0 ? nullptr : &rivals_[at]; };
      each.step(own, *bounds++, link(each.part.lu), link(each.part.tag));
      own += each.part.size;
      held += each.held, surprise += each.held * each.surprise;
    }
    const double common = excess(surprise / held, kInAll.of(held));
    for (Rivals& each : rivals_) each.finish(common, tracked), tracked += each.part.size;
  }
}

}  // namespace ambc
