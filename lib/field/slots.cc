// The passes over a frame's slots that an M-step needs.
#include <cmath>

#include "field/frame.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "field/slots.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "field/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::field {
namespace HWY_NAMESPACE {

// Beyond this slot no sender's symbol is known, so their rows are neither read nor written.
HWY_INLINE Index Reached(const Frame& f) { return (f.reach + kLanes - 1) / kLanes * kLanes; }

void Carrier(Frame& f) {
  const Complex step = std::polar(1.0, 2 * M_PI * f.offset);
  Complex stride = 1, start = 1;
  for (Index n = 0; n < kLanes; ++n, stride *= step) f.carrier.set(0, n, stride);
  const C first = Get(f.carrier, 0, 0);
  for (Index n = 0; n < f.length; n += kLanes, start *= stride)
    Put(Times(first, All(start)), f.carrier, 0, n);
}

// to = (from or nothing) + factor term, over a row.
HWY_INLINE void AddScaled(const Row* from, Complex factor, Row term, Row to, Index length) {
  const C by = All(factor);
  const Row sum = from ? *from : to;
  for (Index n = 0; n < length; n += kLanes)
    to.Put(Plus(from ? sum.Get(n) : Nothing(), by, term.Get(n)), n);
}

HWY_INLINE void Multiply(Row a, Row b, Row to, Index length) {
  for (Index n = 0; n < length; n += kLanes) to.Put(Times(a.Get(n), b.Get(n)), n);
}

HWY_INLINE void Multiply(Row a, const float* b, Row to, Index length) {
  for (Index n = 0; n < length; n += kLanes) to.Put(Scaled(a.Get(n), hn::Load(d, b + n)), n);
}

// The terms that hold no symbol stay the same for a whole frame.
void FixTerms(Frame& f) {
  for (Index c = 0; c < f.antennas; ++c) {
    const Row x(f.lit, 1 + c);
    AddScaled(nullptr, 1, x, Row(f.terms, 1 + c), f.length);
    for (Index o = 0; o < f.orders; ++o)
      Multiply(x, f.shapes[o], Row(f.terms, f.fixed + o * f.antennas + c), f.length);
  }
}

void Model(Frame& f, Index length) {
  Carrier(f);
  for (Index n = 0; n < f.pilots; ++n) {
    for (Index u = 0; u < f.senders; ++u) {
      const Complex pilot = f.fmt.pilots[n * f.senders + u];
      f.sent.set(u, n, pilot + f.images[u] * std::conj(pilot));
    }
  }
  const Row carrier(f.carrier, 0), lu(f.lit, 0);
  if (f.decided()) {
    Multiply(Row(f.sent, 0), carrier, lu, f.length);
  } else {
    AddScaled(nullptr, 0, carrier, lu, f.length);
  }
  for (Index m = 0; m < f.antennas; ++m) {
    const Row rest(f.rest, m), base(f.base, m);
    for (Index c = 1; c < f.width; ++c)
      AddScaled(c > 1 ? &base : &rest, -f.paths[m][c], Row(f.terms, c), base, f.length);
    for (Index c = f.fixed; c < f.fixed + f.moving * f.antennas; ++c)
      AddScaled(&base, -f.paths[m][c], Row(f.terms, c), base, f.length);
    AddScaled(nullptr, f.paths[m][0], carrier, Row(f.ways, m), length);
    for (Index u = 1; u < f.senders; ++u) {
      const Row way(f.ways, u * f.antennas + m);
      for (Index c = 0; c < f.width; ++c)
        AddScaled(c ? &way : nullptr, f.paths[m][u * f.width + c], Row(f.lit, c), way, length);
    }
  }
}

// Adds to the error's power, and to that along the phase noise, what the symbols' doubt brings.
HWY_INLINE void AddDoubt(const Frame& f, Index n, V& energy, V& along) {
  C lean[kMostSenders];
  for (Index u = 0; u < f.senders; ++u) lean[u] = Inner(f, f.turn, 0, f.ways, u * f.antennas, n);
  for (Index u = 0; u < f.senders; ++u) {
    const C lean_u = lean[u];
    for (Index v = u; v < f.senders; ++v) {
      const C lean_v = lean[v];
      const C both = Inner(f, f.ways, u * f.antennas, f.ways, v * f.antennas, n);
      const C real{Get(f.doubt, f.pair(2 * u, 2 * v), n),
                   Get(f.doubt, f.pair(2 * u, 2 * v + 1), n)};
      const C imag{Get(f.doubt, f.pair(2 * u + 1, 2 * v), n),
                   Get(f.doubt, f.pair(2 * u + 1, 2 * v + 1), n)};
      const V times = All(u == v ? 1.0 : 2.0), zero = hn::Zero(d);
      const C mixed{hn::Add(real.re, imag.im), hn::Sub(real.im, imag.re)};
      const C leaning{PlusInner(zero, real, lean_v), PlusInner(zero, imag, lean_v)};
      energy = hn::MulAdd(times, PlusInner(zero, mixed, both), energy);
      along = hn::MulAdd(times, PlusInner(zero, lean_u, leaning), along);
    }
  }
}

void MeasureError(Frame& f) {
  const V sides = All(1.0 / (2 * f.antennas - 1));
  for (Index n = 0; n < f.length; n += kLanes) {
    const Index senders = n < f.reach ? f.senders : 0;
    V energy = hn::Zero(d), along = energy;
    for (Index m = 0; m < f.antennas; ++m) {
      C error = Get(f.base, m, n);
      for (Index u = 0; u < senders; ++u)
        error = Minus(error, Get(f.ways, u * f.antennas + m, n), Get(f.sent, u, n));
      Put(error, f.error, m, n);
      energy = PlusInner(energy, error, error);
      along = PlusInner(along, error, Get(f.turn, m, n));
    }
    along = hn::Mul(along, along);
    if (f.decided() && n + kLanes > f.pilots) AddDoubt(f, n, energy, along);
    Put(energy, f.energy, 0, n);
    Put(along, f.along, 0, n);
    Put(hn::Mul(hn::Max(hn::Sub(energy, along), hn::Zero(d)), sides), f.across, 0, n);
  }
}

double Mean(const Reals& row, Index first, Index stop) {
  V sums = hn::Zero(d);
  Index n = first;
  for (; n + kLanes <= stop; n += kLanes) sums = hn::Add(sums, hn::LoadU(d, row[0] + n));
  double sum = Total(sums);
  for (; n < stop; ++n) sum += row[0][n];
  return sum / (stop - first);
}

void DiscountError(Frame& f) {
  for (Index n = 0; n < f.reach && f.phase_var > 0; n += kLanes) {
    const V phase = hn::Mul(Share(f, n), Inner(f, f.error, 0, f.turn, 0, n).re);
    for (Index m = 0; m < f.antennas; ++m)
      Put(Minus(Get(f.error, m, n), Get(f.turn, m, n), phase), f.error, m, n);
  }
}

// sums[j] is that of a b[first + j]* up to the slot `stop`.
HWY_NOINLINE void Dots(const Signals& a, Index a_row, const Signals& b, Index first, Index count,
                       Index stop, Complex* sums) {
  SumProducts({a.re(a_row), a.step()}, {b.re(first), b.step()}, count, stop, sums);
}

HWY_INLINE V Doubt(const Frame& f, Index u, Index n) {
  return hn::Add(Get(f.doubt, f.pair(2 * u, 2 * u), n),
                 Get(f.doubt, f.pair(2 * u + 1, 2 * u + 1), n));
}

// Fills one sender's `pulls` with the weighted mean of the error times its conjugated symbol.
SenderSums Pull(Frame& f, Index u) {
  V plain = hn::Zero(d);
  C square = Nothing(), by_real = square, by_imag = square;
  for (Index n = 0; n < f.reach; n += kLanes) {
    const V weight = Get(f.weight, 0, n);
    const C sent = Get(f.sent, u, n);
    const Index unsure = f.decided() && n + kLanes > f.pilots ? f.senders : 0;
    C with[2][kMostSenders];  // the covariance of its two parts with each sender's symbol
    V phase[2] = {hn::Zero(d), hn::Zero(d)};
    for (Index v = 0; v < unsure; ++v) {
      for (Index a = 0; a < 2; ++a) {
        with[a][v] = {Get(f.doubt, f.pair(2 * u + a, 2 * v), n),
                      Get(f.doubt, f.pair(2 * u + a, 2 * v + 1), n)};
      }
      if (f.phase_var == 0) continue;
      const C lean = Scaled(Inner(f, f.turn, 0, f.ways, v * f.antennas, n), Share(f, n));
      for (Index a = 0; a < 2; ++a) phase[a] = PlusInner(phase[a], with[a][v], lean);
    }
    V energy = hn::Zero(d);
    for (Index m = 0; m < f.antennas; ++m) {
      const C error = Get(f.error, m, n), turn = Get(f.turn, m, n);
      C real = Plus(Scaled(error, sent.re), turn, phase[0]);
      C imag = Plus(Scaled(error, sent.im), turn, phase[1]);
      for (Index v = 0; v < unsure; ++v) {
        const C way = Get(f.ways, v * f.antennas + m, n);
        real = Minus(real, with[0][v], way), imag = Minus(imag, with[1][v], way);
      }
      real = Scaled(real, weight), imag = Scaled(imag, weight);
      Put(C{hn::Add(real.re, imag.im), hn::Sub(real.im, imag.re)}, f.pulls, u * f.antennas + m, n);
      const C way = Get(f.ways, u * f.antennas + m, n);
      energy = PlusInner(energy, way, way);
      by_real = PlusConj(by_real, real, way), by_imag = PlusConj(by_imag, imag, way);
    }
    energy = hn::Mul(energy, weight);
    plain = hn::MulAdd(energy, PlusInner(Doubt(f, u, n), sent, sent), plain);
    const V mixed = Get(f.doubt, f.pair(2 * u, 2 * u + 1), n);
    const C own{hn::Sub(Get(f.doubt, f.pair(2 * u, 2 * u), n),
                        Get(f.doubt, f.pair(2 * u + 1, 2 * u + 1), n)),
                hn::Add(mixed, mixed)};
    square = Plus(square, Plus(own, sent, sent), energy);
  }
  const Complex real = Total(by_real), imag = Complex(0, 1) * Total(by_imag);
  return {Total(plain), Total(square), real - imag, real + imag};
}

void AddUpOffset(const Frame& f, Sums& sums) {
  V energy = hn::Zero(d), first = energy, second = energy, pull = energy, turn = energy;
  for (Index n = 0; n < f.reach; n += kLanes) {
    const V time = hn::Sub(Get(f.time, 0, n), All(f.reach / 2.0));
    const C sent = Get(f.sent, 0, n);
    const V power = hn::Mul(Get(f.weight, 0, n), PlusInner(Doubt(f, 0, n), sent, sent));
    const V ahead = Inner(f, f.pulls, 0, f.ways, 0, n).im;
    energy = hn::Add(energy, power), first = hn::MulAdd(power, time, first);
    second = hn::MulAdd(hn::Mul(power, time), time, second);
    pull = hn::Add(pull, ahead), turn = hn::MulAdd(ahead, time, turn);
  }
  double gain = 0;
  for (Index m = 0; m < f.antennas; ++m) gain += std::norm(f.paths[m][0]);
  const double shift = Total(first) / (Total(energy) + 1e-30);
  sums.middle = f.reach / 2.0 + shift;
  sums.offset_curve = 4 * M_PI * M_PI * gain * std::max(0.0, Total(second) - shift * Total(first));
  sums.offset_slope = 2 * M_PI * (Total(turn) - shift * Total(pull));
  sums.gram[0][0] = Total(energy);
}

void FillTerms(Frame& f) {
  for (Index m = 0; m < f.antennas; ++m)
    Multiply(Row(f.error, m), f.weight[0], Row(f.pulls, f.senders * f.antennas + m), f.length);
  Multiply(Row(f.sent, 0), Row(f.carrier, 0), Row(f.terms, 0), f.reach);
  for (Index u = 1; u < f.senders; ++u)
    for (Index c = 0; c < f.width; ++c)
      Multiply(Row(f.sent, u), Row(f.lit, c), Row(f.terms, u * f.width + c), f.reach);
}

void AddUp(Frame& f, Sums& sums) {
  for (Index u = 0; u < f.senders; ++u) sums.senders[u] = Pull(f, u);
  FillTerms(f);
  const Index reached = Reached(f), motion = f.columns - f.fixed;
  for (Index m = 0; m < f.antennas; ++m) {
    const Index plain = f.senders * f.antennas + m;
    Complex* const slope = sums.slope[m];
    Dots(f.pulls, m, f.carrier, 0, 1, reached, slope);
    Dots(f.pulls, plain, f.terms, 1, f.antennas, f.length, slope + 1);
    for (Index u = 1; u < f.senders; ++u)
      Dots(f.pulls, u * f.antennas + m, f.lit, 0, f.width, reached, slope + u * f.width);
    Dots(f.pulls, plain, f.terms, f.fixed, motion, f.length, slope + f.fixed);
  }
  for (Index p = 0; p < f.columns; ++p) {
    const bool of_tag = f.width <= p && p < f.fixed;
    const Index stop = of_tag || !p ? reached : f.length, u = p / f.width, c = p % f.width;
    Multiply(Row(f.terms, p), f.weight[0], Row(f.weighted, 0), stop);
    const Index own = of_tag ? p - c : p + 1;  // where its tag's columns begin
    const auto with_terms = [&](Index first, Index end, Index slots) HWY_ATTR {
      Dots(f.weighted, 0, f.terms, first, std::min(end, own) - first, slots, sums.gram[p] + first);
    };
    with_terms(0, 1, reached), with_terms(1, f.width, stop);
    with_terms(f.width, f.fixed, reached), with_terms(f.fixed, f.columns, stop);
    for (Index n = 0; n < stop && own <= p; n += kLanes) {
      const C sent = Get(f.sent, u, n);
      const V power = hn::Mul(Get(f.weight, 0, n), PlusInner(Doubt(f, u, n), sent, sent));
      Put(Scaled(Get(f.lit, c, n), power), f.weighted, 0, n);
    }
    Dots(f.weighted, 0, f.lit, 0, p + 1 - own, stop, sums.gram[p] + own);
    for (Index q = 0; q < p; ++q) sums.gram[q][p] = std::conj(sums.gram[p][q]);
    sums.gram[p][p].imag(0);
  }
  AddUpOffset(f, sums);
}

TrainedPower Power(const Frame& f, Index u) {
  TrainedPower level;
  for (Index c = u ? 1 : 0; c < (u ? f.width : 1); ++c) {
    for (Index m = 0; m < f.antennas; ++m) {
      V energy = hn::Zero(d);
      C sum = Nothing();
      for (Index n = 0; n < f.pilots; n += kLanes) {
        const V known = hn::IfThenElseZero(hn::Lt(Get(f.time, 0, n), All(f.pilots)), All(1.0));
        const C lit = u ? Get(f.lit, c, n) : Get(f.carrier, 0, n);
        const C term = Scaled(Times(Get(f.sent, u, n), lit), known);
        energy = PlusInner(energy, term, term);
        sum = PlusConj(sum, Get(f.error, m, n), term);
      }
      const double inverse = 1 / (Total(energy) + 1e-30);
      level.power += std::norm(f.paths[m][u * f.width + c] + Total(sum) * inverse) / f.antennas;
      level.floor += inverse / f.antennas;
    }
  }
  return level;
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::field
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::field {

HWY_EXPORT(FixTerms);
HWY_EXPORT(Model);
HWY_EXPORT(MeasureError);
HWY_EXPORT(Mean);
HWY_EXPORT(DiscountError);
HWY_EXPORT(AddUp);
HWY_EXPORT(Power);

void fix_terms(Frame& f) { HWY_DYNAMIC_DISPATCH(FixTerms)(f); }
void model(Frame& f, Index slots) { HWY_DYNAMIC_DISPATCH(Model)(f, slots); }
void measure_error(Frame& f) { HWY_DYNAMIC_DISPATCH(MeasureError)(f); }
double mean(const Reals& row, Index first, Index stop) {
  return HWY_DYNAMIC_DISPATCH(Mean)(row, first, stop);
}
void discount_error(Frame& f) { HWY_DYNAMIC_DISPATCH(DiscountError)(f); }
void add_up(Frame& f, Sums& sums) { HWY_DYNAMIC_DISPATCH(AddUp)(f, sums); }
TrainedPower trained_power(const Frame& f, Index sender) {
  return HWY_DYNAMIC_DISPATCH(Power)(f, sender);
}

}  // namespace ambc::field
#endif
