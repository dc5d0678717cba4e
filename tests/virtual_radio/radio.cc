// A SoapySDR device that UHD opens as "type=soapy,driver=virtual,folder=PATH".
//
// Its streams are never ahead of the clock, but wait for a slow host, so what is received depends
// only on what was sent. Faults happen where these arguments put them, counted in samples:
//
//   delay                         from the transmitter to the receiver
//   overflow_at, overflow_len     received samples that are lost
//   underflow_at, underflow_len   sent samples that come too late, and are dropped
//   slip                          those samples are sent late instead, and everyone follows
//   stall_at                      the receiver gives nothing more
//   tags, sps, frame              the layout of folder/slots, which `Air` reads
//   lu_offset                     the LU's carrier offset, in cycles a slot
//   host_error_s                  how far the host's clock is ahead of the PPS
//   model=B210                    two channels, and a B210's limit on the master clock
//   no_pps, no_reference, no_gps  a cable or the GPS signal is missing
//
// It writes folder/log, and folder/sent with the complex64 samples that it was given.

#include <SoapySDR/Registry.hpp>
#include <condition_variable>
#include <deque>
#include <stdexcept>

#include "controls.h"

namespace {

constexpr int64_t kPacket = 4000;   // samples
constexpr int64_t kQueued = 65536;  // the most samples that wait to be sent
constexpr int64_t kNever = INT64_MAX / 2;

class VirtualRadio : public Controls {
 public:
  explicit VirtualRadio(const SoapySDR::Kwargs& args)
      : Controls(args),
        air_(path("slots"), number("tags", 1), number("sps", 8), number("lu_offset", 0)),
        sent_(path("sent"), std::ios::binary) {}

  SoapySDR::Stream* setupStream(int way, Name format, const std::vector<size_t>& channels,
                                const SoapySDR::Kwargs&) override {
    if (format != "CF32") throw std::runtime_error("the virtual radio streams only CF32");
    if (b210_ && channels.size() == 2 && master_clock_ > 30.72e6)
      throw std::runtime_error("the master clock is too fast for two channels");
    Side& side = way == SOAPY_SDR_TX ? tx_ : rx_;
    side.channels = channels.size();
    return reinterpret_cast<SoapySDR::Stream*>(&side);
  }

  size_t getStreamMTU(SoapySDR::Stream*) const override { return kPacket; }

  int activateStream(SoapySDR::Stream* stream, int flags, long long time, size_t) override {
    const std::lock_guard lock(mutex_);
    Side& side = *reinterpret_cast<Side*>(stream);
    side.stopped = false;
    if (&side == &rx_) {
      begin(rx_, "rx_start", flags, time);
      late_ = *rx_.start < first_read_.value_or(clock_.now());
    }
    return 0;
  }

  int deactivateStream(SoapySDR::Stream* stream, int, long long) override {
    const std::lock_guard lock(mutex_);
    reinterpret_cast<Side*>(stream)->stopped = true;
    changed_.notify_all();
    return 0;
  }

  int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t most, int& flags,
                  long long time, long timeout_us) override {
    std::unique_lock lock(mutex_);
    if (!tx_.start) begin(tx_, "tx_start", flags, time);
    if ((flags & SOAPY_SDR_HAS_TIME) && samples(time - *tx_.start) != tx_.count)
      note("tx_time_jump", tx_.count);
    const auto has_room = [&] {
      const bool heard = rx_.start && !rx_.stopped && rx_.count < stall_at_;
      return tx_.count - kQueued < (heard ? on_air() : samples(clock_.now() - *tx_.start));
    };
    if (!wait(lock, timeout_us, has_room)) return SOAPY_SDR_TIMEOUT;
    const int64_t count = std::min<int64_t>(most, kPacket);
    for (int64_t n = 0; n < count; n++, tx_.count++) {
      Row row{};
      for (int m = 0; m < tx_.channels; m++) row[m] = static_cast<const Sample*>(buffers[m])[n];
      sent_.write(reinterpret_cast<const char*>(row.data()), tx_.channels * sizeof(Sample));
      if (rx_.channels) queue_.push_back(row);
      if (tx_.count == underflow_at_) underflowed_ = true;
    }
    sent_.flush();
    changed_.notify_all();
    return count;
  }

