#include <cstring>
#include <type_traits>

#include "ambc/emulate.h"
#include "common/linalg.h"

namespace ambc::emulate {
namespace {

constexpr Index kRun = 32;  // slots at a time, which keeps them in the nearest cache

Complex through(const Complex* chains, Index count, Index chain, Complex z) {
  return Chain{chains[chain], chains[count + chain]}(z);
}

Complex* values(Matrix& matrix, Index row) { return reinterpret_cast<Complex*>(matrix[row]); }

// With a width that is known when compiling for the usual ones, since a call of memcpy for each
// short row would cost more than the arithmetic.
void copy(const Complex* from, Index from_step, Index rows, Index width, Complex* to,
          Index to_step) {
  const auto copy_rows = [&](auto size) {
    for (Index n = 0; n < rows; ++n)
      std::memcpy(to + n * to_step, from + n * from_step, size * sizeof *to);
  };
  if (width == 1) return copy_rows(std::integral_constant<Index, 1>());
  if (width == 2) return copy_rows(std::integral_constant<Index, 2>());
  if (width == 4) return copy_rows(std::integral_constant<Index, 4>());
  copy_rows(width);
}

// Every step but a tag's switch is linear in real and imaginary parts, so a matrix with a row for
// each part holds a path together with the chains at its ends.
class Air {
 public:
  explicit Air(const Channels& channels)
      : channels_(channels),
        antennas_(channels.antennas),
        tags_(channels.tags),
        senders_(antennas_ + 1),
        sources_(senders_ + tags_ + antennas_),
        to_tags_(2 * senders_, 2 * tags_),
        to_rx_(2 * sources_, 2 * antennas_),
        signals_(kRun, 2 * sources_),
        incident_(kRun, 2 * tags_),
        field_(kRun, 2 * antennas_) {}

  void choose(Index frame) {
    const Complex* const tx = channels_.tx + frame * 2 * senders_;
    const Complex* const rx = channels_.rx + frame * 2 * antennas_;
    const Complex* const direct = channels_.direct + frame * antennas_ * senders_;
    const Complex* const to_tags = channels_.to_tags + frame * tags_ * senders_;
    const Complex* const from_tags = channels_.from_tags + frame * tags_ * antennas_;
    for (const Index part : {0, 1}) {
      const Complex unit(1 - part, part);
      const auto arrive = [&](Index source, Index m, Complex z) {
        values(to_rx_, 2 * source + part)[m] = through(rx, antennas_, m, z);
      };
      for (Index i = 0; i < senders_; ++i) {
        const Complex radiated = through(tx, senders_, i, unit);
        for (Index k = 0; k < tags_; ++k)
          values(to_tags_, 2 * i + part)[k] = to_tags[k * senders_ + i] * radiated;
        for (Index m = 0; m < antennas_; ++m) arrive(i, m, direct[m * senders_ + i] * radiated);
      }
      for (Index m = 0; m < antennas_; ++m) {
        for (Index k = 0; k < tags_; ++k)
          arrive(senders_ + k, m, from_tags[k * antennas_ + m] * unit);
        arrive(senders_ + tags_ + m, m, channels_.deviation * unit);
      }
    }
  }

  // At most kRun slots.
  void run(Index count, const Complex* lu, const Complex* ap, const Complex* reflections,
           Complex* rx) {
    Complex* const row = values(signals_, 0);
    const Index step = signals_.stride() / 2;
    copy(lu, 1, count, 1, row, step);
    copy(ap, antennas_, count, antennas_, row + 1, step);
    copy(rx, antennas_, count, antennas_, row + senders_ + tags_, step);
    multiply(1, from_row(signals_), count, 2 * senders_, to_tags_[0], nullptr, incident_[0],
             incident_.stride(), 2 * tags_);
    for (Index k = 0; k < tags_; ++k) {
      for (Index n = 0; n < count; ++n)
        row[n * step + senders_ + k] = values(incident_, n)[k] * reflections[n * tags_ + k];
    }
    multiply(1, from_row(signals_), count, 2 * sources_, to_rx_[0], nullptr, field_[0],
             field_.stride(), 2 * antennas_);
    copy(values(field_, 0), field_.stride() / 2, count, antennas_, rx, antennas_);
  }

 private:
  const Channels& channels_;
  // The sources are all that reaches the receivers: the senders, the tags and each one's noise.
  const Index antennas_, tags_, senders_, sources_;
  Matrix to_tags_, to_rx_, signals_, incident_, field_;
};

}  // namespace

void propagate(const Channels& channels, Index frames, Index slots, const Complex* lu,
               const Complex* ap, const Complex* reflections, Complex* rx) {
  Air air(channels);
  for (Index frame = 0; frame < frames; ++frame) {
    air.choose(frame);
    for (Index at = frame * slots, end = at + slots; at < end; at += kRun) {
      air.run(std::min(kRun, end - at), lu + at, ap + at * channels.antennas,
              reflections + at * channels.tags, rx + at * channels.antennas);
    }
  }
}

}  // namespace ambc::emulate
