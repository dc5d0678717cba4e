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

std::unique_ptr<Acquisition> make_acquisition(const Format& format, Workspace& work) {
  if (format.in_step()) return std::make_unique<KnownTiming>(format, work);
  return std::make_unique<Beacon>(format, work);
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
  const std::unique_ptr<Acquisition> acquisition;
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

  Decoded decode(Worker& worker, const Call& call, Index row, const Memory& memory) const {
    const Windows& in = call.in;
    Scene& scene = worker.work.scene;
    Fit& fit = worker.work.fit;
    filter->cancel(in.rx + row * in.rx_step, in.sent + row * in.sent_slots * format.antennas,
                   worker.signals);
    scene.begin(worker.signals, format.samples(), call.orders.motion_orders);
    fit.motion(0), fit.noise();

    const double unit = slot_power_unit(format, *chains), usual = call.orders.usual_noise / unit;
    const bool usable = std::isfinite(scene.noise().variance),
               decodes = usable && call.orders.decode;
    int refits = 0;
    if (decodes) {
      Settings settings = call.settings;
      settings.iterations = std::max(1, settings.iterations);  // acquisition leaves a rough fit
      scene.assumed_noise = call.orders.assumed_noise / unit;
      worker.acquisition->begin({in.first_frame + row, memory, usual, call.orders.far_carriers});
      refits = worker.loop.run(*worker.acquisition, settings, usual);
    }
    if (usable && !refits) fit.motion(scene.noise().variance);

    Decoded window(in.first_frame + row, scene, chains);
    if (decodes) {
      window.refits = refits, window.senders = worker.acquisition->heard();
      window.training_noise_var = worker.acquisition->training_noise_var();
    }
    if (row >= call.orders.read_from) read(worker, row - call.orders.read_from, call.out);
    return window;
  }

  void read(Worker& worker, Index row, const Residuals& out) const {
    const Index antennas = format.antennas, first = row * format.samples() * antennas;
    worker.work.scene.read(worker.signals, out.error + first, out.senders + first,
                           out.expected + first);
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
