// A tag in one frame: its start and its clock from its training, and then from its data.
#pragma once

#include "ambc/code.h"
#include "own_clocks/sender.h"

namespace ambc::own_clocks {

constexpr double kSureDoubt = 0.02;  // the mean variance of symbols that are as good as known

// Its symbols are its training and its data.
class Tag : public Sender {
 public:
  Tag(const Format& format, Mixture& mixture, int index);

  bool open() const { return present && !confirmed_; }
  // How far its training stands out in the error; 0 if no more than by chance. A `glance` tries
  // only a clock that is known for sure, and counts only what is plain.
  double search(bool glance);
  // Whether what the search found can be no echo of another sender's training or data.
  bool is_plain() const;
  // Joins the mixture where the search found it.
  void enter();
  // Takes the likeliest start and period on a grid, whatever its data.
  void scan();
  void refit() override;
  // Going by its packet, or else by its training alone.
  bool stands_out(double noise_var) const override;
  // If its soft bits hold a packet, takes that packet's symbols as known.
  bool check(const PacketCode& code, PacketDecoder& decoder);
  // Takes the code's opinion of its bits as their prior. Returns how certain that is.
  double ask_code(PacketDecoder& decoder);
  // Forgets the code's opinion, and what was fitted under it.
  void go_back();
  Heard heard(double noise_var) const;

  bool on_clock = false;  // whether its period is better than the training alone gives

 private:
  double find(Index early, Index late, const std::vector<double>& periods);
  AirBits<float> data_of(std::vector<float>& llr) const;

  const double start_level_, presence_level_;  // of its training's score
  bool confirmed_ = false;                     // whether its packet has passed the CRC
  std::vector<std::uint8_t> payload_;
  double found_start_ = 0, found_period_ = 0, found_score_ = 0;
  double plain_start_ = 0, plain_period_ = 0;  // before the code was asked
  Values plain_path_;
};

}  // namespace ambc::own_clocks
