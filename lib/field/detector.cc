// The order of a frame's steps, and those that move single numbers.
#include <cmath>
#include <stdexcept>

#include "ambc/field.h"
#include "common/threads.h"
#include "field/frame.h"

namespace ambc {
namespace field {
namespace {

constexpr double kMaxOffset = 0.006, kMaxImage = 0.9, kMaxStep = 0.5;
constexpr double kLuImageSpread = 0.3, kTagImageSpread = 0.05;
constexpr double kSettled = 0.5, kFirstWeight = 0.01, kLeastNoise = 1e-7, kSigmas = 4;
constexpr double kOneAxis = 0.999, kSettledInPhaseNoise = 0.1;
constexpr int kTrainingRounds = 8, kGrowth = 6;

double squared(double value) { return value * value; }
Complex limited(Complex z, double most) { return z * (most / std::max(std::abs(z), most)); }

class Fit {
 public:
  Fit(const FieldFormat& fmt, const FieldSettings& settings)
      : settings_(settings), f(fmt, settings), sums_(f.antennas, f.senders, f.columns) {}

  void run(const FieldInputs& in, const FieldOutputs& out, std::size_t frame) {
    const double amplitude = f.load(in, frame);
    const bool finite = std::isfinite(amplitude);
    fix_terms(f);
    f.images = settings_.images, f.offset = settings_.offset, fitted_ = false;
    assumed_ = finite ? settings_.noise_var / squared(amplitude) : 0;
    if (in.resume && finite && out.noise_var[frame] > 0) {
      resume(out, frame, amplitude);
    } else {
      train();
      model(f, f.slots);
      out.training_noise_var[frame] = measured_ * squared(amplitude);
    }
    expect();
    int done = 0;
    while (done < settings_.rounds || f.reach < f.slots) {
      const bool whole = f.reach == f.slots;
      const double size = maximise();
      ++done;
      expect();
      if (whole && size < settings_.tolerance) break;
    }
    store(out, frame, finite ? amplitude : 0);
    out.rounds[frame] = done;
    if (!finite) out.noise_var[frame] = amplitude;
  }

 private:
  void train() {
    model(f, f.pilots);
    maximise();
    measure();
    find_carrier();
    for (int round = 0; round < kTrainingRounds; ++round)
      if (const double size = maximise(); size < (f.phase_var ? kSettledInPhaseNoise : kSettled))
        break;
    measure();
  }

  void resume(const FieldOutputs& out, std::size_t frame, double amplitude) {
    const Complex* paths = out.paths + frame * f.antennas * f.columns;
    for (Index i = 0; i < f.antennas * f.columns; ++i) f.paths[0][i] = paths[i] / amplitude;
    std::copy_n(out.images + frame * f.senders, f.senders, f.images.begin());
    const Complex* sent = out.sent + frame * f.slots * f.senders;
    for (Index n = 0; n < f.slots; ++n)
      for (Index u = 0; u < f.senders; ++u) f.sent.set(u, n, *sent++);
    f.offset = out.offset[frame], f.moving = std::clamp<int>(out.moving[frame], 0, f.orders);
    f.noise_var = out.noise_var[frame] / squared(amplitude), f.phase_var = out.phase_var[frame];
    if (assumed_ > 0) f.noise_var = assumed_ + kLeastNoise;
    f.reach = f.slots, fitted_ = true;
    model(f, f.slots);
  }

  // The noise, the phase noise and the slots' weights, from the expected squared error.
  void measure() {
    measure_error(f);
    Index first = 0;
    f.training_weight = 1;
    if (f.decided()) {
      const double ratio =
          mean(f.across, 0, f.pilots) / (mean(f.across, f.pilots, f.reach) + kLeastNoise);
      const double values = (2 * f.antennas - 1) * std::min(f.pilots, f.reach - f.pilots);
      if (ratio > 1.5 + kSigmas * std::sqrt(2 / values))
        first = f.pilots, f.training_weight = 1 / ratio;
    }
    const double spare = std::max(0.25, 1 - f.unknowns() / (f.reach * f.antennas));
    const double level = mean(f.across, first, f.reach);
    const double excess = mean(f.along, first, f.reach) - level;
    const bool turns = fitted_ && excess > kSigmas * level * std::sqrt(2.0 / (f.reach - first));
    const double noise = turns ? 2 * level : mean(f.energy, first, f.reach) / f.antennas;
    measured_ = std::max(0.0, noise) / spare + kLeastNoise;
    f.noise_var = assumed_ > 0 && fitted_ ? assumed_ + kLeastNoise : measured_;
    f.phase_var = turns ? excess / (mean(f.size, first, f.reach) + 1e-30) : 0;
    double undecided = kFirstWeight;
    if (fitted_ && f.reach < f.slots)
      undecided =
          f.noise_var / std::max(f.noise_var, mean(f.energy, f.reach, f.slots) / f.antennas);
    float* weight = f.weight[0];
    std::fill(weight, weight + f.pilots, f.training_weight);
    std::fill(weight + f.pilots, weight + f.reach, 1);
    std::fill(weight + f.reach, weight + f.slots, undecided);
  }

