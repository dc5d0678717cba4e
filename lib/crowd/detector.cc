// The loop between the channel, the decisions and each tag's code.
#include <optional>
#include <stdexcept>

#include "common/threads.h"
#include "crowd/frame.h"

namespace ambc {
namespace crowd {
namespace {

constexpr int kMostTurns = 40, kPatience = 6;
constexpr double kProgress = 0.98, kClear = 0.03, kHeard = 3;
constexpr float kFeedback = 0.6, kMostOpinion = 20, kMemory = 0.35;

class Loop {
 public:
  Loop(const CrowdFormat& format, const CrowdSettings& settings)
      : settings_(settings), f(format), bits_(f.tag_alphabet.bits) {
    if (!settings.code) return;
    decoder_.emplace(*settings.code);
    air_.resize(format.data_len * bits_);
    block_.resize(settings.code->block_bytes());
    labels_.resize(format.data_len);
  }

  void run(const CrowdInputs& in, const CrowdOutputs& out, std::size_t frame) {
    if ((out.fault[frame] = f.begin(in, frame)) != Fault::kNone) return;
    fits_ = !in.known.leak, iterations_ = 0;
    fits_ ? train(f) : f.adopt(in.known, frame);
    listen(out, frame);
    f.forget_data();
    if (decoder_) use_code();
    decide(f, kAlone);
    for (int done = 0; fits_ && done < settings_.iterations; ++done) {
      const double size = refit();
      decide(f, kAlone);
      if (size < settings_.tolerance) break;
    }
    store(out, frame);
  }

 private:
  bool waiting(Index u) const { return f.heard[u] && !f.confirmed[u]; }
  bool any_waiting() const {
    for (Index u = 1; u < f.senders; ++u)
      if (waiting(u)) return true;
    return false;
  }

  void listen(const CrowdOutputs& out, std::size_t frame) {
    const double noise_var = f.channel.noise_var, scale = f.unit * f.unit;
    out.training_noise_var[frame] = noise_var * scale;
    for (Index u = 0; u < f.senders; ++u) {
      const auto [power, floor] = trained_power(f, u);
      out.powers[frame * f.senders + u] = power * scale;
      out.floors[frame * f.senders + u] = floor;
      f.heard[u] = power > (1 + kHeard / f.antennas) * floor * noise_var;
    }
  }

  // Returns the size of the channel's change.
  double refit() {
    soften(f);
    if (!fits_) return 0;
    model(f);
    ++iterations_;
    return sweep(f);
  }

  AirBits<const float> air_bits(Index u) {
    for (Index bit = 0; bit < bits_; ++bit) {
      const float* llr = f.llr[f.fmt.first_bit(u) + bit] + f.data;
      for (Index n = 0; n < f.fmt.data_len; ++n) air_[n * bits_ + bit] = llr[n];
    }
    return {air_.data(), bits_};
  }

  // Decides the data, and makes each packet that passes certain. Returns whether one did.
  bool read_packets() {
    decide(f, kWithCode);
    bool passed = false;
    for (Index u = 1; u < f.senders; ++u) {
      if (!waiting(u) || decoder_->decode(air_bits(u), u - 1, block_.data()) < 0) continue;
      f.confirmed[u] = passed = true;
      settings_.code->encode(block_.data(), u - 1, labels_.data());
      for (Index bit = 0, row = f.fmt.first_bit(u); bit < bits_; ++bit, ++row) {
        std::fill_n(f.llr[row], f.length, 0.0f);
        for (Index n = 0; n < f.fmt.data_len; ++n)
          f.prior[row][f.data + n] = kSureLlr * (1 - 2 * (labels_[n] >> (bits_ - 1 - bit) & 1));
      }
    }
    return passed;
  }

  // Asks the code about each tag that it may yet help. Returns the sum of their doubts.
  double ask_code() {
    double doubts = 0;
    for (Index u = 1; u < f.senders; ++u) {
      if (!waiting(u)) continue;
      const double doubt = own_doubt(f, u);
      const bool plain = doubt < kClear;
      if (!plain) decoder_->extrinsic(air_bits(u), u - 1, {air_.data(), bits_});
      for (Index bit = 0; bit < bits_; ++bit) {
        float* prior = f.prior[f.fmt.first_bit(u) + bit] + f.data;
        for (Index n = 0; n < f.fmt.data_len; ++n) {
          const float opinion = plain ? 0 : kFeedback * air_[n * bits_ + bit];
          prior[n] += (1 - kMemory) * (std::clamp(opinion, -kMostOpinion, kMostOpinion) - prior[n]);
        }
      }
      doubts += plain ? 0 : doubt;
    }
    return doubts;
  }

  void use_code() {
    const Channel trained = f.channel;
    double least = f.senders;
    read_packets();
    for (int turn = 0, waited = 0; turn < kMostTurns && waited < kPatience; ++turn) {
      const double doubts = ask_code();
      if (doubts == 0) break;
      refit();
      waited = read_packets() || doubts < kProgress * least ? 0 : waited + 1;
      least = std::min(least, doubts);
    }
    if (!any_waiting()) return soften(f);
    // Opinions that led to no packet may have been of plain symbols, so nothing of them stays.
    f.channel = trained, iterations_ = 0;
    f.forget_data();
  }

  void store(const CrowdOutputs& out, std::size_t frame) {
    f.store(out.channel, frame);
    out.noise_var[frame] = f.channel.noise_var * f.unit * f.unit;
    out.tx_scale[frame] = f.tx_scale, out.iterations[frame] = iterations_;
    const Index bits = f.llr.rows();
    float* llr = out.llr + frame * f.fmt.data_len * bits;
    for (Index n = f.data; n < f.data + f.fmt.data_len; ++n)
      for (Index bit = 0; bit < bits; ++bit) *llr++ = f.llr[bit][n] + f.prior[bit][n];
    if (!std::isfinite(f.channel.noise_var)) out.fault[frame] = Fault::kNotFinite;
  }

  const CrowdSettings& settings_;
  Frame f;
  const Index bits_;  // in a tag's symbol
  std::optional<PacketDecoder> decoder_;
  std::vector<float> air_;
  std::vector<std::uint8_t> block_, labels_;
  bool fits_ = true;  // false if the channel is known
  int iterations_ = 0;
};

}  // namespace
}  // namespace crowd

CrowdDetector::CrowdDetector(CrowdFormat format) : format_(std::move(format)) {
  const CrowdFormat& fmt = format_;
  if (!fmt.consistent() || fmt.ap_pilots.size() != std::size_t(fmt.training_len) * fmt.antennas)
    throw std::invalid_argument("the format's sizes are inconsistent or out of range");
}

void CrowdDetector::run(const CrowdSettings& settings, const CrowdInputs& in,
                        const CrowdOutputs& out) const {
  const PacketCode* code = settings.code;
  if (code && (code->slots() != format_.data_len || code->symbol_bits() != format_.bits(1)))
    throw std::invalid_argument("the code is of another format");
  share_jobs(in.frames, settings.threads, [&](Jobs& jobs) {
    crowd::Loop loop(format_, settings);
    for (std::size_t frame; jobs.take(frame);) loop.run(in, out, frame);
  });
}

}  // namespace ambc
