#include "receiver/acquire/beacon.h"

namespace ambc::receiver {
namespace {

// If the noise stays this many times the usual, or the LU's symbols keep this variance, the LU is
// searched for anew.
constexpr double kAstray = 2, kAstrayVariance = 0.05;
// A carrier that is off by a quarter of a cycle in a frame gives decisions that bear it out, and
// leaves an SNR below this. Such an LU is searched for anew before each renewal of the memory.
constexpr double kSuspectSnr = 30;
// When the LU is first decided, the noise is taken as this share of the residual, which holds it.
constexpr double kLuAlone = 0.25;
// Iterations that a new LU takes alone, since its start and its carrier are still rough.
constexpr int kNewLuIterations = 3;
// Slots from the frame's start by which every tag has begun its training, and none has ended it.
constexpr Index kAllBegun = 7, kNoneEnded = -3;
// The mean variance of symbols that are as good as known.
constexpr double kSureVariance = 0.02;

}  // namespace

Beacon::Beacon(const Format& format, Workspace& work)
    : format_(format), work_(work), lu_(format, work) {
  for (Index tag = 0; tag + 1 < format.senders(); ++tag) tags_.emplace_back(format, work, tag);
}

void Beacon::begin(const Outlook& outlook) {
  const std::int64_t frame = outlook.frame;
  const Memory& memory = outlook.memory;
  lu_.begin(frame, memory);
  for (BeaconTag& tag : tags_) tag.begin(frame, memory);
  usual_noise_ = outlook.usual_noise, lu_is_trusted_ = true;
  ends_group_ = (frame + 1) % kGroupFrames == 0;
}

bool Beacon::lu_is_astray() const {
  const bool noisy =
      usual_noise_ ? work_.scene.noise().variance > kAstray * usual_noise_ : lu_.is_new;
  const double power =
      format_.sps * energy(lu_.sender.path().data(), lu_.sender.path().size()) / format_.antennas;
  const bool suspect = ends_group_ && power < kSuspectSnr * work_.scene.noise().variance;
  return noisy || suspect || lu_.sender.sums.variance > kAstrayVariance;
}

bool Beacon::find_lu() {
  if (lu_.present() && lu_is_trusted_ && lu_is_astray()) {
    lu_is_trusted_ = false;
    work_.scene.remove(lu_.sender);
    work_.fit.noise();
  }
  if (lu_.present() || !lu_.look(lu_is_trusted_)) return false;
  for (int iteration = 0; iteration < (lu_.is_new ? kNewLuIterations : 1); ++iteration) {
    if (iteration) work_.fit.sender(lu_.sender);
    decide(work_.scene, *work_.detector, {&lu_.sender}, Effort::kFull, kLuAlone);
  }
  work_.fit.motion(0);
  work_.fit.noise();
  return true;
}

bool Beacon::find_tags() {
  for (bool found = false;; found = true) {
    std::vector<std::pair<double, BeaconTag*>> seen;
    // Tags that are plain to see go first. A weak one is often plain once they are out.
    for (const Look look : {Look::kGlance, Look::kKnownClock, Look::kAnyClock}) {
      for (BeaconTag& tag : tags_)
        if (const double score = tag.present() ? 0 : tag.search(look))
          seen.push_back({score, &tag});
      if (!seen.empty()) break;
    }
    if (seen.empty()) return found;
    std::stable_sort(seen.begin(), seen.end(), [](auto& a, auto& b) { return a.first > b.first; });
    for (const auto& [score, tag] : seen)
      if (tag == seen[0].second || tag->is_plain()) tag->enter();
  }
}

bool Beacon::find() {
  const bool lu = find_lu(), tags = find_tags();
  if (!lu && !tags) return false;
  // Only during the trainings does the residual hold no tag.
  const Index sps = format_.sps, lead = std::lround(format_.origin / sps);
  work_.fit.noise(sps * (lead + kAllBegun), sps * (lead + format_.training_len() + kNoneEnded));
  return true;
}

// A tag that has not come out at once may be off its remembered clock, so that is searched too.
void Beacon::refine(int iteration) {
  for (BeaconTag& tag : tags_) {
    if (!tag.present() || !tag.sender.is_open()) continue;
    const bool failed = tag.sender.packet_tries || tag.sender.sums.variance > kSureVariance;
    if (tag.sender.clock_is_rough || (iteration == 1 && failed)) tag.scan();
  }
}

void Beacon::review() {
  if (lu_.present() && !lu_.stands_out()) work_.scene.remove(lu_.sender);
  for (BeaconTag& tag : tags_)
    if (tag.present() && !tag.stands_out()) work_.scene.remove(tag.sender);
}

std::vector<Heard> Beacon::heard() const {
  const double noise_var = work_.scene.noise().variance, antennas = format_.antennas;
  const double samples = format_.sps * (format_.training_len() + format_.data_len);
  std::vector<Heard> all;
  const auto add = [&](const Sender& sender, bool sure) {
    double power = 0;
    for (Sample gain : sender.from_sources) power += std::norm(gain) / antennas;
    const double unknowns = antennas + sender.from_sources.size() - 1;
    all.emplace_back(sender, Fit::Level{power, noise_var * unknowns / (antennas * samples)}, sure,
                     noise_var);
  };
  if (lu_.present()) {
    add(lu_.sender, lu_.trained());
    all.back().first = lu_.first, all.back().stop = lu_.stop;
  }
  for (const BeaconTag& tag : tags_)
    if (tag.present())
      add(tag.sender, tag.sender.payload || tag.sender.sums.variance <= kLockedVariance);
  return all;
}

}  // namespace ambc::receiver
