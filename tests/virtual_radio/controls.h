// The virtual radio's settings. Like a USRP, it coerces what it cannot do without complaint.
#pragma once

#include <SoapySDR/Device.hpp>
#include <fstream>
#include <map>
#include <mutex>
#include <thread>

#include "ad9361.h"
#include "arguments.h"
#include "model.h"
#include "timekeeper.h"

class Controls : public SoapySDR::Device {
 public:
  using Names = std::vector<std::string>;
  using Name = const std::string&;

  explicit Controls(const SoapySDR::Kwargs& args)
      : args_(args),
        name_(args_.text("model", "virtual")),
        model_(model_named(name_)),
        clock_(std::llround(args_.number("host_error_s", 0) * kSecond)),
        master_clock_(args_.number("master_clock_rate", model_.master_clock)),
        log_(args_.path("log")) {
    if (name_ == "n310") note("tracking_cals", args_.text("tracking_cals", "DEFAULT"));
  }

  std::string getDriverKey() const override { return "virtual"; }
  std::string getHardwareKey() const override { return name_; }
  SoapySDR::Kwargs getHardwareInfo() const override { return {{"serial", "1"}}; }
  size_t getNumChannels(int) const override { return model_.channels; }

  void setMasterClockRate(double rate) override {
    if (!model_.resumes) return;  // the networked radios take theirs when they are opened
    const double step = model_.clock_step, nearest = step ? std::round(rate / step) * step : rate;
    note("master_clock", master_clock_ = nearest);
  }
  double getMasterClockRate() const override { return master_clock_; }
  void setSampleRate(int, size_t, double rate) override {
    rate_ = master_clock_ / std::clamp(std::round(master_clock_ / rate), 1.0, 1000.0);
  }
  double getSampleRate(int, size_t) const override { return rate_; }
  SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
    return {{master_clock_ / 1000, master_clock_}};
  }

  Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
  SoapySDR::RangeList getFrequencyRange(int, size_t, Name part) const override {
    if (part == "BB") return {{-master_clock_ / 2, master_clock_ / 2}};
    return {{70e6, 6e9}};
  }
  void setFrequency(int way, size_t channel, Name part, double hz,
                    const SoapySDR::Kwargs&) override {
    if (part == "BB") return set(way, channel, "mixer", hz);
    hz = std::clamp(hz, 70e6, 6e9);
    if (name_ == "B210") {
      ad9361_.tune(way, hz);
      return follow_ad9361();
    }
    double step = args_.number("lo_step_hz", 0);
    if (way == SOAPY_SDR_RX) step = args_.number("rx_lo_step_hz", step);
    set(way, channel, "frequency", step ? std::floor(hz / step) * step : hz);
  }
  double getFrequency(int way, size_t channel, Name part) const override {
    return get(way, channel, part == "BB" ? "mixer" : "frequency");
  }

  Names listGains(int, size_t) const override { return {"PGA"}; }
  SoapySDR::Range getGainRange(int way, size_t, Name) const override {
    return way == SOAPY_SDR_TX ? SoapySDR::Range(0, 89.75, 0.25) : SoapySDR::Range(0, 76, 1);
  }
  void setGain(int way, size_t channel, Name, double db) override { set(way, channel, "gain", db); }
  double getGain(int way, size_t channel, Name) const override { return get(way, channel, "gain"); }

  Names listAntennas(int way, size_t) const override {
    return way == SOAPY_SDR_TX ? Names{model_.tx} : Names{model_.tx, model_.rx};
  }
  void setAntenna(int way, size_t channel, Name port) override {
    note(key(way, channel, "antenna"), port);
  }

  bool hasDCOffsetMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
  bool hasIQBalanceMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
  void setDCOffsetMode(int way, size_t channel, bool on) override {
    set(way, channel, "auto_dc", on);
  }
  void setIQBalanceMode(int way, size_t channel, bool on) override {
    set(way, channel, "auto_iq", on);
    if (name_ != "B210") return;
    ad9361_.track_iq(on);
    follow_ad9361();
  }
  void setGainMode(int way, size_t channel, bool on) override { set(way, channel, "agc", on); }

  Names listClockSources() const override { return {"internal", "external", "gpsdo"}; }
  Names listTimeSources() const override { return {"none", "internal", "external", "gpsdo"}; }
  void setClockSource(Name source) override { note("clock_source", clock_source_ = source); }
  void setTimeSource(Name source) override {
    note("time_source", time_source_ = source);
    if (name_ == "n310" && source != "internal") clock_source_ = source;  // it has only pairs
  }
  std::string getClockSource() const override { return clock_source_; }
  std::string getTimeSource() const override { return time_source_; }

  Names listSensors() const override { return {"ref_locked", "gps_locked", "gps_time"}; }
  SoapySDR::ArgInfo getSensorInfo(Name name) const override {
    SoapySDR::ArgInfo info;
    info.key = info.name = name;
    info.type = name == "gps_time" ? SoapySDR::ArgInfo::INT : SoapySDR::ArgInfo::BOOL;
    return info;
  }
  std::string readSensor(Name name) const override {
    if (name == "gps_time") {
      // The GPS receiver names each second some time after its PPS, and UHD waits for that.
      const int64_t lag = args_.number("gps_lag_s", 0.2) * kSecond, now = clock_.true_now();
      const int64_t second = (now - lag) / kSecond + 1;
      std::this_thread::sleep_for(std::chrono::nanoseconds(second * kSecond + lag - now));
      return std::to_string(second);
    }
    return args_.has(name == "ref_locked" ? "no_reference" : "no_gps") ? "false" : "true";
  }

  long long getHardwareTime(Name what) const override {
    const std::lock_guard lock(mutex_);
    if (what == "PPS") return args_.has("no_pps") ? 0 : clock_.last_pps();
    return clock_.now();
  }
  void setHardwareTime(long long time, Name what) override {
    const std::lock_guard lock(mutex_);
    note("set_time", what == "PPS" ? "pps" : "now");
    what == "PPS" ? clock_.set_at_next_pps(time) : clock_.set_now(time);
  }

 protected:
  double get(int way, size_t channel, Name name) const {
    const std::lock_guard lock(log_mutex_);
    const auto found = values_.find(key(way, channel, name));
    return found == values_.end() ? 0 : found->second;
  }

  // Tests read what the radio was told from its log, one name and value on each line.
  template <class Value>
  void note(Name name, const Value& value) {
    const std::lock_guard lock(log_mutex_);
    log_.precision(15);
    log_ << name << ' ' << value << std::endl;
  }

  const Arguments args_;
  const std::string name_;
  const Model& model_;
  mutable std::mutex mutex_;
  mutable Timekeeper clock_;
  double master_clock_, rate_ = 250e3;

 private:
  static std::string key(int way, size_t channel, Name name) {
    return (way == SOAPY_SDR_TX ? "tx" : "rx") + std::to_string(channel) + "_" + name;
  }

  void set(int way, size_t channel, Name name, double value) {
    note(key(way, channel, name), value);
    const std::lock_guard lock(log_mutex_);
    values_[key(way, channel, name)] = value;
  }

  // Both channels share each synthesiser.
  void follow_ad9361() {
    for (const int way : {SOAPY_SDR_TX, SOAPY_SDR_RX})
      for (int channel = 0; channel < model_.channels; channel++)
        set(way, channel, "frequency", ad9361_.frequency(way));
  }

  Ad9361 ad9361_;
  mutable std::mutex log_mutex_;
  std::ofstream log_;
  std::map<std::string, double> values_;
  std::string clock_source_ = "internal", time_source_ = "none";
};
