#include "field/frame.h"

#include <cmath>

namespace ambc::field {
namespace {

double mean_power(const Complex* values, Index count) {
  double sum = 0;
  for (Index i = 0; i < count; ++i)
    sum += values[i].real() * values[i].real() + values[i].imag() * values[i].imag();
  return sum / count;
}

}  // namespace

Frame::Frame(const FieldFormat& format, const FieldSettings& settings)
    : fmt(format),
      antennas(fmt.antennas),
      senders(fmt.senders),
      width(antennas + 1),
      orders(settings.orders),
      fixed(fmt.columns(0)),
      columns(fmt.columns(orders)),
      pilots(fmt.training_len),
      slots(fmt.frame_len()),
      length(whole_vectors(slots)),
      paths(antennas, columns),
      rest(antennas, length),
      turn(antennas, length),
      lit(width, length),
      carrier(1, length),
      sent(senders, length),
      ways(senders * antennas, length),
      base(antennas, length),
      error(antennas, length),
      terms(columns, length),
      weighted(1, length),
      pulls((senders + 1) * antennas, length),
      time(1, length),
      shapes(orders, length),
      size(1, length),
      weight(1, length),
      doubt(4 * senders * senders, length),
      energy(1, length),
      along(1, length),
      across(1, length),
      prior(fmt.first_bit(senders), length),
      llr(fmt.first_bit(senders), length),
      tree(fmt.crowd ? 0 : tree_rows(fmt), kMaxLanes) {
  for (Index n = 0; n < length; ++n) {
    time[0][n] = n;
    const double t = (2.0 * n + 1) / slots - 1;
    double before = 1, legendre = t;
    for (Index o = 1; o <= orders && n < slots; ++o) {
      shapes[o - 1][n] = legendre;
      const double next = ((2 * o + 1) * t * legendre - o * before) / (o + 1);
      before = legendre, legendre = next;
    }
  }
}

double Frame::load(const FieldInputs& in, std::size_t frame) {
  const Index count = slots * antennas;
  const Complex *left = in.rest + frame * count, *x = in.x + frame * count;
  const Complex* total = in.total + frame * count;
  const double power = mean_power(left, count), amplitude = power ? std::sqrt(power) : 1;
  const double scale = 1 / amplitude;
  constexpr double kMost = 1e24;  // of a mean power, so that sums stay within single precision
  const bool finite = std::isfinite(power) && mean_power(x, count) < kMost &&
                      mean_power(total, count) * scale * scale < kMost;
  if (!finite) rest.clear(), lit.clear(), turn.clear(), size.clear();
  for (Index n = 0; n < slots && finite; ++n, left += antennas, x += antennas, total += antennas) {
    const double turned = mean_power(total, antennas) * antennas;
    const double unit = 1 / std::sqrt(turned + 1e-300);
    size[0][n] = turned * scale * scale;
    for (Index m = 0; m < antennas; ++m) {
      rest.set(m, n, left[m] * scale);
      lit.set(1 + m, n, x[m]);
      turn.set(m, n, Complex(-total[m].imag(), total[m].real()) * unit);
    }
  }
  const Index first = fmt.bits(0), bits = prior.rows() - first;
  if (in.prior_llr) {
    const float* from = in.prior_llr + frame * fmt.data_len * bits;
    for (Index n = pilots; n < slots; ++n)
      for (Index bit = 0; bit < bits; ++bit) prior[first + bit][n] = *from++;
  }
  paths.clear(), sent.clear(), doubt.clear();
  offset_var = noise_var = phase_var = 0, training_weight = 1, reach = pilots, moving = 0;
  return finite ? amplitude : std::nan("");
}

}  // namespace ambc::field
