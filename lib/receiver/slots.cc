// The receiver on perfect slots. Each frame brings its own leak and image ratios, so the canceller
// takes a step between the fit's.
#include "cancel/slots.h"

#include "common/threads.h"
#include "receiver/acquire/known_timing.h"
#include "receiver/frames.h"
#include "receiver/loop.h"

namespace ambc::receiver {
namespace {

constexpr double kMostAssumedNoise = 1e12;  // of the residual's power, for single precision

class SlotReceiver {
 public:
  SlotReceiver(const Format& format, const Settings& settings, const Slots& in,
               const PacketCode* code)
      : format_(format),
        settings_(settings),
        in_(in),
        canceller_(format, in.ap_pilots),
        work_({format.antennas, format.samples(), 1, /*from_radio=*/false, /*lu_illuminates=*/true},
              format.senders(), format.first_bit(format.senders())),
        acquisition_(format, work_),
        loop_(work_, code) {}

  void run(Index frame, const Frames& out) {
    const Index antennas = format_.antennas, at = frame * format_.samples() * antennas;
    if ((out.fault[frame] = canceller_.begin(in_.rx + at, in_.tx + at)) != Fault::kNone) return;
    if (in_.leak)
      canceller_.adopt(in_.leak + frame * 2 * antennas * antennas,
                       in_.chain_images + frame * 2 * antennas);
    const Index training = format_.training_len(), samples = format_.samples();
    Scene& scene = work_.scene;
    scene.begin(canceller_.cancel(training), training, 0);
    work_.fit.noise();
    acquisition_.join(
        {in_.lu_image ? in_.lu_image[frame] : 0, in_.lu_offset ? in_.lu_offset[frame] : 0, 0});
    if (in_.paths) {
      acquisition_.adopt(given_paths(frame), in_.image + frame * format_.senders());
    } else {
      for (int sweep = 0; sweep < kMostTrainingSweeps; ++sweep) {
        const double change = work_.fit.all();
        if (change + adapt_canceller() < kTrained) break;
        scene.reload(canceller_.cancel(training), training);
      }
    }
    scene.reload(canceller_.cancel(samples), samples);
    scene.assumed_noise = in_.noise_var ? in_scene_units(in_.noise_var[frame]) : 0;

    const int refits = loop_.run(acquisition_, settings_, 0);
    // The data show the images better than the training did, and the paths follow those.
    if (refits && adapt_canceller() > settings_.tolerance) {
      scene.reload(canceller_.cancel(samples), samples);
      work_.fit.all();
      canceller_.absorb(scene.motion().gains);
    }
    Decoded decoded(frame, scene, std::make_shared<Chains>(canceller_.chains()));
    decoded.motion.gains.reset(antennas, antennas);  // they are in the leak
    decoded.refits = refits, decoded.senders = acquisition_.heard();
    decoded.training_noise_var = acquisition_.training_noise_var();
    write_frame(format_, decoded, nullptr, frame, out);
  }

 private:
  // Hands the canceller what the fit has found of the leak and the images. Returns by how much the
  // tags' signals change, as Fit::all does.
  double adapt_canceller() {
    Scene& scene = work_.scene;
    const Index antennas = format_.antennas;
    ImageEvidence evidence(antennas);
    work_.fit.weigh_images(evidence);
    canceller_.absorb(scene.motion().gains);
    const Chains before = canceller_.chains();
    canceller_.refit_images(scene.noise().variance * antennas / scene.observations(), evidence);
    double change = 0;
    for (Index m = 0, i = antennas; m < antennas; ++m, ++i) {
      change += power(canceller_.chains().a[m] - before.a[m]) * evidence.information[m][m].real();
      change += power(canceller_.chains().b[m] - before.b[m]) * evidence.information[i][i].real();
    }
    return change / scene.unknowns();
  }

  double in_scene_units(double noise_var) const {
    const Chains& chains = canceller_.chains();
    const double gain = 1 + energy(chains.b.data(), format_.antennas) / format_.antennas;
    return std::clamp(noise_var / gain / chains.rx_scale / chains.rx_scale, 1 / kMostAssumedNoise,
                      kMostAssumedNoise);
  }

  // [sender], each as Sender::set_path takes it.
  std::vector<Values> given_paths(Index frame) const {
    const Chains& chains = canceller_.chains();
    const Index antennas = format_.antennas, senders = format_.senders();
    const Complex* from = in_.paths + frame * antennas * senders * (1 + antennas);
    std::vector<Values> paths(senders);
    for (Index i = 0; i < antennas; ++i) {
      for (Index u = 0; u < senders; ++u, from += 1 + antennas) {
        paths[u].push_back(from[0] / chains.rx_scale);
        for (Index m = 0; u && m < antennas; ++m)
          paths[u].push_back(from[1 + m] * chains.tx_scales[m] / chains.rx_scale);
      }
    }
    return paths;
  }

  const Format& format_;
  const Settings& settings_;
  const Slots& in_;
  SlotCanceller canceller_;
  Workspace work_;
  KnownTiming acquisition_;
  Loop loop_;
};

}  // namespace

void receive_slots(const Format& format, const Settings& settings, const Slots& in,
                   const Frames& out) {
  format.check();
  expect(format.in_step(), "slots have one sample each");
  std::optional<PacketCode> code;
  if (format.packets) code.emplace(format.data_len, format.bits(1));
  share_jobs(in.frames, settings.threads, [&](Jobs& jobs) {
    SlotReceiver receiver(format, settings, in, code ? &*code : nullptr);
    for (std::size_t frame; jobs.take(frame);) receiver.run(frame, out);
  });
}

}  // namespace ambc::receiver
