#include "receiver/acquire/known_timing.h"

#include <utility>

namespace ambc::receiver {
namespace {

// Cycles a slot: the range of the LU's carrier. One beyond it is followed too, to be reported.
constexpr double kMostOffset = 0.006;
// Cycles a frame: a steady carrier wanders no more.
constexpr double kSteadyCarrier = 0.005;
// How much more a new carrier in the range must explain than the remembered one; and one beyond it
// than any other, since the LU's image can mimic one.
constexpr double kNewGain = 1.2, kFarGain = 1.5;
// The latter must also explain this share of the residual, and pass noise only so often.
constexpr double kFarShare = 0.2, kFalseCarrier = 1e-6;
// Deviations by which a sender's training must stand out, as noise does in 1 or 2% of frames. No
// CRC is tried on weaker senders.
constexpr double kHeard = 3;
// A carrier that is known over some slots holds over this many times as many.
constexpr Index kGrowth = 6;

}  // namespace

KnownTiming::KnownTiming(const Format& format, Workspace& work)
    : format_(format),
      work_(work),
      levels_(format.senders()),
      spectrum_(format.training_len()),
      far_level_(chance_level(format.antennas, kFalseCarrier / format.training_len())) {
  for (Index u = 0; u < format.senders(); ++u) {
    const Identity id{u ? Identity::kTag : Identity::kLu, std::uint32_t(u ? u - 1 : 0)};
    senders_.emplace_back(id, format.points(u), format.samples(), format.antennas,
                          format.samples());
    senders_.back().first_datum = format.training_len();
  }
}

void KnownTiming::join(const Prior& lu) {
  work_.scene.set_reach(format_.training_len());
  for (Sender& sender : senders_) {
    const Values& pilots = format_.pilots[Memory::place(sender.id)];
    sender.reset(sender.id.is_lu() ? lu : Prior{memory_ ? (*memory_)[sender.id].image : 0}, 1);
    for (std::size_t n = 0; n < pilots.size(); ++n) sender.send(n, Sample(pilots[n]));
    sender.packet_tries = 0;
    work_.scene.add(sender);
  }
  work_.scene.illuminate();
  trained_ = found_ = false;
}

void KnownTiming::begin(const Outlook& outlook) {
  memory_ = &outlook.memory, far_carriers_ = outlook.far_carriers;
  // What does not stand out from the senders, who are noise so far, would only spoil the training.
  work_.fit.motion(data_power_ = work_.scene.noise().variance);
  const Remembered& lu = outlook.memory[senders_[0].id];
  join({lu.image, lu.carrier, lu.locked ? kSteadyCarrier / format_.frame_len : HUGE_VAL});
}

void KnownTiming::adopt(const std::vector<Values>& paths, const Complex* images) {
  for (Sender& sender : senders_) {
    sender.set_path(paths[Memory::place(sender.id)]);
    sender.image = images[Memory::place(sender.id)], sender.symbols_changed();
  }
  work_.scene.illuminate();
  work_.fit.noise();
  trained_ = true;
}

void KnownTiming::find_carrier() {
  Scene& scene = work_.scene;
  Sender& lu = senders_[0];
  lu.from_sources.clear(), lu.path_changed();
  const Rows residual = scene.residual();
  const Index length = format_.training_len();
  const double own = energy(format_.pilots[0].data(), length);
  std::vector<Sample> despread(length);
  double whole = 0;
  spectrum_.clear();
  for (Index i = 0; i < format_.antennas; ++i) {
    for (Index n = 0; n < length; ++n) {
      despread[n] = residual[i].get(n) * std::conj(Sample(format_.pilots[0][n]));
      whole += std::norm(despread[n]);
    }
    spectrum_.add(despread);
  }

  // Each is the energy that a carrier explains.
  const Index bins = spectrum_.powers.size(), far_bin = spectrum_.peak();
  const auto explained = [&](Index bin) { return spectrum_.powers[(bin + bins) % bins] / own; };
  const double remembered = explained(std::lround(lu.prior.carrier * bins)),
               far = explained(far_bin);
  Index near_bin = 0;
  for (Index reach = std::lround(kMostOffset * bins), bin = -reach; bin <= reach; ++bin)
    if (explained(bin) > explained(near_bin)) near_bin = bin;
  const double near = explained(near_bin), noise_var = (whole - far) / (own * format_.antennas);

  double carrier = lu.prior.carrier;
  if (near > kNewGain * remembered + format_.antennas * noise_var)
    carrier = double(near_bin) / bins;
  // What the canceller leaves of the training has peaks too, but those are not in the data.
  const bool in_the_data = far < kFarGain * data_power_ * own * format_.antennas;
  const double least =
      std::max({kFarGain * near, kFarGain * remembered, kFarShare * whole, far_level_ * noise_var});
  if (far_carriers_ && in_the_data && far > least) carrier = spectrum_.offset(far_bin);
  lu.tune(carrier);
  scene.illuminate();
}

void KnownTiming::train() {
  if (memory_) work_.fit.all(), find_carrier();
  for (int sweep = 0; sweep < kMostTrainingSweeps && work_.fit.all() > kTrained; ++sweep) {
  }
  if (memory_) work_.scene.illuminate();
}

void KnownTiming::listen() {
  training_noise_var_ = work_.scene.noise().variance;
  for (Sender& sender : senders_) levels_[Memory::place(sender.id)] = work_.fit.level(sender);
  for (Sender& sender : senders_) {
    const auto [power, floor] = levels_[Memory::place(sender.id)];
    const double pairs = format_.antennas * (sender.id.is_lu() ? 1 : format_.antennas);
    if (!(power > (1 + kHeard / std::sqrt(pairs)) * floor)) continue;
    for (Index n = sender.first_datum; n < sender.symbols; ++n) sender.send_unknown(n);
    if (memory_ && !sender.id.is_lu())
      recall_path(sender, (*memory_)[sender.id], pairs * power / floor);
  }
}

bool KnownTiming::find() {
  if (std::exchange(found_, true)) return false;
  if (!trained_) train();
  listen();
  Scene& scene = work_.scene;
  while (memory_ && kGrowth * scene.reach() < format_.samples()) {
    scene.set_reach(kGrowth * scene.reach());
    decide(scene, *work_.detector, Effort::kBesideCode);
    work_.fit.all();
  }
  scene.set_reach(format_.samples());
  return true;
}

std::vector<Heard> KnownTiming::heard() const {
  std::vector<Heard> all;
  for (const Sender& sender : senders_) {
    const bool sure =
        sender.payload || (sender.has_unknown && sender.llr_variance < kLockedVariance);
    all.emplace_back(sender, levels_[Memory::place(sender.id)], sure, 0);
  }
  return all;
}

}  // namespace ambc::receiver
