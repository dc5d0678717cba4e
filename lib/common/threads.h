// Sharing one call's work among threads, and accounting for their time.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <functional>

namespace ambc {

// Hands out the numbers below a count, each once, to any number of threads.
class Jobs {
 public:
  explicit Jobs(std::size_t count) : count_(count) {}

  // Returns false once all are taken.
  bool take(std::size_t& job) { return (job = next_++) < count_; }
  // No more are handed out.
  void cancel() { next_ = count_; }

 private:
  const std::size_t count_;
  std::atomic<std::size_t> next_{0};
};

// Calls `work` on up to `threads` threads, this one among them, to take `count` jobs. Returns when
// all have ended, and then throws what any of them threw. Their CPU time goes to helper_seconds().
void share_jobs(std::size_t count, int threads, const std::function<void(Jobs&)>& work);

// Calls `work(first, size)` for each run of `run` numbers below `count`; the last may be shorter.
template <typename Work>
void share_runs(std::ptrdiff_t count, std::ptrdiff_t run, int threads, const Work& work) {
  share_jobs((count + run - 1) / run, threads, [&](Jobs& jobs) {
    for (std::size_t job; jobs.take(job);) {
      const std::ptrdiff_t first = job * run;
      work(first, std::min(run, count - first));
    }
  });
}

}  // namespace ambc
