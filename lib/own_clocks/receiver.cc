// Takes windows through the canceller and the detector, in groups that threads share.
#include <mutex>

#include "common/threads.h"
#include "own_clocks/canceller.h"
#include "own_clocks/detector.h"
#include "own_clocks/frames.h"
#include "own_clocks/state.h"

namespace ambc::own_clocks {
namespace {

// One thread's tools.
struct Worker {
  Worker(const Format& format, const PacketCode* code)
      : canceller(format),
        detector(format, code),
        signals(signal_rows(format.antennas), blocks(format.samples())) {}

  Canceller canceller;
  Detector detector;
  Table<float> signals;
};

// What a window means for those after it. News starts a group; the last two end the call.
enum class Verdict { kGoOn, kNews, kRisen, kAlarm };

Format checked(Format format) {
  expect(format.antennas > 0 && format.sps >= 2 && format.data_len > 0, "a size is too small");
  expect(format.senders() > 0 && format.training_len() >= 16, "the training is too short");
  for (const Values& pilots : format.pilots)
    expect(Index(pilots.size()) == format.training_len(), "the trainings differ in length");
  expect(format.training_len() + format.data_len <= format.frame_len, "the frame is too short");
  expect(format.frame_len <= format.slots && format.slots < 2 * format.frame_len &&
             0 <= format.origin && format.origin < format.samples(),
         "the window does not suit the frame");
  return format;
}

}  // namespace

struct Receiver::State {
  explicit State(Format given)
      : format(checked(std::move(given))), latest(format.senders()), memory(latest) {
    if (format.packets) code.emplace(format.data_len, format.bits(1));
    hire(1);
  }

  void hire(std::size_t count) {
    while (workers.size() < count) workers.emplace_back(format, code ? &*code : nullptr);
  }

  void cancel(Worker& worker, const Windows& in, Index row, float* signals) const {
    expect(taps && in.sent_slots >= format.slots + 2 * taps->filter.margin,
           "there is no filter, or too few slots for its margins");
    worker.canceller.cancel(*taps, in.rx + row * in.rx_step,
                            in.sent + row * in.sent_slots * format.antennas, signals);
  }

  Decoded decode(Worker& worker, const Windows& in, Index row, const Orders& orders,
                 const Findings& out) const {
    cancel(worker, in, row, worker.signals[0]);
    Decoded window = worker.detector.run(worker.signals[0], in.first_frame + row, memory, orders);
    if (row < orders.taught_from) return window;
    const Index antennas = format.antennas, samples = format.samples();
    const Index first = (row - orders.taught_from) * samples * antennas;
    worker.detector.mixture().read(out.error + first, out.senders + first);
    for (Index i = 0; i < antennas; ++i) {
      const Row total{worker.signals[4 * antennas + 2 * i],
                      worker.signals[4 * antennas + 2 * i + 1]};
      for (Index k = 0; k < samples; ++k) out.total[first + k * antennas + i] = total.get(k);
    }
    return window;
  }

  // Holds a window and learns from it, unless it does not fit. The detectors may be running.
  Verdict accept(Decoded decoded, Index row, const Orders& orders, const Findings& out) {
    if (!(decoded.noise_var < orders.alarm)) return Verdict::kAlarm;
    const Decoded& window = held.emplace_back(std::move(decoded));
    out.noise_var[row] = window.noise_var, out.phase_power[row] = window.phase_power;
    std::copy(window.steady.begin(), window.steady.end(), out.steady + row * window.steady.size());
    const bool jumped = std::exchange(next_frame, window.frame + 1) != window.frame;
    const bool news = (orders.decode && remember(format, window, latest)) || jumped;
    outdated = news || next_frame % kGroupFrames == 0;
    if (row < orders.taught_from && window.noise_var > orders.rise) return Verdict::kRisen;
    return news ? Verdict::kNews : Verdict::kGoOn;
  }

  const Format format;
  std::optional<PacketCode> code;
  std::optional<Taps> taps;
  std::deque<Worker> workers;
  Memory latest, memory;  // the detectors read the second
  bool outdated = false;  // whether it is due to become the first
  std::int64_t next_frame = 0;
  std::deque<Decoded> held;
};

Receiver::Receiver(Format format) : state_(std::make_unique<State>(std::move(format))) {}
Receiver::~Receiver() = default;

const Format& Receiver::format() const { return state_->format; }
Index Receiver::held() const { return state_->held.size(); }
void Receiver::drop() { state_->held.clear(); }
void Receiver::set_filter(Filter filter) { state_->taps.emplace(format(), std::move(filter)); }

void Receiver::cancel(const Windows& windows, float* signals) {
  expect(windows.count > 0, "there is no window");
  state_->cancel(state_->workers[0], windows, 0, signals);
}

std::pair<Index, bool> Receiver::run(const Windows& in, const Orders& orders, const Findings& out) {
  State& s = *state_;
  expect(in.first_frame >= 0, "a frame's number is negative");
  Index done = 0;
  Verdict verdict = Verdict::kGoOn;
  while (done < in.count && (verdict == Verdict::kGoOn || verdict == Verdict::kNews)) {
    // Threads work ahead, up to the group's end. Windows are accepted in order as they come, so
    // one that ends the group early wastes only those that are under way.
    const Index first = done, group = kGroupFrames - (in.first_frame + first) % kGroupFrames;
    std::vector<std::optional<Decoded>> windows(std::min(group, in.count - first));
    s.hire(std::min<std::size_t>(std::max(orders.threads, 1), windows.size()));
    std::atomic<int> hired{0};
    std::mutex accepting;
    verdict = Verdict::kGoOn;
    share_jobs(windows.size(), orders.threads, [&](Jobs& jobs) {
      Worker& worker = s.workers[hired++];
      for (std::size_t job; jobs.take(job);) {
        Decoded window = s.decode(worker, in, first + job, orders, out);
        const std::lock_guard lock(accepting);
        windows[job] = std::move(window);
        while (verdict == Verdict::kGoOn && done - first < Index(windows.size()) &&
               windows[done - first]) {
          verdict = s.accept(std::move(*windows[done - first]), done, orders, out);
          done += verdict != Verdict::kAlarm;
        }
        if (verdict != Verdict::kGoOn) jobs.cancel();
      }
    });
    if (std::exchange(s.outdated, false)) s.memory = s.latest;
  }
  return {done, verdict == Verdict::kAlarm};
}

void Receiver::take(Index count, const Frames& out) {
  std::deque<Decoded>& windows = state_->held;
  expect(0 <= count && count <= held(), "it does not hold so many windows");
  for (Index row = 0; row < count; ++row, windows.pop_front())
    write_frame(format(), windows[0], windows.size() > 1 ? &windows[1] : nullptr, row, out);
}

}  // namespace ambc::own_clocks
