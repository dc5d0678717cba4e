#include "common/threads.h"

#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <ctime>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "ambc/cpu.h"

namespace ambc {
namespace {

using Clock = std::chrono::steady_clock;

// Waking a thread takes about so long, so no thread sleeps before it has waited this time. A
// burst's steps follow each other more closely, and each takes only a few microseconds.
constexpr std::chrono::microseconds kShortWait{100};

thread_local double helpers_total = 0;

// This thread's CPU time, with that of its helpers.
double busy_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec + helpers_total;
}

// Returns whether `ready` came true within the short wait. Other threads may have the core
// meanwhile.
template <typename Ready>
bool wait_awake(const Ready& ready) {
  constexpr int kLooks = 1 << 15;  // about ten microseconds
  for (const auto deadline = Clock::now() + kShortWait; Clock::now() < deadline;) {
    for (int look = 0; look < kLooks; ++look)
      if (ready()) return true;
    std::this_thread::yield();
  }
  return false;
}

// How many forks lie behind this process, as far as any team has asked.
int generation() {
  static int forks = pthread_atfork(nullptr, nullptr, [] { ++forks; });
  return forks;
}

// One thread's helpers. They sleep between its calls after a short wait, and end with it.
class Team {
 public:
  ~Team() {
    dismissed_ = true, wake(called_, helpers_.size());
    for (std::thread& helper : helpers_) helper.join();
  }

  // Its threads do not exist in a forked process.
  bool alive() const { return generation_ == generation(); }
  bool busy() const { return work_; }

  // A helper that has not begun when the jobs run out is not waited for, so a crowded machine
  // costs no more than working alone.
  void run(std::size_t helpers, Jobs& jobs, const std::function<void(Jobs&)>& work) {
    while (helpers_.size() < helpers) helpers_.emplace_back([this] { serve(); });
    jobs_ = &jobs, work_ = &work, wanted_ = helpers;
    if (const std::size_t awake = helpers_.size() - asleep_; awake < helpers)
      wake(called_, helpers - awake);
    take_part();
    wanted_ = 0;
    if (const auto finished = [this] { return !working_; }; !wait_awake(finished)) {
      std::unique_lock lock(mutex_);
      caller_sleeps_ = true, finished_.wait(lock, finished), caller_sleeps_ = false;
    }
    work_ = nullptr;
    if (nanoseconds_) helpers_total += 1e-9 * nanoseconds_.exchange(0);
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
  }

 private:
  void wake(std::condition_variable& sleepers, std::size_t count) {
    mutex_.lock(), mutex_.unlock();  // one that is about to sleep now does
    while (count--) sleepers.notify_one();
  }

  void take_part() {
    try {
      (*work_)(*jobs_);
    } catch (...) {
      jobs_->cancel();
      const std::lock_guard lock(mutex_);
      error_ = std::current_exception();
    }
  }

  bool join_call() {
    std::size_t wanted = wanted_;
    while (wanted && !wanted_.compare_exchange_weak(wanted, wanted - 1)) continue;
    return wanted;
  }

  void serve() {
    double counted = 0;
    Clock::time_point counted_at;        // reading the CPU time takes too long for every short job
    std::chrono::nanoseconds worked{0};  // since then; waiting awake does not count
    const auto called = [this] { return wanted_ || dismissed_; };
    while (!dismissed_) {
      if (!wait_awake(called)) {
        std::unique_lock lock(mutex_);
        ++asleep_, called_.wait(lock, called), --asleep_;
      }
      ++working_;
      if (join_call()) {
        const auto began = Clock::now();
        take_part();
        const auto now = Clock::now();
        if (worked += now - began; now > counted_at + kShortWait) {
          const double before = std::exchange(counted, busy_seconds());
          nanoseconds_ += std::min<std::int64_t>(1e9 * (counted - before), worked.count());
          counted_at = now, worked = {};
        }
      }
      if (!--working_ && caller_sleeps_) wake(finished_, 1);
    }
  }

  const int generation_ = generation();
  std::vector<std::thread> helpers_;
  std::mutex mutex_;
  std::condition_variable called_, finished_;
  std::exception_ptr error_;
  // These share a line of the cache, which is all that passes between the cores in a call.
  alignas(64) Jobs* jobs_ = nullptr;
  const std::function<void(Jobs&)>* work_ = nullptr;
  std::atomic<std::size_t> wanted_{0}, working_{0}, asleep_{0};
  std::atomic<std::int64_t> nanoseconds_{0};
  std::atomic<bool> dismissed_{false}, caller_sleeps_{false};
};

struct Dismiss {
  void operator()(Team* team) const {
    if (team->alive()) delete team;
  }
};

}  // namespace

double helper_seconds() { return helpers_total; }

void share_jobs(std::size_t count, int threads, const std::function<void(Jobs&)>& work) {
  Jobs jobs(count);
  if (threads < 2 || count < 2) return work(jobs);
  thread_local std::unique_ptr<Team, Dismiss> team;
  if (!team || !team->alive()) team.reset(new Team);
  if (team->busy()) return work(jobs);
  team->run(std::min<std::size_t>(threads, count) - 1, jobs, work);
}

}  // namespace ambc
