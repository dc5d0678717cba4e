// The fit of a sender's I/Q image, carrier and timing: one Newton step each, on the output of the
// filter that is matched to its symbols. Each step is taken apart from the sender's gain, which is
// the path's to fit, so that all can rest on the same residual.
#include "receiver/fit/fit.h"
#include "receiver/fit/moments.h"
#include "receiver/waveform.h"

namespace ambc::receiver {
namespace {

constexpr double kMostImage = 0.9, kMostImageStep = 0.5;
// How far an image ratio is expected to lie from its prior. An absent tag whose states were free to
// fall on one axis would pass for phase noise.
constexpr double kLuImageSpread = 0.3, kTagImageSpread = 0.05;
// Symbols that are this like their conjugates have no image apart from their gain.
constexpr double kOneAxis = 0.999;
// Cycles a symbol: the largest step that a few symbols of a weak LU may take.
constexpr double kCarrierSpread = 0.006;
// A carrier that lies further from its prior than this many standard deviations has changed.
constexpr double kCarrierSigmas = 4;

// A slot's energy over the noise, from which edges that are a sixteenth of a slot off leave more
// than a tenth of the noise in other bursts' slots.
constexpr double kStrongSlot = 8;

double squared(double value) { return value * value; }

double fit_image(Sender& sender, const SymbolMoments& sums, double noise_var) {
  if (!(std::abs(sums.square) < kOneAxis * sums.plain)) return 0;
  const double prior = noise_var / squared(sender.id.is_lu() ? kLuImageSpread : kTagImageSpread);
  const double energy = sums.plain + sums.uncertain + prior;
  const Complex image = sender.image, overlap = sums.square / energy;
  const double curve = std::max(energy * (1 - power(overlap)), prior);
  const Complex slope =
      sums.by_image - overlap * sums.by_gain - prior * (image - sender.prior.image);
  const Complex step = limited(slope / curve, kMostImageStep);
  // s + step s* is `gain` times the symbol with another image.
  const Complex gain = 1.0 + step * std::conj(image);
  sender.image = limited((image + step) / gain, kMostImage);
  sender.symbols_changed();
  sender.scale_path(gain * (1.0 - step * std::conj(overlap)));
  return power(step) * curve;
}

// A rotation about the middle of the sender's energy.
double fit_carrier(Sender& sender, const SymbolMoments& sums, double noise_var) {
  const double middle = limited(sums.timed / sums.plain, sender.symbols), half = noise_var / 2;
  const double curve = squared(2 * kPi) * std::max(0.0, sums.timed_twice - middle * sums.timed);
  const double slope = 2 * kPi * (sums.by_carrier - middle * sums.by_gain.imag());
  const double variance = half / (curve + half / squared(kCarrierSpread));
  double step = slope * variance / half;

  const double expected = (sender.prior.carrier - sender.carrier) * sender.period;
  const double prior_variance = squared(sender.prior.carrier_spread * sender.period);
  if (squared(step - expected) < squared(kCarrierSigmas) * (variance + prior_variance))
    step += (expected - step) * variance / (variance + prior_variance);
  retune(sender, limited(step, 1), middle);
  return squared(step) * curve;
}

// A line through the edges' errors. The LU's period is too near the AP's for one window to show.
double fit_timing(Sender& sender, Index sps) {
  const SymbolSums& sums = sender.sums;
  const Index edges = sums.edge_curve.size();
  double weight = 1e-300, moment = 0, square = 0, slope = 0, lever = 0;
  for (Index n = 0; n < edges; ++n) {
    const double curve = sums.edge_curve[n], at = n;
    weight += curve, moment += curve * at, square += curve * at * at;
    slope += sums.edge_slope[n], lever += sums.edge_slope[n] * at;
  }
  const double middle = limited(moment / weight, edges), most = kMostTimingStep * sps;
  const double spread = square - middle * moment + weight;
  const double shift = limited(slope / weight, most);
  const double stretch =
      sender.id.is_lu() ? 0 : limited((lever - middle * slope) / spread, 2 * most / edges);
  sender.place(sender.start + shift - stretch * middle,
               std::clamp(sender.period + stretch, 0.5 * sps, 2.0 * sps));
  return squared(shift) * weight + squared(stretch) * spread;
}

}  // namespace

bool stands_out(const Scene& scene, double power, double period) {
  return power * period > kStrongSlot * scene.noise().variance;
}

void retune(Sender& sender, double offset, double pivot) {
  const double step = offset / sender.period;
  sender.tune(sender.carrier + step);
  sender.scale_path(
      std::polar(1.0, -2 * kPi * step * (sender.edge(0) - 0.5 + (pivot + 0.5) * sender.period)));
}

void Fit::match_symbols(Sender& sender, bool only_edges) {
  SymbolSums& sums = sender.sums;
  const Index n = scene_.length(), samples = scene_.reach();
  if (scene_.model.in_step()) {
    scene_.match(sender, sums.error(), scene_.scratch[0], sums.energy());
    scale(sums.error(), sums.error(), scene_.trust(), n);
    scale(sums.rows[1], sums.rows[1], scene_.trust(), n);
    return;
  }
  const Row matched = scene_.scratch[0];
  float* const energy = scene_.scratch[2].re;
  sums.edge_slope.assign(sender.symbols + 1, 0), sums.edge_curve.assign(sender.symbols + 1, 0);
  scene_.match(sender, {matched, scene_.scratch[1], energy}, [&](const Stretch& own) {
    edge_slopes(sender, matched, energy, own.at, std::min(samples, own.at + own.n));
  });
  if (only_edges) return;
  const auto [first, stop] = symbols_within(sender, samples);
  edges_.resize(stop - first + 1), span_sums_.resize(Spans::kGroup * (stop - first));
  for (Index symbol = first; symbol <= stop; ++symbol)
    edges_[symbol - first] = std::min<double>(sender.edge(symbol), samples);
  const float* const rows[] = {matched.re, matched.im, energy};
  spans_.set_edges(edges_);
  spans_.sum(rows, 3, span_sums_.data(), Spans::kGroup);
  sums.error().clear(sender.symbols), sums.rows[1].clear(sender.symbols);
  for (Index symbol = first; symbol < stop; ++symbol) {
    const float* const own = &span_sums_[Spans::kGroup * (symbol - first)];
    sums.error().set(symbol, {own[0], own[1]}), sums.energy()[symbol] = std::max(0.0f, own[2]);
  }
}

double Fit::sender(Sender& sender) {
  if (!sender.has_path()) return path(sender);
  const Model& model = scene_.model;
  if (model.wideband && sender.is_open() &&
      !stands_out(scene_, scene_.pairs.power(sender), sender.period))
    return path(sender);
  // A burst has no carrier, and on one axis no image.
  const bool only_edges = model.wideband && sender.alphabet.axes == 1;
  match_symbols(sender, only_edges);
  if (only_edges) {
    const double change = path(sender);
    return change + fit_timing(sender, model.sps);
  }
  const SymbolMoments sums =
      symbol_moments(sender, model.in_step() ? scene_.length() : blocks(sender.symbols));
  sender.sums.variance = sums.uncertain / (sums.energy + 1e-300);
  const double noise_var = scene_.noise().variance;
  double change = path(sender);
  change += fit_image(sender, sums, noise_var);
  if (sender.id.is_lu() && sender.prior.carrier_spread > 0)
    change += fit_carrier(sender, sums, noise_var);
  if (!model.in_step()) change += fit_timing(sender, model.sps);
  return change;
}

}  // namespace ambc::receiver
