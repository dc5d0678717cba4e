#include "receiver/fit/narrowband.h"

#include <numeric>
#include <utility>

namespace ambc::receiver {
namespace {

// Lags on each side. The spectrum has twice as many bins.
constexpr Index kReach = 32, kBins = 2 * kReach;
// A first look takes a few stretches of so many samples, and fewer still of the AP's own. It would
// miss most of a chirp's band, so whatever it finds is then measured on all.
constexpr Index kStretch = 256, kFirstLook = 16, kFirstSent = 6, kSent = 24;
// A bin is taken if it has this many times the residual's median in the AP's band.
constexpr double kStandsOut = 6;
// The most of the AP's power that may lie in those bins.
constexpr double kWidest = 0.5;

double taper(Index lag) { return std::pow(std::cos(kPi * lag / (2 * kReach + 2)), 2); }

Complex wave(Index bin, Index lag) {
  static const Values kWaves = [] {
    Values waves;
    for (Index k = 0; k < kBins; ++k) waves.push_back(std::polar(1.0, 2 * kPi * k / kBins));
    return waves;
  }();
  return kWaves[(bin * lag % kBins + kBins) % kBins];
}

// [lag][i, j]: the sums of signal[i] later by the lag, times signal[j]*. On only a `few` stretches,
// they are those of each row with itself.
Small correlations(Rows signal, Index n, Index few, int threads) {
  Small sums(kReach + 1, signal.count * signal.count);
  const Index step = kStretch * (few ? std::max<Index>(1, n / (kStretch * few)) : 1);
  share_evenly(kReach + 1, threads, [&](Index first, Index count) {
    Complex some[kMostAntennas];
    for (Index at = 0; at + kStretch <= n; at += step) {
      for (Index lag = first; lag < first + count; ++lag) {
        for (Index i = 0; i < signal.count; ++i) {
          const Index low = few ? i : 0, rows = few ? 1 : signal.count;
          inner_products(signal[i].from(at + lag), signal.some(low, rows).from(at), some, kStretch);
          for (Index j = 0; j < rows; ++j) sums[lag][i * signal.count + low + j] += some[j];
        }
      }
    }
  });
  return sums;
}

// Over all rows (R. B. Blackman and J. W. Tukey, 1958).
std::vector<double> spectrum(const Small& sums, Index rows) {
  std::vector<double> powers(kBins);
  for (Index lag = 0; lag <= kReach; ++lag) {
    Complex trace = 0;
    for (Index i = 0; i < rows; ++i) trace += (lag ? 2 : 1) * taper(lag) * sums[lag][i * rows + i];
    for (Index bin = 0; bin < kBins; ++bin) powers[bin] += (trace * wave(-bin, lag)).real();
  }
  return powers;
}

double weighted_median(const std::vector<double>& values, const std::vector<double>& weights) {
  std::vector<Index> order(values.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](Index a, Index b) { return values[a] < values[b]; });
  double rest = std::accumulate(weights.begin(), weights.end(), 0.0) / 2;
  for (Index place : order)
    if ((rest -= weights[place]) < 0) return values[place];
  return HUGE_VAL;
}

}  // namespace

Narrowband::Narrowband(Scene& scene) : scene_(scene), rows_(2, scene.model.samples + kBins) {}

void Narrowband::measure(Index count) {
  if (taps_.empty()) measure(count, /*roughly=*/true);
  if (!taps_.empty()) measure(count, /*roughly=*/false);
}

void Narrowband::measure(Index count, bool roughly) {
  const Index antennas = scene_.model.antennas, n = count - kReach;
  const int threads = scene_.stretches.threads;
  const Small sums = correlations(scene_.residual(), n, roughly * kFirstLook, threads);
  const std::vector<double> left = spectrum(sums, antennas);
  const std::vector<double> sent = spectrum(
      correlations(scene_.illumination(), n, roughly ? kFirstSent : kSent, threads), antennas);
  const double least = kStandsOut * weighted_median(left, sent);
  double covered = 0;
  Values taps(2 * kReach + 1);
  for (Index bin = 0; bin < kBins; ++bin) {
    // The taper blurs the band's edges, so a bin more is taken on each side.
    if (std::max({left[(bin + 1) % kBins], left[bin], left[(bin + kBins - 1) % kBins]}) <= least)
      continue;
    covered += sent[bin];
    for (Index lag = -kReach; lag <= kReach; ++lag)
      taps[kReach + lag] += taper(lag) * wave(bin, lag) / double(kBins);
  }
  taps_.clear();
  if (!(covered > 0 && covered < kWidest * std::accumulate(sent.begin(), sent.end(), 0.0))) return;
  taps_.assign(taps.begin(), taps.end());
  if (roughly) return;

  Small within(antennas, antennas);
  for (Index lag = 0; lag <= kReach; ++lag) {
    for (Index i = 0; i < antennas; ++i) {
      for (Index j = 0; j < antennas; ++j) {
        const Complex part =
            (lag ? 1 : 0.5) * taps[kReach - lag] * sums[lag][i * antennas + j] / least;
        within[i][j] += part, within[j][i] += std::conj(part);
      }
    }
  }
  Values direction(antennas);
  strongest_direction(within, direction);
  direction_.assign(direction.begin(), direction.end());
}

void Narrowband::add(float gain) {
  const Rows residual = scene_.residual();
  scene_.stretches.each(scene_.model.samples, [&](const Stretch& own) {
    for (Index i = 0; i < residual.count; ++i) {
      const Sample by = gain * direction_[i];
      combine(residual[i].from(own.at), &by, rows_.some(1, 1).from(own.at), true, own.n);
    }
  });
  scene_.residual_changed();
}

void Narrowband::put_back() {
  if (std::exchange(is_out_, false)) add(1);
}

void Narrowband::renew() {
  put_back();
  if (taps_.empty()) return;
  const Index n = scene_.model.samples;
  Sample gains[kMostAntennas];
  for (std::size_t i = 0; i < direction_.size(); ++i) gains[i] = std::conj(direction_[i]);
  scene_.sweep([&](const Stretch& own) {
    combine(rows_[0].from(kReach + own.at), gains, scene_.swept_residual().from(own.at), false,
            own.n);
  });
  scene_.stretches.each(n, [&](const Stretch& own) {
    for (Index tap = 0; tap <= kBins; ++tap)
      combine(rows_[1].from(own.at), &taps_[tap], rows_.some(0, 1).from(own.at + kBins - tap),
              tap > 0, own.n);
  });
  add(-1), is_out_ = true;
}

double Narrowband::power() const {
  const Index n = scene_.model.samples;
  return is_out_ ? inner_product(rows_[1], rows_[1], n).real() / (n * scene_.model.antennas) : 0;
}

}  // namespace ambc::receiver
