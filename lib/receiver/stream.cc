// The receiver on a radio's windows: each passes the canceller's filter and the loop, in groups
// that threads share.
#include <mutex>
#include <utility>

#include "cancel/window.h"
#include "common/threads.h"
#include "receiver/acquire/beacon.h"
#include "receiver/acquire/known_timing.h"
#include "receiver/frames.h"
#include "receiver/loop.h"

namespace ambc::receiver {
namespace {

constexpr int kMostMotionOrders = 16;
// A window that leaves this many times the usual noise may hold interference.
constexpr double kSuspectRise = 1.6;
// Interference counts from this many times the noise, over all antennas.
constexpr double kStandsOut = 2;
// Beyond this rise, senders that are not yet decoded may hide how far it stands out.
constexpr double kSureRise = 10;
// At a window, all but the first under interference.
constexpr int kMostAttempts = 4;
// Interference below this many times the noise stays in the error as it is. It hardly misleads the
// canceller, and may be a misfit that the status must see.
constexpr double kHarmful = 10;
// An attempt that brings no further packet counts if it lowers the noise by this factor.
constexpr double kWorthwhile = 3;
// A sender that is half a slot off leaves up to this many times its fitted power, in a direction
// that overlaps its own by more than that share.
constexpr double kSpill = 1.5, kSameDirection = 0.95;

std::unique_ptr<FrameAcquisition> make_acquisition(const Format& format, Workspace& work) {
  if (format.in_step()) return std::make_unique<KnownTiming>(format, work);
  return std::make_unique<Beacon>(format, work);
}

Index packets_in(const Scene& scene) {
  const auto& all = scene.senders();
  return std::count_if(all.begin(), all.end(),
                       [](auto* each) { return each->payload.has_value(); });
}

// Whether the senders' own edges could leave as much as the interference that was measured.
bool may_be_spill(const Scene& scene) {
  const Interference& found = scene.interference();
  double spill = 0;
  for (const Sender* sender : scene.senders()) {
    const double share =
        std::norm(Interference::part(found.directions()[0], sender->to_antennas.data()));
    for (Sample gain : sender->from_sources)
      spill += (share > kSameDirection) * kSpill * scene.model.sps * std::norm(gain);
  }
  return scene.model.antennas * found.power() < spill;
}

// One thread's tools. A free LU is too faint at the tags to be worth following there.
struct Worker {
  Worker(const Format& format, const PacketCode* code)
      : signals(format.antennas, format.samples()),
        work({format.antennas, format.samples(), format.sps, /*from_radio=*/true,
              /*lu_illuminates=*/format.in_step()},
             format.senders(), format.first_bit(format.senders())),
        acquisition(make_acquisition(format, work)),
        loop(work, code) {}

  Signals signals;
  Workspace work;
  const std::unique_ptr<FrameAcquisition> acquisition;
  Loop loop;
};

// What has been learnt up to some window.
struct Knowledge {
  std::shared_ptr<const Memory> latest, in_use;  // acquisition reads the second
  std::int64_t next_frame = 0;
};

struct Held {
  Decoded window;
  Knowledge before;
};

// One call of `run`.
struct Call {
  const Windows& in;
  const Settings& settings;
  const Orders& orders;
  const Residuals& out;
};

// What a window means for those after it.
enum class Verdict { kGoOn, kNewGroup, kStop };

}  // namespace

struct StreamReceiver::State {
  explicit State(Format given) : format(std::move(given)) {
    format.check();
    if (format.packets) code.emplace(format.data_len, format.bits(1));
    known.latest = known.in_use = std::make_shared<Memory>(format);
    hire(1);
  }

  void hire(std::size_t count) {
    while (workers.size() < count) workers.emplace_back(format, code ? &*code : nullptr);
  }

