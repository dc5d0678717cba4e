// The virtual radio's settings. Like a USRP, it coerces what it cannot do without complaint.
#pragma once

#include <SoapySDR/Device.hpp>
#include <map>
#include <mutex>

#include "air.h"
#include "timekeeper.h"

class Controls : public SoapySDR::Device {
 public:
  using Names = std::vector<std::string>;
  using Name = const std::string&;

  explicit Controls(const SoapySDR::Kwargs& args)
      : args_(args),
        b210_(args.count("model") && args.at("model") == "B210"),
        clock_(std::llround(number("host_error_s", 0) * kSecond)),
        log_(path("log")) {}

  std::string getDriverKey() const override { return "virtual"; }
  std::string getHardwareKey() const override { return b210_ ? "B210" : "virtual"; }
  SoapySDR::Kwargs getHardwareInfo() const override { return {{"serial", "1"}}; }
  size_t getNumChannels(int) const override { return b210_ ? 2 : kMostAntennas; }

  void setMasterClockRate(double rate) override { note("master_clock", master_clock_ = rate); }
  double getMasterClockRate() const override { return master_clock_; }
  void setSampleRate(int, size_t, double rate) override {
    rate_ = master_clock_ / std::clamp(std::round(master_clock_ / rate), 1.0, 512.0);
  }
  double getSampleRate(int, size_t) const override { return rate_; }
  SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
    return {{master_clock_ / 512, master_clock_}};
  }

  Names listFrequencies(int, size_t) const override { return {"RF"}; }
  SoapySDR::RangeList getFrequencyRange(int, size_t, Name) const override { return {{70e6, 6e9}}; }
  void setFrequency(int way, size_t channel, Name, double hz, const SoapySDR::Kwargs&) override {
    set(way, channel, "frequency", std::clamp(hz, 70e6, 6e9));
  }
  double getFrequency(int way, size_t channel, Name) const override {
    return get(way, channel, "frequency");
  }

  Names listGains(int, size_t) const override { return {"PGA"}; }
  SoapySDR::Range getGainRange(int way, size_t, Name) const override {
    return way == SOAPY_SDR_TX ? SoapySDR::Range(0, 89.75, 0.25) : SoapySDR::Range(0, 76, 1);
  }
  void setGain(int way, size_t channel, Name, double db) override { set(way, channel, "gain", db); }
  double getGain(int way, size_t channel, Name) const override { return get(way, channel, "gain"); }

  Names listAntennas(int way, size_t) const override {
    return way == SOAPY_SDR_TX ? Names{"TX/RX"} : Names{"TX/RX", "RX2"};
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
  }
  void setGainMode(int way, size_t channel, bool on) override { set(way, channel, "agc", on); }

  Names listClockSources() const override { return {"internal", "external", "gpsdo"}; }
  Names listTimeSources() const override { return {"none", "internal", "external", "gpsdo"}; }
  void setClockSource(Name source) override { note("clock_source", clock_source_ = source); }
  void setTimeSource(Name source) override { note("time_source", time_source_ = source); }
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
    if (name == "gps_time") return std::to_string(clock_.true_now() / kSecond);
    return args_.count(name == "ref_locked" ? "no_reference" : "no_gps") ? "false" : "true";
  }

  long long getHardwareTime(Name what) const override {
    const std::lock_guard lock(mutex_);
    if (what == "PPS") return args_.count("no_pps") ? 0 : clock_.last_pps();
    return clock_.now();
  }
  void setHardwareTime(long long time, Name what) override {
    const std::lock_guard lock(mutex_);
    note("set_time", what == "PPS" ? "pps" : "now");
    what == "PPS" ? clock_.set_at_next_pps(time) : clock_.set_now(time);
  }

 protected:
  double number(Name name, double otherwise) const {
    return args_.count(name) ? std::stod(args_.at(name)) : otherwise;
  }

  std::string path(Name file) const { return args_.at("folder") + "/" + file; }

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

  const SoapySDR::Kwargs args_;
  const bool b210_;
  mutable std::mutex mutex_;
  mutable Timekeeper clock_;
  double master_clock_ = 32e6, rate_ = 250e3;

 private:
  static std::string key(int way, size_t channel, Name name) {
    return (way == SOAPY_SDR_TX ? "tx" : "rx") + std::to_string(channel) + "_" + name;
  }

  void set(int way, size_t channel, Name name, double value) {
    note(key(way, channel, name), value);
    const std::lock_guard lock(log_mutex_);
    values_[key(way, channel, name)] = value;
  }

  mutable std::mutex log_mutex_;
  std::ofstream log_;
  std::map<std::string, double> values_;
  std::string clock_source_ = "internal", time_source_ = "none";
};
