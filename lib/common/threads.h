// Sharing one call's work among threads, and accounting for their time.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <functional>
#include <vector>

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
  const auto take_runs = [&](Jobs& jobs) {
    for (std::size_t job; jobs.take(job);) {
      const std::ptrdiff_t first = job * run;
      work(first, std::min(run, count - first));
    }
  };
  share_jobs((count + run - 1) / run, threads, std::cref(take_runs));  // a copy would allocate
}

// The same with one run for each thread. This one takes the first, so that from call to call the
// same numbers tend to stay with one core's cache.
template <typename Work>
void share_evenly(std::ptrdiff_t count, int threads, const Work& work) {
  if (threads < 2 || count < 2) return work(0, count);
  share_runs(count, (count + threads - 1) / threads, threads, work);
}

// Adds up the `size` values that sum(first, count, to) writes for each part of the numbers below
// `count`. The parts, of `least` numbers or more, do not depend on the threads, so neither does the
// rounding.
template <typename Sum>
void sum_in_parts(std::ptrdiff_t count, std::ptrdiff_t least, std::ptrdiff_t size, int threads,
                  double* total, const Sum& sum) {
  constexpr std::ptrdiff_t kMostParts = 4;
  const std::ptrdiff_t run = std::max(least, (count + kMostParts - 1) / kMostParts);
  if (count <= run) return sum(0, count, total);
  std::vector<double> later((count - 1) / run * size);
  share_runs(count, run, threads, [&](std::ptrdiff_t first, std::ptrdiff_t some) {
    sum(first, some, first ? later.data() + (first / run - 1) * size : total);
  });
  for (auto part = later.begin(); part != later.end(); part += size)
    std::transform(total, total + size, part, total, std::plus());
}

}  // namespace ambc