  // Loads the worker's signals into its scene, and decodes them. Returns the number of refits, or
  // -1 if they hold no usable numbers.
  int attempt(Worker& worker, const Call& call, const Outlook& outlook) const {
    Scene& scene = worker.work.scene;
    Fit& fit = worker.work.fit;
    scene.begin(worker.signals, format.samples(), call.orders.motion_orders);
    fit.motion(0), fit.noise();
    if (!std::isfinite(scene.noise().variance)) return -1;
    int refits = 0;
    if (call.orders.decode) {
      Settings settings = call.settings;
      settings.iterations = std::max(1, settings.iterations);  // acquisition leaves a rough fit
      scene.assumed_noise = call.orders.assumed_noise / slot_power_unit(format, *chains);
      worker.acquisition->begin(outlook);
      refits = worker.loop.run(*worker.acquisition, settings, outlook.usual_noise);
    }
    if (!refits) fit.motion(scene.noise().variance);
    return refits;
  }

  // What the last attempt has made of the window in this `row`. It took so many `refits`.
  Decoded result(Worker& worker, const Call& call, Index row, int refits) const {
    Scene& scene = worker.work.scene;
    Decoded window(call.in.first_frame + row, scene, chains);
    if (call.orders.decode && refits >= 0) {
      window.refits = refits, window.senders = worker.acquisition->heard();
      // The trainings were weighed before the interference was well known.
      if (!scene.interference())
        window.training_noise_var = worker.acquisition->training_noise_var();
    }
    if (row < call.orders.read_from) return window;
    if (scene.interference() &&
        (window.interference < kHarmful * window.noise.variance || may_be_spill(scene)))
      scene.forget_interference();
    read(worker, row - call.orders.read_from, call.out);
    return window;
  }

  Decoded decode(Worker& worker, const Call& call, Index row, const Memory& memory) const {
    const Windows& in = call.in;
    Scene& scene = worker.work.scene;
    filter->cancel(in.rx + row * in.rx_step, in.sent + row * in.sent_slots * format.antennas,
                   worker.signals);
    const double usual = call.orders.usual_noise / slot_power_unit(format, *chains);
    const Outlook outlook{in.first_frame + row, memory, usual, call.orders.far_carriers};
    if (scene.interference()) scene.forget_interference();
    Decoded window = result(worker, call, row, attempt(worker, call, outlook));

    // Senders look like interference until they are decoded, so that is measured only now.
    const double left = scene.noise().variance;
    const bool buried = usual && left > kSureRise * usual;
    const Index tags = format.senders() - 1, plain = packets_in(scene);
    const bool suspect = call.orders.interfered || plain < tags || left > kSuspectRise * usual;
    if (!call.orders.decode || !std::isfinite(left) || !suspect) return window;
    scene.measure_interference();
    const Interference& found = scene.interference();
    if (!found || !(buried || format.antennas * found.power() > kStandsOut * found.noise()))
      return window;
    const bool doubtful = !(call.orders.interfered && call.orders.weigh) && may_be_spill(scene);
    if (!doubtful) window.interference = found.power();
    if (!call.orders.weigh || (plain == tags && (doubtful || !buried))) return window;

    // Each sender that comes out lowers the noise, beside which the interference is weighed.
    double noise = HUGE_VAL;
    Index most = plain;
    for (int more = 1; more < kMostAttempts && found; ++more) {
      if (kSuspectRise * found.noise() > noise) break;
      noise = found.noise();
      const int refits = attempt(worker, call, outlook);
      const Index packets = packets_in(scene);
      // A window in which samples have slipped would pass for one with a burst.
      const bool trusted = call.orders.interfered || (buried && packets);
      const bool quieter = !doubtful && trusted && kWorthwhile * scene.noise().variance < left;
      if (packets > most || (packets == most && quieter)) {
        // The canceller and the status must see a sender's own error as it is.
        if (doubtful) scene.forget_interference(), worker.work.fit.noise();
        window = result(worker, call, row, refits), most = packets;
      }
      if (most == tags) break;
    }
    return window;
  }

  void read(Worker& worker, Index row, const Residuals& out) const {
    const Index antennas = format.antennas, first = row * format.samples() * antennas;
    worker.work.scene.read({out.error + first, out.senders + first, out.expected + first, nullptr},
                           format.samples());
    ImageEvidence evidence(antennas);
    worker.work.fit.weigh_images(evidence);
    std::copy_n(evidence.information[0], 4 * antennas * antennas,
                out.information + row * 4 * antennas * antennas);
    std::copy_n(evidence.slope.data(), 2 * antennas, out.slope + row * 2 * antennas);
  }

