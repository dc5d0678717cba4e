// The virtual radio's clock, in nanoseconds.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

constexpr int64_t kSecond = 1'000'000'000;

// True time is what the LU and the tags keep, and a PPS marks each of its seconds. Device time
// starts at 0, and is whatever the host sets it to.
class Timekeeper {
 public:
  // `host_error` is how far the host's clock is ahead of true time.
  explicit Timekeeper(int64_t host_error) : host_error_(host_error), offset_(-true_now()) {}

  int64_t true_now() const {
    const auto host = std::chrono::system_clock::now().time_since_epoch();
    return std::chrono::nanoseconds(host).count() - host_error_;
  }

  int64_t now() { return true_now() + offset(); }

  int64_t last_pps() { return true_now() / kSecond * kSecond + offset(); }

  void set_now(int64_t time) {
    offset_ = time - true_now();
    set_to_ = time;
    on_pps_ = false;
  }

  void set_at_next_pps(int64_t time) {
    offset();
    pending_ = {(true_now() / kSecond + 1) * kSecond, time};
  }

  // The time from which the device counts its ticks.
  int64_t set_to() {
    offset();
    return set_to_;
  }

  // A device time as the LU and the tags know it. With no PPS to share, they follow the AP.
  int64_t shared(int64_t time) {
    const int64_t ahead = offset();
    return on_pps_ ? time - ahead : time;
  }

 private:
  int64_t offset() {
    if (pending_ && true_now() >= pending_->edge) {
      offset_ = pending_->time - pending_->edge;
      set_to_ = pending_->time;
      on_pps_ = true;
      pending_.reset();
    }
    return offset_;
  }

  struct Pending {
    int64_t edge, time;
  };
  const int64_t host_error_;
  int64_t offset_, set_to_ = 0;
  bool on_pps_ = false;
  std::optional<Pending> pending_;
};
