#include "receiver/frames.h"

namespace ambc::receiver {
namespace {

class Writer {
 public:
  Writer(const Format& format, Index row, const Frames& out)
      : format_(format), row_(row), out_(out) {}

  void chains(const Decoded& window) const {
    const Chains& chains = *window.chains;
    const Index antennas = format_.antennas;
    Complex* const leak = out_.leak + row_ * 2 * antennas * antennas;
    for (Index i = 0; i < antennas; ++i) {
      for (Index m = 0, at = 2 * antennas * i; m < antennas; ++m, ++at) {
        const double gain = chains.rx_scale / chains.tx_scales[m];
        const auto [plain, image] =
            WidelyLinear{chains.leak[at], chains.leak[at + antennas]}.ahead_of(chains.b[i]);
        leak[at] = gain * plain, leak[at + antennas] = gain * image;
        path_at(i, 0)[1 + m] = gain * window.motion.gains[i][m];
      }
    }
    std::copy(chains.b.begin(), chains.b.end(),
              std::copy(chains.a.begin(), chains.a.end(), out_.chain_images + row_ * 2 * antennas));
    double tx_power = 0;
    for (double scale : chains.tx_scales) tx_power += scale * scale / antennas;
    out_.tx_scale[row_] = std::sqrt(tx_power);
  }

  // All but its data. Its frame begins at `start`, with its path rotated by `rotation`.
  void sender(const Heard& heard, const Chains& chains, double start, Complex rotation) const {
    const Index antennas = format_.antennas, place = Memory::place(heard.id);
    const Index at = row_ * format_.senders() + place, sources = heard.path.size() / antennas;
    out_.start[at] = start, out_.period[at] = heard.period, out_.image[at] = heard.image;
    out_.powers[at] = chains.rx_scale * chains.rx_scale * heard.level.power;
    out_.floors[at] = chains.rx_scale * chains.rx_scale * heard.level.floor;
    const Index first = heard.id.is_lu() ? 0 : 1 + antennas - sources;
    for (Index i = 0; i < antennas; ++i) {
      for (Index j = 0, column = first; j < sources; ++j, ++column) {
        const double gain = chains.rx_scale / (column ? chains.tx_scales[column - 1] : 1);
        path_at(i, place)[column] = gain * rotation * heard.path[i * sources + j];
      }
    }
    heard.id.is_lu()
        ? void(out_.carrier[row_] = heard.carrier)
        : void(out_.payloads[row_ * (format_.senders() - 1) + place - 1] = heard.payload);
  }

  // Its data from slot `since` on. Its frame begins at its symbol `first`.
  void data(const Heard& heard, Index first, Index since) const {
    const Index place = Memory::place(heard.id), senders = format_.senders();
    const Index bits = format_.bits(place), all_bits = format_.first_bit(senders);
    const Index slot = row_ * format_.data_len, from = first + format_.training_len();
    float* const llr = out_.llr + slot * all_bits + format_.first_bit(place);
    std::uint8_t* const labels = out_.labels + slot * senders + place;
    for (Index n = since; n < format_.data_len; ++n) {
      int label = 0;
      for (Index bit = 0; bit < bits; ++bit)
        label =
            2 * label + ((llr[n * all_bits + bit] = heard.llr[bit * heard.symbols + from + n]) < 0);
      labels[n * senders] = label;
    }
    for (Index n = since; out_.symbols && !heard.noisy.empty() && n < format_.data_len; ++n)
      out_.symbols[(slot + n) * senders + place] = heard.noisy[from + n];
  }

  // Takes a free LU's frame that begins in ours, from a window that is `passed` samples later.
  void free_lu(const Heard& lu, const Chains& chains, double passed) const {
    const double earliest = format_.origin - kEarly * format_.sps;
    const double step = format_.frame_len * format_.sps;
    for (Index first : {Index{0}, format_.frame_len}) {
      const double start = passed + lu.start + first * lu.period;
      const double taken = out_.start[row_ * format_.senders()];
      const Index datum = first + format_.training_len();
      if (std::abs(start - taken) < format_.sps) {
        // Each window is surer of the half of their overlap that lies further inside it.
        const double middle = (format_.samples() + step) / 2;
        const Index since = std::lround((middle - start) / lu.period) - format_.training_len();
        data(lu, first, std::max<Index>(0, since));
      } else if (lu.first < datum && datum < lu.stop && std::isnan(taken) && earliest <= start &&
                 start < earliest + step) {
        sender(lu, chains, start, std::polar(1.0, 2 * kPi * lu.carrier * (start - passed)));
        data(lu, first, 0);
      }
    }
  }

 private:
  Complex* path_at(Index antenna, Index place) const {
    const Index antennas = format_.antennas;
    return out_.paths + ((row_ * antennas + antenna) * format_.senders() + place) * (1 + antennas);
  }

  const Format& format_;
  const Index row_;
  const Frames& out_;
};

bool is_constellation(const Values& points) {
  const std::size_t size = points.size();
  return size >= 2 && size <= kMostPoints && !(size & (size - 1));
}

}  // namespace

void Format::check() const {
  expect(0 < antennas && antennas <= kMostAntennas && sps > 0 && data_len > 0 && senders() > 1,
         "a size is out of range");
  expect(is_constellation(lu_points) && is_constellation(tag_points),
         "a constellation has 2, 4, 8 or 16 points");
  expect(training_len() >= (in_step() ? 1 : 16), "the training is too short");
  for (const Values& own : pilots)
    expect(Index(own.size()) == training_len(), "the trainings differ in length");
  expect(training_len() + data_len <= frame_len, "the frame is too short");
  const bool fits =
      in_step() ? slots == training_len() + data_len && origin == 0
                : frame_len <= slots && slots < 2 * frame_len && 0 <= origin && origin < samples();
  expect(fits, "the window does not suit the frame");
}

Decoded::Decoded(std::int64_t frame, const Scene& scene, std::shared_ptr<const Chains> chains)
    : frame(frame),
      chains(std::move(chains)),
      noise(scene.noise()),
      motion(scene.motion()),
      training_noise_var(noise.variance),
      interference(scene.interference().power()) {}

void write_frame(const Format& format, const Decoded& own, const Decoded* following, Index row,
                 const Frames& out) {
  const double unit = slot_power_unit(format, *own.chains);
  out.noise_var[row] = unit * own.noise.variance;
  if (!std::isfinite(own.noise.variance)) {
    out.fault[row] = Fault::kNotFinite;
    return;
  }
  out.training_noise_var[row] = unit * own.training_noise_var;
  out.interference_power[row] = unit * own.interference;
  out.phase_power[row] = unit * own.noise.phase_power / format.antennas;
  out.iterations[row] = own.refits, out.motion_order[row] = own.motion.order;
  const Writer write(format, row, out);
  write.chains(own);
  for (const Heard& heard : own.senders) {
    if (heard.id.is_lu() && !format.in_step()) {
      write.free_lu(heard, *own.chains, 0);
    } else {
      write.sender(heard, *own.chains, heard.start, 1);
      write.data(heard, 0, 0);
    }
  }
  if (format.in_step() || !following) return;
  for (const Heard& heard : following->senders)
    if (heard.id.is_lu()) write.free_lu(heard, *following->chains, format.frame_len * format.sps);
}

}  // namespace ambc::receiver
