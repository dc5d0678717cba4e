#include "own_clocks/lu.h"

#include "own_clocks/lu_search.h"

namespace ambc::own_clocks {
namespace {

// A carrier that is known over some slots is searched over this many times as many.
constexpr double kGrowth = 8;
constexpr double kTurnStep = 1.0 / 24;  // cycles, at the furthest of those slots
// The energy, in symbols, that leaving out one end of the window must gain.
constexpr double kWorth = 3;

Values turned(Values path, double cycles) {
  for (Complex& z : path) z *= std::polar(1.0, 2 * kPi * cycles);
  return path;
}

}  // namespace

Lu::Lu(const Format& format, Mixture& mixture)
    : Sender(format, mixture, 0),
      levels_{chance_level(format.antennas, kFalsePresence),
              chance_level(format.antennas,
                           kFalsePresence / kPhases / format.frame_len / format.training_len())} {}

void Lu::send_span(Index first, Index stop) {
  first_ = first, stop_ = stop;
  const Index training = pilots_.size(), length = format_.frame_len;
  for (Index n = 0; n < 2 * length; ++n) {
    const Index slot = n < length ? n : n - length;
    const bool on = first <= n && n < stop;
    symbols_[n] = on && slot < training ? pilots_[slot] : 0;
    unknown_[n] = on && training <= slot && slot < training + format_.data_len;
  }
  send();
}

// Takes the timing that is remembered. Returns the path that is expected.
Values Lu::recall() {
  start_ = known_->start_in(format_, frame_);
  period_ = known_->period, carrier_ = known_->carrier, is_new = false;
  place();
  send_span(0, symbols_.size());
  return turned(known_->path,
                carrier_ * (frame_ - known_->frame) * format_.frame_len * format_.sps);
}

bool Lu::look(double noise_var, bool trusted) {
  mixture_.forget_pulse(0);
  if (known_->frames && trusted) {
    recall();
    fit_path(2);
    measure();
    present = trained(noise_var);
  }
  if (!present) {
    leave();
    present = search();
  }
  const std::int64_t since = frame_ - known_->frame;
  if (!present && known_->frames && 0 < since && since <= kGroupFrames) {
    // Its last frame may end here, or stronger senders may hide its training.
    set_path(recall());
    measure();
    present = true;
  }
  if (present) trim();
  return present;
}

bool Lu::search() {
  const std::optional<Training> found = find_training(mixture_, pilots_, format_.sps);
  if (!found) return false;
  carrier_ = found->carrier / format_.sps, is_new = true;
  period_ = known_->frames ? known_->period : format_.sps;
  start_ = start_before(format_, found->start, period_);
  if (known_->frames && std::abs(start_ - known_->start_in(format_, frame_)) >= format_.sps)
    start_ = start_before(format_, found->start, period_ = format_.sps);
  const Index first = found->start > start_ + period_ ? format_.frame_len : 0;
  place();
  send_span(first, first + pilots_.size());
  fit_path(2);
  scan(first);
  send_span(0, symbols_.size());
  measure();
  return true;
}

// How much of the error a symbol explains, a datum at its best point.
float Lu::gain(Sample matched, Index n) const {
  const auto at = [&](Complex point) {
    const Sample c(point);
    return 2 * (matched.real() * c.real() + matched.imag() * c.imag()) -
           std::norm(c) * sums_.energy[n];
  };
  const Index datum = (n < format_.frame_len ? n : n - format_.frame_len) - Index(pilots_.size());
  if (datum < 0) return at(pilots_.end()[datum]);
  if (datum >= format_.data_len) return 0;
  float best = -HUGE_VALF;
  for (Complex point : points_) best = std::max(best, at(point));
  return best;
}

// Follows the carrier out from the training that begins at symbol `first`.
void Lu::scan(Index first) {
  measure();
  const Index training = pilots_.size(), length = format_.frame_len;
  double moment = 0, energy = 1e-300, offset = 0;
  for (Index n = first; n < first + training; ++n)
    moment += double(n) * sums_.energy[n], energy += sums_.energy[n];
  const double middle = limited(moment / energy, 2 * length);
  for (double reach = training / 2.0, spread = 1.0 / (3 * training); reach < length;) {
    reach = 2 * kGrowth * reach > length ? length : kGrowth * reach;
    const Index from = std::max(0.0, middle - reach), to = std::min(2.0 * length, middle + reach);
    const double step = kTurnStep / reach, centre = offset;
    double most = -HUGE_VAL;
    for (double tried = centre - spread; tried < centre + spread; tried += step) {
      const Complex by = std::polar(1.0, -2 * kPi * tried);
      Complex turn = std::polar(1.0, -2 * kPi * tried * (from - middle));
      double sum = 0;
      for (Index n = from; n < to; ++n, turn *= by)
        if (sums_.energy[n] > 0) sum += gain(sums_.matched[n] * Sample(turn), n);
      if (sum > most) most = sum, offset = tried;
    }
    spread = 3 * step;
  }
  retune(offset, middle);
}

// Moves the carrier by `offset` cycles a symbol, keeping its phase at the symbol `pivot`.
void Lu::retune(double offset, double pivot) {
  carrier_ += offset / period_;
  place();
  set_path(turned(path_, -offset / period_ * (start_ + (pivot + 0.5) * period_)));
}

// Keeps the run of symbols that explains most, since it may come or go in the window.
void Lu::trim() {
  const Index count = symbols_.size();
  double running = 0, lowest = 0, low = 0, high = 0;
  Index lowest_at = 0, first = 0, stop = 0;
  for (Index n = 0; n < count; ++n) {
    if (sums_.energy[n] > 0) running += gain(sums_.matched[n], n);
    if (running < lowest) lowest = running, lowest_at = n + 1;
    if (running - lowest > high - low)
      low = lowest, high = running, first = lowest_at, stop = n + 1;
  }
  const double least = kWorth * *std::max_element(sums_.energy.begin(), sums_.energy.end());
  if (!(high - low > least)) return leave();
  if (-low <= least) first = 0;
  if (high - running <= least) stop = count;
  if (first != first_ || stop != stop_) send_span(first, stop);
}

void Lu::refit() {
  fit_path();
  measure();
  double slope = 0, curve = 1e-300, weight = 1e-300, moment = 0, square = 0, turn = 0, lever = 0;
  for (std::size_t n = 0; n < symbols_.size(); ++n) {
    const double own = sums_.energy[n] * std::norm(sums_.means[n]), at = Index(n);
    const double across = (sums_.matched[n] * std::conj(sums_.means[n])).imag();
    slope += sums_.slope[n], curve += sums_.curve[n];
    weight += own, moment += own * at, square += own * at * at;
    turn += across, lever += across * at;
  }
  start_ += limited(slope / curve, kMostStep * format_.sps);
  const double middle = limited(moment / weight, symbols_.size());
  // A few symbols at the window's end say little of the carrier.
  const double spread = square - middle * moment + weight * pilots_.size();
  retune(limited((lever - middle * turn) / spread / (2 * kPi), 1), middle);
}

bool Lu::stands_out(double noise_var) const {
  const bool ends = stop_ <= format_.frame_len + format_.training_len() / 4;
  return trained(noise_var) || (ends && !is_new);
}

Heard Lu::heard(double noise_var) const {
  Heard out = Sender::heard(noise_var);
  out.sure = present && trained(noise_var), out.first = first_, out.stop = stop_;
  return out;
}

}  // namespace ambc::own_clocks
