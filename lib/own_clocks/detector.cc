#include "own_clocks/detector.h"

namespace ambc::own_clocks {
namespace {

// The most turns of deciding and refitting, without the code's opinion and with it.
constexpr int kPlainTurns = 4, kCodeTurns = 8;
// In the senders' certainty from one turn to the next, to go on.
constexpr double kLeastProgress = 1.03;
// The most searches in a frame. Each finds senders that stronger ones hid from the one before.
constexpr int kLooks = 4;
// Turns go on while the noise is this many times the usual, and each lowers it by as much.
constexpr double kRough = 1.2;
// If it stays this many times the usual, or the LU's symbols keep this variance, the LU is searched
// for anew.
constexpr double kAstray = 2, kLuDoubt = 0.05;
// With less, under one of its symbols in a frame is in doubt.
constexpr double kLuSure = 1e-4;
// The error along the phase noise's direction counts beyond this many times that across it.
constexpr double kPhaseChance = 1.5;
// When the LU is first decided, the noise is taken as this share of the error, which holds it.
constexpr double kLuAlone = 0.25;
// Of rx's power: single precision's rounding, and far more than any window that fits.
constexpr double kLeastNoise = 1e-13, kMostNoise = 1e6;
// Motion has two polynomials, and one more for each so many samples in a frame.
constexpr Index kSamplesForAnOrder = 8000, kMostOrders = 8;
// Slots from the frame's start by which every tag has begun its training, and none has ended it.
constexpr Index kAllBegun = 7, kNoneEnded = -3;

}  // namespace

Detector::Detector(const Format& format, const PacketCode* code)
    : format_(format),
      code_(code),
      mixture_(format.antennas, format.senders(), format.samples(), format.sps,
               std::min(kMostOrders, 2 + format.samples() / kSamplesForAnOrder)),
      lu_(format, mixture_) {
  if (code) decoder_.emplace(*code);
  for (int u = 1; u < format.senders(); ++u) tags_.emplace_back(format, mixture_, u);
}

// Measures the error in these slots, and discounts its phase noise.
void Detector::weigh(Index first_slot, Index stop_slot) {
  const Levels levels = mixture_.levels(first_slot, stop_slot);
  const bool usable = levels.across + levels.along + levels.size < kMostNoise;
  const double across = usable ? levels.across + kLeastNoise : HUGE_VAL;
  noise_var_ = 2 * across;
  phase_power_ = levels.along > kPhaseChance * across ? levels.along - across : 0;
  mixture_.discount(phase_power_ ? phase_power_ / (levels.size * across + 1e-300) : 0);
}

std::vector<Tag*> Detector::open_tags() {
  std::vector<Tag*> open;
  for (Tag& tag : tags_)
    if (tag.open()) open.push_back(&tag);
  return open;
}

void Detector::decide() {
  std::vector<Searched> searched;
  if (lu_.present) searched.push_back(lu_.searched());
  for (Tag* tag : open_tags()) searched.push_back(tag->searched());
  mixture_.decide(searched, noise_var_);
}

// Searches the error for those who are missing. Returns whether any was found.
bool Detector::look(bool trusted) {
  bool found = !lu_.present && lu_.look(noise_var_, trusted);
  if (found) {
    for (int turn = 0; turn < (lu_.is_new ? 3 : 1); ++turn) {
      if (turn) lu_.refit();
      mixture_.decide({lu_.searched()}, kLuAlone * noise_var_);
    }
    steady_ = mixture_.fit_motion();
    weigh();
  }
  while (true) {
    std::vector<std::pair<double, Tag*>> seen;
    // Tags that are plain to see go first. A weak one is often plain once they are out.
    for (const bool glance : {true, false}) {
      for (Tag& tag : tags_)
        if (const double score = tag.present ? 0 : tag.search(glance))
          seen.push_back({score, &tag});
      if (!seen.empty()) break;
    }
    if (seen.empty()) break;
    std::stable_sort(seen.begin(), seen.end(), [](auto& a, auto& b) { return a.first > b.first; });
    for (const auto& [score, tag] : seen)
      if (tag == seen[0].second || tag->is_plain()) tag->enter();
    found = true;
  }
  // Only during the trainings does the error hold no tag.
  const Index lead = std::lround(format_.origin / format_.sps);
  if (found) weigh(lead + kAllBegun, lead + format_.training_len() + kNoneEnded);
  return found;
}

// Decides, checks the packets, and refits. Returns whether a packet was found.
bool Detector::turn() {
  decide();
  bool confirmed = false;
  for (Tag* tag : open_tags()) confirmed |= code_ && tag->check(*code_, *decoder_);
  std::vector<Sender*> present;
  if (lu_.present) present.push_back(&lu_);
  for (Tag& tag : tags_)
    if (tag.present) present.push_back(&tag);
  for (Sender* sender : present) sender->refit();
  if (lu_.present) mixture_.fit_pulse(0, noise_var_);
  steady_ = mixture_.fit_motion();
  weigh();
  for (Sender* sender : present)
    if (!sender->stands_out(noise_var_)) sender->leave();
  ++turns_;
  return confirmed;
}

void Detector::plain_turns() {
  double doubt = HUGE_VAL;
  for (int count = 0; count < kPlainTurns; ++count) {
    for (Tag* tag : open_tags())
      if (!tag->on_clock || (count == 1 && (code_ || tag->doubt > kSureDoubt))) tag->scan();
    const bool freed = turn();
    const double before = std::exchange(doubt, 0);
    const std::vector<Tag*> open = open_tags();
    for (const Tag* tag : open) doubt = std::max(doubt, tag->doubt);
    const bool stuck = doubt < kSureDoubt || kLeastProgress * doubt > before;
    if (open.empty() || (count && stuck && !freed)) return;
  }
}

// The code's opinion is dropped unless it leads to a packet, since a tag may send plain symbols.
void Detector::code_turns() {
  std::vector<Tag*> doubtful;
  for (Tag* tag : open_tags())
    if (code_ && tag->doubt > kSureDoubt) doubtful.push_back(tag);
  double best = 0;
  for (int count = 0, stalled = 0; count < kCodeTurns; ++count) {
    double certainty = 0;
    for (Tag* tag : doubtful)
      if (tag->open()) certainty += tag->ask_code(*decoder_);
    stalled = certainty > kLeastProgress * best ? 0 : stalled + 1;
    if (!certainty || stalled > 1) break;
    best = turn() ? 0 : std::max(best, certainty);
  }
  bool failed = false;
  for (Tag* tag : doubtful)
    if (tag->open()) tag->go_back(), failed = true;
  if (!failed) return;
  decide();
  steady_ = mixture_.fit_motion();
  turn();
}

// Packets can pass while the fit is still too rough to show weaker senders.
void Detector::settle(double enough) {
  double before = HUGE_VAL;
  for (int count = 0; count < kPlainTurns; ++count) {
    if (!(enough < noise_var_ && kRough * noise_var_ < before)) return;
    before = noise_var_;
    turn();
  }
}

void Detector::decode(double usual) {
  bool trusted = true;
  for (int count = 0; count < kLooks; ++count) {
    const bool astray = (usual ? noise_var_ > kAstray * usual : lu_.is_new) || lu_.doubt > kLuDoubt;
    if (count && trusted && lu_.present && astray) {
      trusted = false;
      lu_.leave();
      weigh();
    }
    if (!look(trusted)) break;
    plain_turns();
    const auto done = [](const Tag& tag) { return tag.present && !tag.open(); };
    const bool all_done = lu_.present && std::all_of(tags_.begin(), tags_.end(), done);
    settle(usual * (all_done ? kAstray : kRough));
    if (usual) code_turns();  // before that is known, the filter is too rough for them to gain
  }
  if (lu_.present && lu_.doubt > kLuSure && open_tags().empty()) {  // the tags' packets free it
    decide();
    lu_.measure();
  }
}

Decoded Detector::run(const float* signals, std::int64_t frame, const Memory& memory,
                      const Orders& orders) {
  mixture_.load(signals);
  steady_ = mixture_.fit_motion();
  turns_ = 0;
  lu_.begin(frame, memory[0]);
  for (std::size_t k = 0; k < tags_.size(); ++k) tags_[k].begin(frame, memory[1 + k]);
  weigh();
  if (orders.decode && std::isfinite(noise_var_)) decode(orders.usual);
  Decoded out{frame, noise_var_, phase_power_, turns_, steady_, {lu_.heard(noise_var_)}};
  for (const Tag& tag : tags_) out.senders.push_back(tag.heard(noise_var_));
  return out;
}

}  // namespace ambc::own_clocks
