#include "common/threads.h"

#include <unistd.h>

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

// A helper's last job usually ends within this time, and waking a thread takes about as long.
constexpr std::chrono::microseconds kShortWait{100};

thread_local double helpers_total = 0;

// This thread's CPU time, with that of its helpers.
double busy_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec + helpers_total;
}

// One thread's helpers. They sleep between its calls, and end with it.
class Team {
 public:
  ~Team() {
    {
      const std::lock_guard lock(mutex_);
      dismissed_ = true;
    }
    called_.notify_all();
    for (std::thread& helper : helpers_) helper.join();
  }

  // Its threads do not exist in a forked process.
  bool alive() const { return process_ == getpid(); }
  bool busy() const { return work_; }

  // A helper that has not begun when the jobs run out is not waited for, so a crowded machine
  // costs no more than working alone.
  void run(std::size_t helpers, Jobs& jobs, const std::function<void(Jobs&)>& work) {
    while (helpers_.size() < helpers) helpers_.emplace_back([this] { serve(); });
    std::unique_lock lock(mutex_);
    jobs_ = &jobs, work_ = &work, wanted_ = helpers;
    lock.unlock();
    for (std::size_t i = 0; i < helpers; ++i) called_.notify_one();
    take_part(lock);
    wanted_ = 0;
    lock.unlock();
    const auto deadline = std::chrono::steady_clock::now() + kShortWait;
    while (working_ && std::chrono::steady_clock::now() < deadline) continue;
    lock.lock();
    finished_.wait(lock, [this] { return !working_; });
    work_ = nullptr;
    helpers_total += std::exchange(seconds_, 0);
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
  }

 private:
  // Works without the lock, and then takes it.
  void take_part(std::unique_lock<std::mutex>& lock) {
    try {
      (*work_)(*jobs_);
      lock.lock();
    } catch (...) {
      jobs_->cancel();
      lock.lock();
      error_ = std::current_exception();
    }
  }

  void serve() {
    double counted = 0;
    std::unique_lock lock(mutex_);
    while (called_.wait(lock, [this] { return wanted_ || dismissed_; }), !dismissed_) {
      --wanted_, ++working_;
      lock.unlock();
      take_part(lock);
      const double before = std::exchange(counted, busy_seconds());
      seconds_ += counted - before;
      if (!--working_) finished_.notify_one();
    }
  }

  const pid_t process_ = getpid();
  std::vector<std::thread> helpers_;
  std::mutex mutex_;
  std::condition_variable called_, finished_;
  Jobs* jobs_ = nullptr;
  const std::function<void(Jobs&)>* work_ = nullptr;
  std::size_t wanted_ = 0;
  std::atomic<std::size_t> working_{0};
  bool dismissed_ = false;
  double seconds_ = 0;
  std::exception_ptr error_;
};

struct Dismiss {
  void operator()(Team* team) const {
    if (team->alive()) delete team;
  }
};

}  // namespace

double helper_seconds() { return helpers_total; }

void share_jobs(std::size_t count, int threads, const std::function<void(Jobs&)>& work) {
  thread_local std::unique_ptr<Team, Dismiss> team;
  Jobs jobs(count);
  if (threads < 2 || count < 2) return work(jobs);
  if (!team || !team->alive()) team.reset(new Team);
  if (team->busy()) return work(jobs);
  team->run(std::min<std::size_t>(threads, count) - 1, jobs, work);
}

}  // namespace ambc
