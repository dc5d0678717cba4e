#include "common/threads.h"

#include <algorithm>
#include <ctime>
#include <future>
#include <vector>

#include "ambc/cpu.h"

namespace ambc {
namespace {

thread_local double helpers_total = 0;

// This thread's CPU time, with that of its helpers.
double busy_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec + helpers_total;
}

}  // namespace

double helper_seconds() { return helpers_total; }

void share_jobs(std::size_t count, int threads, const std::function<void(Jobs&)>& work) {
  Jobs jobs(count);
  const auto help = [&] {
    work(jobs);
    return busy_seconds();  // the thread is new, so its clock began at 0
  };
  std::vector<std::future<double>> helpers;
  for (std::size_t i = 1; i < std::min<std::size_t>(std::max(threads, 1), count); ++i)
    helpers.push_back(std::async(std::launch::async, help));
  work(jobs);
  for (auto& helper : helpers) helpers_total += helper.get();
}

}  // namespace ambc
