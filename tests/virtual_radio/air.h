// What lies between the virtual radio's transmitters and its receivers.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstdint>
#include <fstream>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

using Sample = std::complex<float>;
constexpr int kMostAntennas = 4;
using Row = std::array<Sample, kMostAntennas>;

// An LU and tags that keep their own time, and a channel. Levels are amplitudes at the converter.
class Air {
 public:
  // `path` holds complex64 rows of the LU's symbol and each tag's state, one row for each slot.
  // They repeat for ever, from row 0 at time 0. `lu_offset` is in cycles a slot.
  Air(const std::string& path, int tags, int sps, double lu_offset)
      : tags_(tags), sps_(sps), lu_turn_(2 * M_PI * lu_offset / sps) {
    std::ifstream file(path, std::ios::binary);
    for (Sample value; file.read(reinterpret_cast<char*>(&value), sizeof value);)
      slots_.push_back(value);
    if (slots_.empty()) throw std::runtime_error(path + " holds no slots");
    for (auto& row : leak_) row = draw(0.2f);
    from_lu_ = draw(0.02f);
    dc_ = draw(0.05f);
    image_ = draw(0.03f);
    for (int tag = 0; tag < tags; tag++) {
      to_tag_.push_back(draw(0.2f));
      to_tag_.back()[0] *= 5;  // so that the AP's antennas never cancel at a tag
      from_tag_.push_back(draw(0.01f));
    }
  }

  // The next received sample, while the AP radiates `ap`. `time` counts samples from time 0.
  Row receive(const Row& ap, int antennas, int64_t time, float gain) {
    const int64_t rows = slots_.size() / (1 + tags_);
    const Sample* slot = &slots_[(time + rows * sps_) / sps_ % rows * (1 + tags_)];
    const Sample lu =
        (slot[0] + 0.05f * std::conj(slot[0])) * Sample(std::polar(1.0, lu_turn_ * time));
    Row field{};
    for (int m = 0; m < antennas; m++) {
      field[m] = from_lu_[m] * lu;
      for (int from = 0; from < antennas; from++) field[m] += leak_[m][from] * ap[from];
    }
    for (int tag = 0; tag < tags_; tag++) {
      Sample incident = 0.1f * lu;
      for (int from = 0; from < antennas; from++) incident += to_tag_[tag][from] * ap[from];
      for (int m = 0; m < antennas; m++) field[m] += from_tag_[tag][m] * incident * slot[1 + tag];
    }
    Row out{};
    for (int m = 0; m < antennas; m++) {
      // The filter spills each slot into the next, and delays it by 0.9 samples.
      Sample value = 0.25f * field[m] + 0.6f * past_[0][m] + 0.15f * past_[1][m];
      value += Sample{noise_(random_), noise_(random_)};
      value = gain * (value + image_[m] * std::conj(value)) + dc_[m];
      out[m] = {convert(value.real()), convert(value.imag())};
    }
    past_ = {field, past_[0]};
    return out;
  }

 private:
  static float convert(float value) {
    return std::clamp(std::nearbyint(value * 2048), -2048.0f, 2047.0f) / 2048;  // 12 bits
  }

  Row draw(float magnitude) {
    Row row;
    for (auto& value : row) value = std::polar(magnitude, float(random_() % 6283) / 1000);
    return row;
  }

  const int tags_, sps_;
  const double lu_turn_;  // radians a sample
  std::mt19937 random_{1};
  std::normal_distribution<float> noise_{0, 3e-4f};
  std::vector<Sample> slots_;
  std::array<Row, kMostAntennas> leak_;
  Row from_lu_, dc_, image_;
  std::vector<Row> to_tag_, from_tag_;
  std::array<Row, 2> past_{};
};
