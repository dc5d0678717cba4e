#include "crowd/frame.h"

#include "common/linalg.h"

namespace ambc::crowd {
namespace {

constexpr double kMatched = 0.91;     // of tx's training with the format's, as for a SlotReceiver
constexpr double kLeastRest = 1e-18;  // of the received power
constexpr double kMostPower = 1e12;   // of the data over the training, for single precision
constexpr double kLeastNoise = 1e-7;

double mean_power(const Complex* values, Index count) {
  double sum = 0;
  for (Index i = 0; i < count; ++i)
    sum += values[i].real() * values[i].real() + values[i].imag() * values[i].imag();
  return sum / count;
}

}  // namespace

Frame::Frame(const CrowdFormat& format)
    : fmt(format),
      antennas(fmt.antennas),
      senders(fmt.senders),
      data(whole_vectors(fmt.training_len)),
      length(data + whole_vectors(fmt.data_len)),
      lu_alphabet(fmt.lu_points),
      tag_alphabet(fmt.tag_points),
      channel(antennas, senders),
      lit_powers(kAp + antennas, 1),
      rest(antennas, length),
      error(antennas, length),
      tx(antennas, length),
      lit(kAp + antennas, length),
      sent(senders, length),
      gain(senders, length),
      scratch(4, length),
      doubt(senders, length),
      prior(fmt.first_bit(senders), length),
      llr(fmt.first_bit(senders), length),
      weight(1, length) {
  for (Index n = 0; n < fmt.training_len; ++n) {
    weight[0][n] = 1;
    for (Index u = 0; u < senders; ++u) sent.set(u, n, fmt.pilots[n * senders + u]);
  }
}

Fault Frame::check() {
  const Index count = fmt.training_len * antennas, later = fmt.data_len * antennas;
  const double received = mean_power(rx_, count), radiated = mean_power(tx_, count);
  if (!std::isfinite(received + radiated)) return Fault::kNotFinite;
  if (received == 0 || radiated == 0) return Fault::kSilent;
  tx_scale = std::sqrt(radiated), unit = std::sqrt(received);
  for (Index m = 0; m < antennas; ++m) {  // each antenna may have its own gain
    Complex match = 0;
    double energy = 0;
    for (Index i = m; i < count; i += antennas) {
      const Complex value = tx_[i] / tx_scale;
      match += value * std::conj(fmt.ap_pilots[i]), energy += mean_power(&value, 1);
    }
    if (!(std::norm(match) > kMatched * energy * fmt.training_len)) return Fault::kWrongTraining;
    lit_powers[kAp + m] = energy / fmt.training_len;
  }
  const bool in_range = mean_power(tx_ + count, later) / radiated < kMostPower &&
                        mean_power(rx_ + count, later) / received < kMostPower;
  return in_range ? Fault::kNone : Fault::kNotFinite;
}

// By least squares in double precision, with every sender as noise.
bool Frame::fit_leak() {
  const Index slots = fmt.training_len, sides = 2 * antennas;
  Matrix received(slots, sides), radiated(slots, sides), gram(sides, sides), taps(sides, sides);
  widen(reinterpret_cast<const double*>(rx_), slots, sides, 1 / unit, received);
  widen(reinterpret_cast<const double*>(tx_), slots, sides, 1 / tx_scale, radiated);
  multiply_add(1, transposed(radiated), sides, slots, radiated[0], gram[0], gram.stride());
  multiply_add(1, transposed(radiated), sides, slots, received[0], taps[0], taps.stride());
  if (!factorise(gram)) return false;
  solve(gram, taps);
  multiply_add(-1, from_row(radiated), slots, sides, taps[0], received[0], taps.stride());
  const double left = std::sqrt(squared_norm(received, slots) / (slots * antennas) + kLeastRest);
  unit *= left;
  for (Index i = 0; i < antennas; ++i) {
    for (Index m = 0; m < antennas; ++m) {
      const Complex real(taps[2 * m][2 * i], taps[2 * m][2 * i + 1]);
      const Complex turned(-taps[2 * m + 1][2 * i + 1], taps[2 * m + 1][2 * i]);
      channel.leak[i][m] = (real - turned) / (2 * left);
      channel.leak[i][antennas + m] = (real + turned) / (2 * left);
    }
  }
  return true;
}

Fault Frame::begin(const CrowdInputs& in, std::size_t frame) {
  rx_ = in.rx + frame * fmt.frame_len() * antennas;
  tx_ = in.tx + frame * fmt.frame_len() * antennas;
  if (const Fault fault = check(); fault != Fault::kNone) return fault;
  channel = Channel(antennas, senders);
  if (!fit_leak()) return Fault::kWrongTraining;
  given_noise = in.noise_var ? in.noise_var[frame] : 0;
  channel.images[0] = lu_image = in.lu_image ? in.lu_image[frame] : 0;
  channel.noise_var = 1, channel.known = fmt.training_len;
  std::fill_n(channel.from[0], senders * antennas, 1 / std::sqrt(antennas));
  heard.assign(senders, false), confirmed.assign(senders, false);
  rest.clear(), gain.clear();  // so that no NaN stays in the slots that fill a vector
  const Complex step = std::polar(1.0, 2 * M_PI * (in.lu_offset ? in.lu_offset[frame] : 0));
  Complex turn = 1;
  for (Index n = 0; n < fmt.frame_len(); ++n, turn *= step)
    lit.set(kCarrier, n < fmt.training_len ? n : n - fmt.training_len + data, turn);
  reach = data;
  load();
  return Fault::kNone;
}

void Frame::adopt(const CrowdChannels<const Complex>& known, std::size_t frame) {
  const Index entries = 2 * antennas * antennas;
  for (Index i = 0; i < entries; ++i) channel.leak[0][i] = known.leak[frame * entries + i] / unit;
  for (Index u = 0; u < senders; ++u) {
    const Index sender = frame * senders + u;
    const Complex* to = known.to + sender * (1 + antennas);
    std::copy_n(known.from + sender * antennas, antennas, channel.from[u]);
    channel.to[u][u ? kLu : kCarrier] = to[0] / unit;
    for (Index j = 0; u && j < antennas; ++j) channel.to[u][kAp + j] = to[1 + j] / unit;
    channel.images[u] = known.sender_images[sender];
  }
  std::copy_n(known.chain_images + frame * 2 * antennas, antennas, channel.a.data());
  std::copy_n(known.chain_images + (frame * 2 + 1) * antennas, antennas, channel.b.data());
  channel.known = fmt.frame_len();
  load();
  model(*this);
  measure_noise(*this);
}

void Frame::store(const CrowdChannels<Complex>& out, std::size_t frame) const {
  const Index entries = 2 * antennas * antennas;
  for (Index i = 0; i < entries; ++i) out.leak[frame * entries + i] = channel.leak[0][i] * unit;
  for (Index u = 0; u < senders; ++u) {
    const Index sender = frame * senders + u;
    Complex* to = out.to + sender * (1 + antennas);
    std::copy_n(channel.from[u], antennas, out.from + sender * antennas);
    to[0] = channel.to[u][u ? kLu : kCarrier] * unit;
    for (Index j = 0; j < antennas; ++j) to[1 + j] = channel.to[u][kAp + j] * unit;
    out.sender_images[sender] = channel.images[u];
  }
  std::copy_n(channel.a.data(), antennas, out.chain_images + frame * 2 * antennas);
  std::copy_n(channel.b.data(), antennas, out.chain_images + (frame * 2 + 1) * antennas);
}

void Frame::load() {
  constexpr Index kRun = 64;  // slots
  const Index sides = 2 * antennas;
  Matrix taps(sides, sides), received(kRun, sides), radiated(kRun, sides);
  for (Index i = 0; i < antennas; ++i) {
    for (Index m = 0; m < antennas; ++m) {
      const Complex plain = channel.leak[i][m], image = channel.leak[i][antennas + m];
      const Complex parts[2] = {plain + image, Complex(0, 1) * (plain - image)};
      for (Index side = 0; side < 2; ++side) {
        const Complex tap = parts[side] + channel.b[i] * std::conj(parts[side]);
        taps[2 * m + side][2 * i] = tap.real(), taps[2 * m + side][2 * i + 1] = tap.imag();
      }
    }
  }
  const auto copy = [&](Index first, Index slots, Index place) {
    for (Index done = 0; done < slots; done += kRun) {
      const Index count = std::min(kRun, slots - done), at = (first + done) * antennas;
      widen(reinterpret_cast<const double*>(rx_ + at), count, sides, 1 / unit, received);
      widen(reinterpret_cast<const double*>(tx_ + at), count, sides, 1 / tx_scale, radiated);
      multiply_add(-1, from_row(radiated), count, sides, taps[0], received[0], taps.stride());
      for (Index m = 0; m < antennas; ++m) {
        const Complex b = channel.b[m];
        const double scale = 1 / (1 - std::norm(b));
        for (Index n = 0; n < count; ++n) {
          const Complex y(received[n][2 * m], received[n][2 * m + 1]);
          rest.set(m, place + done + n, (y - b * std::conj(y)) * scale);
          tx.set(m, place + done + n, {radiated[n][2 * m], radiated[n][2 * m + 1]});
        }
      }
    }
  };
  copy(0, fmt.training_len, 0);
  if (reach > data) copy(fmt.training_len, fmt.data_len, data);
}

void Frame::forget_data() {
  reach = length;
  load();
  llr.clear();
  for (Index u = 0; u < senders; ++u)
    if (!confirmed[u]) std::fill(prior[fmt.first_bit(u)], prior[fmt.first_bit(u + 1)], 0.0f);
  soften(*this);
  model(*this);
}

double Frame::assumed_noise() const {
  const double chains = 1 + mean_power(channel.b.data(), antennas);
  const double given = std::min(given_noise / chains / unit / unit, kMostPower);
  return (given_noise ? given : channel.noise_var) + kLeastNoise;
}

}  // namespace ambc::crowd
