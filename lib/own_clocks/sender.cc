#include "own_clocks/sender.h"

namespace ambc::own_clocks {
namespace {

constexpr float kFadedNoise = 0.1;  // keeps a symbol in a deep fade near zero in a plot

}  // namespace

double chance_level(Index terms, double chance) {
  const auto tail = [&](double level) {
    double sum = 0;
    double exponent = -level;
    for (Index k = 1; k <= terms; exponent += std::log(level / k++)) sum += std::exp(exponent);
    return sum;
  };
  double low = 0, high = 2.0 * terms + 100;
  while (high - low > 1e-3) (tail((low + high) / 2) > chance ? low : high) = (low + high) / 2;
  return high;
}

Sender::Sender(const Format& format, Mixture& mixture, int index)
    : format_(format),
      mixture_(mixture),
      index_(index),
      symbols_(index ? format.training_len() + format.data_len : 2 * format.frame_len),
      unknown_(new bool[symbols_.size()]),
      llr_(symbols_.size() * format.bits(index)) {}

void Sender::begin(std::int64_t frame, const Remembered& known) {
  frame_ = frame, known_ = &known, image_ = known.image;
  present = false, doubt = 1;
  start_ = carrier_ = 0, period_ = format_.sps;
  points_ = format_.points(index_), pilots_ = format_.pilots[index_];
  for (Values* symbols : {&points_, &pilots_})
    for (Complex& symbol : *symbols) symbol = mirrored(symbol);
  path_.assign(format_.antennas * mixture_.sources(index_), 0);
  prior_.clear();
}

void Sender::set_path(Values path) {
  path_ = std::move(path);
  mixture_.set_path(index_, path_.data());
}

void Sender::fit_path(int steps) {
  while (steps--) path_ = mixture_.fit_path(index_);
}

void Sender::send() { mixture_.send(index_, symbols_.data(), unknown_.get(), symbols_.size()); }

void Sender::measure() {
  mixture_.sums(index_, sums_);
  float doubted = 0, energy = 1e-30f;
  for (std::size_t n = 0; n < symbols_.size(); ++n)
    doubted += sums_.doubts[n] * sums_.energy[n], energy += sums_.energy[n];
  doubt = doubted / energy;
}

void Sender::leave() {
  present = false;
  if (path_ != Values(path_.size())) set_path(Values(path_.size()));
}

Searched Sender::searched() {
  return {index_, points_, prior_.empty() ? nullptr : prior_.data(), llr_.data()};
}

// An unknown sender adds more noise along this one's path than elsewhere, so if the symbols scatter
// by more than `noise_var`, that is taken.
double Sender::training_score(double noise_var) const {
  Complex matched = 0;
  double energy = 0, power = 0;
  Index count = 0;
  for (std::size_t first = 0; first < symbols_.size(); first += format_.frame_len) {
    for (std::size_t n = first; n < first + pilots_.size(); ++n) {
      if (!(sums_.energy[n] > 0) || sums_.means[n] == 0.0f) continue;
      matched += Complex(std::conj(sums_.means[n]) * sums_.matched[n]);
      energy += sums_.energy[n] * std::norm(sums_.means[n]);
      power += std::norm(sums_.matched[n]) / sums_.energy[n];
      ++count;
    }
  }
  if (count < 2) return 0;
  const double explained = std::norm(matched) / energy;
  return explained / std::max(noise_var, (power - explained) / (count - 1));
}

Heard Sender::heard(double noise_var) const {
  Heard out;
  if (!present) return out;
  out.present = true;
  out.start = start_, out.period = period_, out.carrier = carrier_;
  out.image = image_, out.path = path_, out.llr = llr_;
  out.noisy.resize(out.stop = symbols_.size());
  Sample slope = 0;
  float energy = 1e-30f;
  for (Index n = 0; n < out.stop; ++n) {
    const Sample mean = sums_.means[n];
    out.noisy[n] = sums_.matched[n] / (sums_.energy[n] + kFadedNoise * float(noise_var));
    slope += mean * (sums_.matched[n] - sums_.energy[n] * mean);
    energy += mean == 0.0f ? 0 : sums_.energy[n];
  }
  out.measured_image = image_ + Complex(slope / energy);
  return out;
}

}  // namespace ambc::own_clocks