  // The LU's path at this offset, by `own`. Returns the energy that it explains.
  double match_carrier(const Small& own, double energy, double offset, Complex* path) const {
    const Complex step = std::polar(1.0, -2 * M_PI * offset);
    Complex back = 1 / energy;
    std::fill_n(path, f.antennas, 0);
    for (Index n = 0; n < f.pilots; ++n, back *= step)
      for (Index m = 0; m < f.antennas; ++m) path[m] += own[n][m] * back;
    double peak = 0;
    for (Index m = 0; m < f.antennas; ++m) peak += (path[m] * std::conj(path[m])).real() * energy;
    return peak;
  }

  // The peak of the LU's training on a grid, unless the belief is nearly as good.
  void find_carrier() {
    Small own(f.pilots, f.antennas);  // the LU's part of the training, with its symbols undone
    double energy = 0;
    for (Index n = 0; n < f.pilots; ++n) {
      const Complex sent = f.sent.get(0, n);
      energy += (sent * std::conj(sent)).real();
      for (Index m = 0; m < f.antennas; ++m)
        own[n][m] = (f.error.get(m, n) + f.ways.get(m, n) * sent) * std::conj(sent);
    }
    std::vector<Complex> path(f.antennas);
    const auto match = [&](double offset) {
      return match_carrier(own, energy, offset, path.data());
    };
    double least = 1.2 * match(f.offset) + kSigmas * f.noise_var, found = f.offset;
    const int steps = kMaxOffset * 4 * f.pilots;
    for (int i = -steps; i <= steps; ++i) {
      const double offset = i / (4.0 * f.pilots), peak = match(offset);
      if (peak > least) least = peak, found = offset;
    }
    if (found == f.offset) return;
    match(f.offset = found);
    for (Index m = 0; m < f.antennas; ++m) f.paths[m][0] = path[m];
    model(f, f.pilots);
  }

  void scale_paths(Index first, Index count, Complex gain) {
    for (Index m = 0; m < f.antennas; ++m)
      for (Index c = first; c < first + count; ++c) f.paths[m][c] *= gain;
  }

  // A Newton step that adds some c* to a sender's c, apart from its gain. Returns its energy.
  double step_image(Index u) {
    const SenderSums& sums = sums_.senders[u];
    if (std::abs(sums.square) >= kOneAxis * sums.plain) return 0;
    const double prior = f.noise_var / squared(u ? kTagImageSpread : kLuImageSpread),
                 plain = sums.plain + prior;
    const Complex image = f.images[u], overlap = sums.square / plain;
    const double curve = std::max(plain * (1 - std::norm(overlap)), prior);
    const Complex slope = sums.by_image - overlap * sums.by_gain;
    const Complex step = limited((slope - prior * (image - settings_.images[u])) / curve, kMaxStep);
    const Complex gain = 1.0 + step * std::conj(image);
    f.images[u] = limited((image + step) / gain, kMaxImage);
    scale_paths(u * f.width, u ? f.width : 1, gain * (1.0 - step * std::conj(overlap)));
    return std::norm(step) * curve;
  }

  // The same for the LU's carrier, as a turn about the middle of its energy.
  double step_offset() {
    const double half = f.noise_var / 2, curve = sums_.offset_curve, slope = sums_.offset_slope;
    f.offset_var = half / (curve + half / squared(kMaxOffset));
    const double gap = f.offset + slope * f.offset_var / half - settings_.offset;
    const bool agrees =
        squared(gap) < squared(kSigmas) * (f.offset_var + squared(settings_.offset_spread));
    const double prior = half / squared(agrees ? settings_.offset_spread : kMaxOffset);
    const double step = (slope - prior * (f.offset - settings_.offset)) / (curve + prior);
    f.offset += step;
    scale_paths(0, 1, std::polar(1.0, -2 * M_PI * step * sums_.middle));
    return squared(step) * curve;
  }

