#include "receiver/waveform.h"

#include <array>
#include <limits>

#ifndef AMBC_RECEIVER_BLUR
#define AMBC_RECEIVER_BLUR
namespace ambc::receiver {
namespace {

constexpr Index kReach = 4;       // samples on each side of an edge that the filters blur
constexpr Index kFractions = 64;  // of a sample, to which an edge is placed
constexpr double kBandwidth = 0.8;
constexpr float kLeastVariance = 1e-4;  // of one symbol, for any to count in a fit

// For the samples around an edge: the filtered step, and the filter itself.
struct Blur {
  std::array<float, 2 * kReach> step, impulse;
  float energy;
};

// Entry f is for an edge that lies f / kFractions before the middle of the sample at kReach.
const std::array<Blur, kFractions + 1> kBlurs = [] {
  constexpr Index kPoints = 2 * kReach * kFractions;
  std::vector<double> impulse(kPoints + 1), step(kPoints + 1);
  for (Index i = 1; i <= kPoints; ++i) {
    const double time = double(i) / kFractions - kReach, angle = kPi * kBandwidth * time;
    impulse[i] = (angle ? std::sin(angle) / angle : 1) * std::cos(kPi * time / (2 * kReach));
    step[i] = step[i - 1] + (impulse[i - 1] + impulse[i]) / 2;
  }
  std::array<Blur, kFractions + 1> blurs{};
  for (Index f = 0; f <= kFractions; ++f) {
    for (Index j = 0; j < 2 * kReach; ++j) {
      blurs[f].step[j] = step[j * kFractions + f] / step.back();
      blurs[f].impulse[j] = impulse[j * kFractions + f] / step.back() * kFractions;
      blurs[f].energy += blurs[f].impulse[j] * blurs[f].impulse[j];
    }
  }
  return blurs;
}();

}  // namespace
}  // namespace ambc::receiver
#endif

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/waveform.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<float, 2 * kReach> e;
constexpr Index kEdgeLanes = hn::MaxLanes(e);

struct Edge {
  Index sample;  // the first whose middle lies behind it
  const Blur* blur;
};

HWY_INLINE Edge EdgeAt(double start, double period, Index symbol) {
  const double time = start + symbol * period - 0.5, after = std::ceil(time);
  return {static_cast<Index>(after), &kBlurs[static_cast<int>((after - time) * kFractions + 0.5)]};
}

// Whole vectors, so it may write beyond `count`.
HWY_INLINE void Fill(float* row, Index count, float value) {
  for (Index k = 0; k < count; k += kEdgeLanes) hn::StoreU(hn::Set(e, value), e, row + k);
}

// Adds a step to the samples around an edge. They need not be read if they all hold `before`.
HWY_INLINE void AddStep(float* row, const Blur& blur, float before, float after, bool is_level) {
  for (Index j = 0; j < 2 * kReach; j += kEdgeLanes) {
    const auto old = is_level ? hn::Set(e, before) : hn::LoadU(e, row + j);
    hn::StoreU(hn::MulAdd(hn::Set(e, after - before), hn::LoadU(e, blur.step.data() + j), old), e,
               row + j);
  }
}

// Each symbol adds its edge, and writes its value over the longest run that it can have.
void Shape(Sender& sender, Index samples, Index at, Index limit) {
  const Index end = std::min(samples, limit);
  const auto [first, stop] = symbols_within(sender, end, at);
  const Row wave = sender.waveform(), sent = sender.sums.spare();
  const double start = sender.start, period = sender.period;
  const Index run = (Index(period) + kEdgeLanes) / kEdgeLanes * kEdgeLanes;
  const auto within = [&](Index sample) { return std::clamp(sample, at, end); };
  wave.from(at).clear(within(EdgeAt(start, period, first).sample + kReach) - at);
  Sample before = 0;
  Index level = std::numeric_limits<Index>::min();  // from this sample on, the last edge is over
  for (Index n = first; n <= stop; ++n) {
    const Edge edge = EdgeAt(start, period, n);
    const Index low = edge.sample - kReach, high = edge.sample + kReach;
    const Sample mean = n < stop ? sent.get(n) : 0;
    const auto write = [&](float* row, float old, float value) HWY_ATTR {
      if (HWY_LIKELY(at <= low && high + run <= end))
        return AddStep(row + low, *edge.blur, old, value, low >= level),
               Fill(row + high, run, value);
      float around[2 * kReach] = {};
      for (Index k = within(low); k < within(high); ++k) around[k - low] = row[k];
      AddStep(around, *edge.blur, old, value, false);
      for (Index k = within(low); k < within(high); ++k) row[k] = around[k - low];
      std::fill(row + within(high), row + within(high + run), value);
    };
    write(wave.re, before.real(), mean.real()), write(wave.im, before.imag(), mean.imag());
    before = mean, level = high;
  }
  wave.from(within(level)).clear(limit - within(level));
}

