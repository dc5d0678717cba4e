#include "receiver/acquire/free_lu.h"

#include "receiver/acquire/lu_search.h"
#include "receiver/acquire/searches.h"

namespace ambc::receiver {
namespace {

// A carrier that is known over some slots is searched over this many times as many.
constexpr double kGrowth = 8;
constexpr double kPhaseStep = 1.0 / 24;  // cycles, at the furthest of those slots
// The energy, in symbols, that leaving out one end of the window must gain.
constexpr double kWorth = 3;

}  // namespace

FreeLu::FreeLu(const Format& format, Workspace& work)
    : sender({Identity::kLu, 0}, format.lu_points, 2 * format.frame_len, format.antennas,
             format.samples()),
      format_(format),
      work_(work),
      pilots_(format.pilots[0]),
      levels_{chance_level(format.antennas, kFalsePresence),
              chance_level(format.antennas,
                           kFalsePresence / kPhases / format.frame_len / format.training_len())} {}

void FreeLu::begin(std::int64_t frame, const Memory& memory) {
  frame_ = frame, known_ = &memory[sender.id];
}

void FreeLu::send_span(Index from, Index to) {
  first = from, stop = to;
  const Index training = pilots_.size(), length = format_.frame_len;
  for (Index n = 0; n < 2 * length; ++n) {
    const Index slot = n < length ? n : n - length;
    const bool on_air = first <= n && n < stop && slot < training + format_.data_len;
    on_air&& slot >= training ? sender.send_unknown(n)
                              : sender.send(n, on_air ? Sample(pilots_[slot]) : 0);
  }
}

void FreeLu::enter(double start, double period, double carrier, Index from, Index to) {
  sender.reset({known_->image, carrier}, period);
  sender.place(start, period);
  send_span(from, to);
  work_.scene.add(sender);
}

// Under phase noise, one step falls short.
void FreeLu::fit_path() { work_.fit.path(sender), work_.fit.path(sender); }

void FreeLu::recall() {
  enter(known_->start_in(format_, frame_), known_->period, known_->carrier, 0, sender.symbols);
  is_new = false;
}

bool FreeLu::look(bool trusted) {
  if (known_->frames && trusted) {
    recall();
    fit_path();
    work_.fit.match_symbols(sender);
    if (!trained()) work_.scene.remove(sender);
  }
  const std::int64_t since = frame_ - known_->frame;
  if (!present() && !search() && known_->frames && 0 < since && since <= kGroupFrames) {
    // Its last frame may end here, or stronger senders may hide its training.
    recall();
    sender.set_path(known_->path);
    sender.scale_path(
        std::polar(1.0, 2 * kPi * sender.carrier * since * format_.frame_len * format_.sps));
    work_.fit.match_symbols(sender);
  }
  if (present()) trim();
  return present();
}

bool FreeLu::search() {
  const std::optional<Training> found = find_training(work_.scene, pilots_);
  if (!found) return false;
  double period = known_->frames ? known_->period : format_.sps;
  double start = start_before(format_, found->start, period);
  if (known_->frames && std::abs(start - known_->start_in(format_, frame_)) >= format_.sps)
    start = start_before(format_, found->start, period = format_.sps);
  const Index training_start = found->start > start + period ? format_.frame_len : 0;
  enter(start, period, found->carrier / format_.sps, training_start,
        training_start + pilots_.size());
  fit_path();
  scan(training_start);
  send_span(0, sender.symbols);
  work_.fit.match_symbols(sender);
  return is_new = true;
}

// How much of the residual a symbol explains, a datum at its best point.
float FreeLu::gain(Sample matched, Index n) const {
  const auto at = [&](Sample point) {
    const Sample c = sender.with_image(point);
    return 2 * (matched.real() * c.real() + matched.imag() * c.imag()) -
           std::norm(c) * sender.sums.energy()[n];
  };
  const Index datum = (n < format_.frame_len ? n : n - format_.frame_len) - Index(pilots_.size());
  if (datum < 0) return at(Sample(pilots_.end()[datum]));
  if (datum >= format_.data_len) return 0;
  float best = -HUGE_VALF;
  for (Sample point : sender.alphabet.points) best = std::max(best, at(point));
  return best;
}

// Follows the carrier out from the training.
void FreeLu::scan(Index training_start) {
  work_.fit.match_symbols(sender);
  const Index training = pilots_.size(), length = format_.frame_len;
  const float* const energies = sender.sums.energy();
  double moment = 0, energy = 1e-300, offset = 0;
  for (Index n = training_start; n < training_start + training; ++n)
    moment += double(n) * energies[n], energy += energies[n];
  const double middle = limited(moment / energy, 2.0 * length);
  for (double reach = training / 2.0, spread = 1.0 / (3 * training); reach < length;) {
    reach = 2 * kGrowth * reach > length ? length : kGrowth * reach;
    const Index from = std::max(0.0, middle - reach), to = std::min(2.0 * length, middle + reach);
    const double step = kPhaseStep / reach, centre = offset;
    double most = -HUGE_VAL;
    for (double tried = centre - spread; tried < centre + spread; tried += step) {
      const Complex by = std::polar(1.0, -2 * kPi * tried);
      Complex rotation = std::polar(1.0, -2 * kPi * tried * (from - middle));
      double sum = 0;
      for (Index n = from; n < to; ++n, rotation *= by)
        if (energies[n] > 0) sum += gain(sender.matched(n) * Sample(rotation), n);
      if (sum > most) most = sum, offset = tried;
    }
    spread = 3 * step;
  }
  retune(sender, offset, middle);
}

// Keeps the run of symbols that explains most, since it may come or go in the window.
void FreeLu::trim() {
  const float* const energies = sender.sums.energy();
  double running = 0, lowest = 0, low = 0, high = 0;
  Index lowest_at = 0, from = 0, to = 0;
  for (Index n = 0; n < sender.symbols; ++n) {
    if (energies[n] > 0) running += gain(sender.matched(n), n);
    if (running < lowest) lowest = running, lowest_at = n + 1;
    if (running - lowest > high - low) low = lowest, high = running, from = lowest_at, to = n + 1;
  }
  const double least = kWorth * *std::max_element(energies, energies + sender.symbols);
  if (!(high - low > least)) return work_.scene.remove(sender);
  if (-low <= least) from = 0;
  if (high - running <= least) to = sender.symbols;
  if (from != first || to != stop) send_span(from, to);
}

bool FreeLu::trained() const {
  const double noise_var = work_.scene.noise().variance;
  return training_score(sender, pilots_.size(), format_.frame_len, noise_var) > levels_[is_new];
}

bool FreeLu::stands_out() const {
  const bool ends = stop <= format_.frame_len + format_.training_len() / 4;
  return (ends && !is_new) || trained();
}

}  // namespace ambc::receiver