  int readStream(SoapySDR::Stream*, void* const* buffers, size_t most, int& flags, long long& time,
                 long timeout_us) override {
    std::unique_lock lock(mutex_);
    first_read_ = first_read_.value_or(clock_.now());
    if (rx_.count == overflow_at_) {
      rx_.count += overflow_len_;
      changed_.notify_all();
      return SOAPY_SDR_OVERFLOW;
    }
    int64_t count = std::min({int64_t(most), kPacket, stall_at_ - rx_.count});
    if (rx_.count < overflow_at_) count = std::min(count, overflow_at_ - rx_.count);
    const auto has_samples = [&] {
      return count > 0 && rx_.start && tx_.start && !rx_.stopped && !late_ &&
             (tx_.stopped || on_air() + count <= tx_.count) &&
             rx_.count + count <= samples(clock_.now() - *rx_.start);
    };
    if (!wait(lock, timeout_us, has_samples)) return SOAPY_SDR_TIMEOUT;
    flags = SOAPY_SDR_HAS_TIME;
    time = *rx_.start + std::llround(rx_.count * (kSecond / rate_));
    receive(buffers, count);
    changed_.notify_all();
    return count;
  }

  int readStreamStatus(SoapySDR::Stream*, size_t& channels, int& flags, long long&,
                       long timeout_us) override {
    std::unique_lock lock(mutex_);
    if (!changed_.wait_for(lock, std::chrono::microseconds(timeout_us),
                           [&] { return underflowed_; }))
      return SOAPY_SDR_TIMEOUT;
    underflowed_ = false;
    channels = 1;
    flags = 0;
    return SOAPY_SDR_UNDERFLOW;
  }

 private:
  struct Side {
    int channels = 0;
    bool stopped = false;
    std::optional<int64_t> start;  // device time
    int64_t count = 0;
  };

  void begin(Side& side, Name name, int flags, int64_t time) {
    side.start = flags & SOAPY_SDR_HAS_TIME ? time : clock_.now();
    note(name, clock_.shared(*side.start));
  }

  // Exact for times since 1970, which a double is not.
  int64_t samples(int64_t time) const {
    return time / kSecond * std::llround(rate_) + std::llround(time % kSecond * rate_ / kSecond);
  }

  template <class Ready>
  bool wait(std::unique_lock<std::mutex>& lock, long timeout_us, Ready ready) {
    const auto end = std::chrono::steady_clock::now() + std::chrono::microseconds(timeout_us);
    while (!ready()) {
      if (std::chrono::steady_clock::now() >= end) return false;
      changed_.wait_for(lock, std::chrono::milliseconds(2));  // the clock tells nobody
    }
    return true;
  }

  // The sent sample that the receiver hears next, if nothing has slipped.
  int64_t on_air() const { return samples(*rx_.start - *tx_.start) + rx_.count - delay_; }

  void receive(void* const* buffers, int64_t count) {
    // Everyone's frames lie on a grid from 1970. Their data starts when the AP does, so that
    // every run is the same.
    const int64_t first = samples(clock_.shared(*tx_.start)) % sample_arg("frame", 1);
    const float drive = std::pow(10, get(SOAPY_SDR_TX, 0, "gain") / 20);
    const float gain = std::pow(10, (get(SOAPY_SDR_RX, 0, "gain") - 20) / 20);
    for (int64_t n = 0; n < count; n++, rx_.count++) {
      int64_t place = on_air();
      const bool silent = place >= underflow_at_ && place < underflow_at_ + underflow_len_;
      if (slip_ && place >= underflow_at_ && !silent) place -= underflow_len_;
      Row ap{};
      if (!silent && place >= 0) {
        while (!queue_.empty() && tx_.count - int64_t(queue_.size()) < place) queue_.pop_front();
        for (int m = 0; m < tx_.channels && !queue_.empty(); m++) ap[m] = drive * queue_.front()[m];
      }
      const Row row = air_.receive(ap, rx_.channels, first + place, gain);
      for (int m = 0; m < rx_.channels; m++) static_cast<Sample*>(buffers[m])[n] = row[m];
    }
  }

  int64_t sample_arg(Name name, int64_t otherwise) const {
    return args_.count(name) ? std::stoll(args_.at(name)) : otherwise;
  }

  const int64_t delay_ = sample_arg("delay", 100), stall_at_ = sample_arg("stall_at", kNever);
  const int64_t overflow_at_ = sample_arg("overflow_at", kNever);
  const int64_t overflow_len_ = sample_arg("overflow_len", 1);
  const int64_t underflow_at_ = sample_arg("underflow_at", kNever);
  const int64_t underflow_len_ = sample_arg("underflow_len", 1);
  const bool slip_ = args_.count("slip");
  Air air_;
  std::ofstream sent_;
  Side tx_, rx_;
  std::deque<Row> queue_;
  std::condition_variable changed_;
  std::optional<int64_t> first_read_;
  bool late_ = false;  // the start time had passed before the host was ready to receive
  bool underflowed_ = false;
};

SoapySDR::KwargsList find_radio(const SoapySDR::Kwargs& args) {
  return args.count("folder") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device* make_radio(const SoapySDR::Kwargs& args) { return new VirtualRadio(args); }

const SoapySDR::Registry registration("virtual", find_radio, make_radio, SOAPY_SDR_ABI_VERSION);

}  // namespace