  // Holds a window and learns from it. Other threads may be decoding.
  Verdict accept(Decoded decoded, const Orders& orders) {
    const Decoded& window = held.emplace_back(Held{std::move(decoded), known}).window;
    bool news = std::exchange(known.next_frame, window.frame + 1) != window.frame;
    if (orders.decode) {
      const auto memory = std::make_shared<Memory>(*known.latest);
      news |= memory->remember(format, window.frame, window.senders, orders.track);
      known.latest = memory;
    }
    if (news || known.next_frame % kGroupFrames == 0) known.in_use = known.latest;
    const double noise_var = window.noise.variance * slot_power_unit(format, *chains);
    return !(noise_var <= orders.stop_above) ? Verdict::kStop
           : news                            ? Verdict::kNewGroup
                                             : Verdict::kGoOn;
  }

  const Format format;
  std::optional<PacketCode> code;
  std::optional<WindowFilter> filter;
  std::shared_ptr<const Chains> chains;
  std::deque<Worker> workers;
  Knowledge known;
  std::deque<Held> held;
};

StreamReceiver::StreamReceiver(Format format)
    : state_(std::make_unique<State>(std::move(format))) {}
StreamReceiver::~StreamReceiver() = default;

const Format& StreamReceiver::format() const { return state_->format; }
Index StreamReceiver::held() const { return state_->held.size(); }

void StreamReceiver::set_filter(Filter filter) {
  expect(filter.streams == format().antennas, "frames have one stream for each antenna");
  state_->chains = std::make_shared<Chains>(filter.chains);
  state_->filter.emplace(format(), std::move(filter));
}

Index StreamReceiver::run(const Windows& in, const Settings& settings, const Orders& orders,
                          const Residuals& out) {
  State& s = *state_;
  expect(in.first_frame >= 0, "a frame's number is negative");
  expect(0 <= orders.motion_orders && orders.motion_orders <= kMostMotionOrders,
         "the orders of motion are out of range");
  expect(s.filter && in.sent_slots >= s.format.slots + 2 * s.filter->filter.margin,
         "there is no filter, or too few slots for its margins");
  const Call call{in, settings, orders, out};
  Index done = 0;
  for (Verdict verdict = Verdict::kGoOn; done < in.count && verdict != Verdict::kStop;) {
    // Threads work ahead, up to the group's end. Windows are accepted in order as they come, so
    // one that ends the group early wastes only those that are under way.
    const Index first = done, group = kGroupFrames - (in.first_frame + first) % kGroupFrames;
    std::vector<std::optional<Decoded>> windows(std::min(group, in.count - first));
    const std::shared_ptr<const Memory> memory = s.known.in_use;
    s.hire(std::min<std::size_t>(std::max(settings.threads, 1), windows.size()));
    std::atomic<int> hired{0};
    std::mutex accepting;
    verdict = Verdict::kGoOn;
    share_jobs(windows.size(), settings.threads, [&](Jobs& jobs) {
      Worker& worker = s.workers[hired++];
      for (std::size_t job; jobs.take(job);) {
        Decoded window = s.decode(worker, call, first + job, *memory);
        const std::lock_guard lock(accepting);
        windows[job] = std::move(window);
        while (verdict == Verdict::kGoOn && done - first < Index(windows.size()) &&
               windows[done - first])
          verdict = s.accept(std::move(*windows[done++ - first]), orders);
        if (verdict != Verdict::kGoOn) jobs.cancel();
      }
    });
  }
  return done;
}

void StreamReceiver::read(const Frames& out) const {
  const std::deque<Held>& windows = state_->held;
  for (Index row = 0; row < held(); ++row)
    write_frame(format(), windows[row].window,
                row + 1 < held() ? &windows[row + 1].window : nullptr, row, out);
}

void StreamReceiver::release(Index count) {
  expect(0 <= count && count <= held(), "it does not hold so many windows");
  state_->held.erase(state_->held.begin(), state_->held.begin() + count);
}

void StreamReceiver::rewind(Index count) {
  expect(0 <= count && count <= held(), "it does not hold so many windows");
  if (count < held()) state_->known = state_->held[count].before;
  state_->held.erase(state_->held.begin() + count, state_->held.end());
}

}  // namespace ambc::receiver
