#include "own_clocks/frames.h"

#include <cmath>

namespace ambc::own_clocks {
namespace {

// Takes a sender's data from slot `since` on. Its frame begins at its symbol `first`.
void write_data(const Format& format, int sender, const Heard& heard, Index first, Index since,
                Index row, const Frames& out) {
  const Index bits = format.bits(sender), senders = format.senders();
  float* const llr = sender ? out.tag_llr : out.lu_llr;
  std::uint8_t* const labels = sender ? out.tag_labels : out.lu_labels;
  for (Index n = since; n < format.data_len; ++n) {
    const Index from = first + format.training_len() + n, slot = row * format.data_len + n;
    const Index to = sender ? slot * (senders - 1) + sender - 1 : slot;
    out.symbols[slot * senders + sender] = heard.noisy[from];
    int label = 0;
    for (Index b = 0; b < bits; ++b)
      label = 2 * label + ((llr[to * bits + b] = heard.llr[from * bits + b]) < 0);
    labels[to] = label;
  }
}

void write_timing(const Format& format, int sender, const Heard& heard, double start, Index row,
                  const Frames& out) {
  const Index at = row * format.senders() + sender;
  out.start[at] = start, out.period[at] = heard.period, out.image[at] = heard.image;
}

void write_path(const Format& format, int sender, Index column, const Values& path, Complex turn,
                Index row, const Frames& out) {
  const Index antennas = format.antennas, size = path.size() / antennas;
  for (Index i = 0; i < antennas; ++i) {
    Complex* to = out.paths + ((row * antennas + i) * format.senders() + sender) * (1 + antennas);
    for (Index m = 0; m < size; ++m) to[column + m] = turn * path[i * size + m];
  }
}

// Takes the LU's frame that begins in ours, from a window that is `passed` samples later.
void write_lu(const Format& format, const Heard& lu, double passed, Index row, const Frames& out) {
  const double earliest = format.origin - kEarly * format.sps, step = format.frame_len * format.sps;
  for (Index first : {Index{0}, format.frame_len}) {
    const double start = passed + lu.start + first * lu.period;
    const double taken = out.start[row * format.senders()];
    const Index data = first + format.training_len();
    if (std::abs(start - taken) < format.sps) {
      // Each window is surer of the half of their overlap that lies further inside it.
      const double middle = (format.samples() + step) / 2;
      const Index since = std::lround((middle - start) / lu.period) - format.training_len();
      write_data(format, 0, lu, first, std::max<Index>(0, since), row, out);
    } else if (lu.first < data && data < lu.stop && std::isnan(taken) && earliest <= start &&
               start < earliest + step) {
      write_timing(format, 0, lu, start, row, out);
      write_path(format, 0, 0, lu.path, std::polar(1.0, 2 * kPi * lu.carrier * (start - passed)),
                 row, out);
      write_data(format, 0, lu, first, 0, row, out);
      out.carrier[row] = lu.carrier;
    }
  }
}

}  // namespace

void write_frame(const Format& format, const Decoded& own, const Decoded* following, Index row,
                 const Frames& out) {
  out.noise_var[row] = own.noise_var, out.turns[row] = own.turns;
  write_path(format, 0, 1, own.steady, 1, row, out);
  if (own.senders[0].present) write_lu(format, own.senders[0], 0, row, out);
  if (following && following->senders[0].present)
    write_lu(format, following->senders[0], format.frame_len * format.sps, row, out);
  for (int u = 1; u < format.senders(); ++u) {
    const Heard& tag = own.senders[u];
    out.payloads->push_back(tag.payload);
    if (!tag.present) continue;
    write_timing(format, u, tag, tag.start, row, out);
    write_path(format, u, 1, tag.path, 1, row, out);
    write_data(format, u, tag, 0, 0, row, out);
  }
}

}  // namespace ambc::own_clocks