  // One M-step. Returns its size beside the error that the fit must keep.
  double maximise() {
    measure();
    discount_error(f);
    add_up(f, sums_);
    double size = step_paths(f, sums_);
    size += step_offset();
    for (Index u = 0; u < f.senders; ++u) size += step_image(u);
    fitted_ = true;
    model(f, f.decided() ? f.slots : f.pilots);
    return size / f.noise_var / f.unknowns();
  }

  void expect() {
    // The first decisions also suffer the error of a fit to the training alone.
    const double excess = f.decided() ? 0 : f.unknowns() / (f.pilots * f.antennas);
    f.reach = std::min(f.slots, kGrowth * f.reach);
    (f.fmt.crowd ? decide_crowd : decide)(f, f.noise_var * (1 + excess));
  }

  void store(const FieldOutputs& out, std::size_t frame, double amplitude) {
    measure();
    Complex* signal = out.signal + frame * f.slots * f.antennas;
    for (Index n = 0; n < f.slots; ++n)
      for (Index m = 0; m < f.antennas; ++m)
        *signal++ = (f.base.get(m, n) - f.error.get(m, n)) * amplitude;
    discount_error(f);
    for (Index u = 0; u < f.senders; ++u) {
      const TrainedPower level = trained_power(f, u);
      out.powers[frame * f.senders + u] = level.power * squared(amplitude);
      out.floors[frame * f.senders + u] = level.floor;
    }
    Complex* error = out.error + frame * f.slots * f.antennas;
    Complex* sent = out.sent + frame * f.slots * f.senders;
    float* llr = out.llr + frame * f.fmt.data_len * f.llr.rows();
    for (Index n = 0; n < f.slots; ++n) {
      for (Index m = 0; m < f.antennas; ++m) *error++ = f.error.get(m, n) * amplitude;
      for (Index u = 0; u < f.senders; ++u) *sent++ = f.sent.get(u, n);
      for (Index bit = 0; bit < f.llr.rows() && n >= f.pilots; ++bit) *llr++ = f.llr[bit][n];
    }
    Complex* paths = out.paths + frame * f.antennas * f.columns;
    for (Index i = 0; i < f.antennas * f.columns; ++i) paths[i] = f.paths[0][i] * amplitude;
    std::copy(f.images.begin(), f.images.end(), out.images + frame * f.senders);
    out.offset[frame] = f.offset, out.offset_var[frame] = f.offset_var;
    out.noise_var[frame] = measured_ * squared(amplitude), out.phase_var[frame] = f.phase_var;
    out.training_weight[frame] = f.training_weight, out.moving[frame] = f.moving;
  }

  const FieldSettings& settings_;
  Frame f;
  Sums sums_;
  bool fitted_ = false;                // whether the paths explain anything yet
  double measured_ = 0, assumed_ = 0;  // noise variances
};

bool is_constellation(const std::vector<Complex>& points) {
  const std::size_t size = points.size();
  return size >= 2 && size <= 16 && !(size & (size - 1));
}

}  // namespace
}  // namespace field

bool FieldFormat::consistent() const {
  return antennas >= 1 && senders >= 2 && training_len >= 1 && data_len >= 1 &&
         pilots.size() == std::size_t(training_len) * senders &&
         field::is_constellation(lu_points) && field::is_constellation(tag_points);
}

FieldDetector::FieldDetector(FieldFormat format) : format_(std::move(format)) {
  constexpr int kMostBits = 20;  // of a search: each combination takes a vector of memory
  const FieldFormat& fmt = format_;
  if (!fmt.consistent() || fmt.senders > field::kMostSenders ||
      (!fmt.crowd && fmt.first_bit(fmt.senders) > kMostBits)) {
    throw std::invalid_argument("the format's sizes are inconsistent or out of range");
  }
}

void FieldDetector::run(const FieldSettings& settings, const FieldInputs& in,
                        const FieldOutputs& out) const {
  share_jobs(in.frames, settings.threads, [&](Jobs& jobs) {
    field::Fit fit(format_, settings);
    for (std::size_t frame; jobs.take(frame);) fit.run(in, out, frame);
  });
}

}  // namespace ambc
