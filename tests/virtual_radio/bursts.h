// What the virtual radio's transmitter makes of the samples that it is given.
#pragma once

#include <SoapySDR/Errors.h>

#include <deque>

#include "arguments.h"
#include "chains.h"

constexpr int64_t kNever = INT64_MAX / 2;

// Lays bursts out in time. A place counts samples from the first burst's start.
class Bursts {
 public:
  struct Event {
    int code;
    int64_t place;
  };

  Bursts(const Arguments& args, bool resumes)
      : resumes_(resumes),
        underflow_at_(args.whole("underflow_at", kNever)),
        underflow_len_(args.has("slip") ? 0 : args.whole("underflow_len", 1)),
        lost_at_(args.whole("lost_at", kNever)),
        lost_len_(args.whole("lost_len", 1)) {}

  // The place of the next sample.
  int64_t end() const { return end_; }
  bool open() const { return open_; }

  // Start a burst. One whose time has passed is not sent.
  void begin(int64_t place, bool late) {
    late_ = late || place < end_ + behind_;
    if (late_) events.push_back({SOAPY_SDR_TIME_ERROR, std::max(place, end_ + behind_)});
    rest(place);
    open_ = true;
    behind_ = 0;
  }

  void add(const Row& row) {
    const int64_t count = given_++;
    const bool starved = count >= underflow_at_ && count < underflow_at_ + underflow_len_;
    const bool lost = count >= lost_at_ && count < lost_at_ + lost_len_;
    if (count == underflow_at_) events.push_back({SOAPY_SDR_UNDERFLOW, end_});
    if (count == lost_at_) events.push_back({SOAPY_SDR_STREAM_ERROR, end_});
    // Such a radio throws late samples away no faster than it would send them. It also counts
    // samples to tell their time, so those after a lost packet go out early.
    if (!resumes_ && starved) {
      late_ = true;
      behind_ = underflow_len_;
    }
    if (!resumes_ && lost) return;
    rows_.push_back(late_ || starved || lost ? Row{} : row);
    end_++;
  }

  void close() { open_ = false; }

  // Be silent up to here.
  void rest(int64_t place) {
    for (; end_ < place; end_++) rows_.emplace_back();
  }

  // What is sent at a place. Earlier ones are forgotten.
  Row at(int64_t place) {
    forget(place);
    return place >= 0 && !rows_.empty() ? rows_.front() : Row{};
  }

  void forget(int64_t place) {
    while (!rows_.empty() && end_ - int64_t(rows_.size()) < place) rows_.pop_front();
  }

  std::deque<Event> events;

 private:
  const bool resumes_;
  const int64_t underflow_at_, underflow_len_, lost_at_, lost_len_;
  std::deque<Row> rows_;
  int64_t end_ = 0, given_ = 0, behind_ = 0;
  bool open_ = false, late_ = false;
};
