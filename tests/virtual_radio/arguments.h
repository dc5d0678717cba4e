// The virtual radio's device arguments. radio.cc lists them.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cmath>
#include <cstdint>
#include <string>

class Arguments {
 public:
  using Name = const std::string&;

  explicit Arguments(const SoapySDR::Kwargs& args) : args_(args) {}

  bool has(Name name) const { return args_.count(name); }
  std::string text(Name name, Name otherwise) const {
    return has(name) ? args_.at(name) : otherwise;
  }
  double number(Name name, double otherwise) const {
    return has(name) ? std::stod(args_.at(name)) : otherwise;
  }
  int64_t whole(Name name, int64_t otherwise) const {
    return has(name) ? std::stoll(args_.at(name)) : otherwise;
  }
  // Of a level in dB; 0 if there is none.
  double power(Name name) const { return std::pow(10, number(name, -INFINITY) / 10); }
  std::string path(Name file) const { return args_.at("folder") + "/" + file; }

 private:
  const SoapySDR::Kwargs args_;
};