void ShapeVariance(Sender& sender, Index samples) {
  const auto [first, stop] = symbols_within(sender, samples);
  const auto edge = [&](Index n) HWY_ATTR {
    return std::clamp<Index>(EdgeAt(sender.start, sender.period, n).sample, 0, samples);
  };
  float* const variance = sender.variance();
  Index from = edge(first);
  std::fill_n(variance, from, 0.0f);
  for (Index n = first, to; n < stop; ++n, from = to)
    to = edge(n + 1), Fill(variance + from, to - from, sender.variances[n]);
  std::fill(variance + from, variance + blocks(samples), 0.0f);
}

void EdgeSlopes(Sender& sender, Row matched, const float* energy, Index at, Index end) {
  const auto [first, stop] = symbols_within(sender, end, at);
  float *const slope = sender.sums.edge_slope.data(), *const curve = sender.sums.edge_curve.data();
  Sample before = 0;
  for (Index n = first; n <= stop; ++n) {
    const Edge edge = EdgeAt(sender.start, sender.period, n);
    const Sample mean = n < stop ? sender.sent(n) : 0, change = mean - before;
    before = mean;
    if (edge.sample < at + kReach || edge.sample > end - kReach) continue;
    auto sum = hn::Zero(e);
    for (Index j = 0, k = edge.sample - kReach; j < 2 * kReach; j += kEdgeLanes, k += kEdgeLanes) {
      const auto re = hn::Mul(hn::Set(e, change.real()), hn::LoadU(e, matched.re + k));
      const auto along = hn::MulAdd(hn::Set(e, change.imag()), hn::LoadU(e, matched.im + k), re);
      sum = hn::NegMulAdd(along, hn::LoadU(e, edge.blur->impulse.data() + j), sum);
    }
    const float power = (energy[edge.sample - 1] + energy[edge.sample]) / 2;
    slope[n] = hn::GetLane(hn::SumOfLanes(e, sum));
    curve[n] = std::norm(change) * edge.blur->energy * power;
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(Shape);
HWY_EXPORT(ShapeVariance);
HWY_EXPORT(EdgeSlopes);

std::pair<Index, Index> symbols_within(const Sender& sender, Index stop, Index at) {
  const auto symbol = [&](double time) {
    return Index(std::clamp<double>((time - sender.start) / sender.period, 0, sender.symbols));
  };
  return {symbol(at - kReach - 1), symbol(stop + kReach + 1 + sender.period)};
}

void prepare_symbols(Sender& sender, Index sps, Index samples, bool variance) {
  const auto [first, stop] = symbols_within(sender, samples);
  const float* const variances = sender.variances.data();
  sender.has_variance = variance && std::any_of(variances + first, variances + stop,
                                                [](float each) { return each > kLeastVariance; });
  if (sps > 1)
    mirror(sender.sums.spare(), sender.means(), 1, Sample(sender.image), blocks(sender.symbols));
}

void shape(Sender& sender, Index sps, Index samples, Index at, Index n) {
  if (sps == 1) {
    mirror(sender.waveform(), sender.means(), 1, Sample(sender.image), n);
    if (sender.has_variance) std::copy_n(sender.variances.data(), n, sender.variance());
    return;
  }
  HWY_DYNAMIC_DISPATCH(Shape)(sender, samples, at, at + n);
  if (sender.has_variance) HWY_DYNAMIC_DISPATCH(ShapeVariance)(sender, samples);
  add_pulse(sender, sps, samples);
}

void edge_slopes(Sender& sender, Row matched, const float* energy, Index at, Index stop) {
  HWY_DYNAMIC_DISPATCH(EdgeSlopes)(sender, matched, energy, at, stop);
}

}  // namespace ambc::receiver
#endif
