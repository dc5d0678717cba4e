#include "paper/frame.h"

#include <cmath>
#include <utility>

#include "common/linalg.h"
#include "paper/slot_rows.h"

namespace ambc {
namespace {

// Relative errors of tx's training: rounding to single precision, and the most that is believed.
constexpr double kRounding = 1e-7;
constexpr double kWrongTraining = 0.3;
// Noise below this share of the received power is treated as that much, to keep floats in range.
constexpr double kLeastNoise = 1e-18;
// The degrees of freedom of a noise variance that no spare slots measure. One that is taken from
// the data's decisions is good to about a fifth.
constexpr double kRoughNoiseDof = 100;
// Data slots that are fetched while the training is fitted. The processor follows on by itself.
constexpr Index kPrefetched = 256;

template <typename T>
T* advanced(T* pointer, std::size_t count) {
  return pointer ? pointer + count : nullptr;
}

template <typename T>
void zero(T* pointer, std::size_t count) {
  if (pointer) std::fill_n(pointer, count, T{});
}

// Has values fetched from memory while other work goes on.
template <typename Real>
void prefetch(const Real* values, Index count) {
  constexpr Index kLine = 64 / sizeof(Real);
  for (Index i = 0; i < count; i += kLine) __builtin_prefetch(values + i, 0, 2);
}

}  // namespace

FrameSolver::FrameSolver(const Plan& plan, const Settings& settings)
    : plan_(plan),
      layout_(plan.layout),
      settings_(settings),
      estimator_(settings.method->make(layout_, settings)),
      fit_(layout_),
      received_(layout_.training_len, layout_.width),
      sent_(layout_.training_len, layout_.width),
      residual_(layout_.training_len, layout_.width),
      run_sums_(plan.training.make_scratch(layout_)),
      scatter_(layout_.width, layout_.width),
      sent_run_(kChunk, layout_.width) {}

bool FrameSolver::serves(const Settings& other) const {
  return settings_.method == other.method && settings_.iterations == other.iterations &&
         settings_.tolerance == other.tolerance;
}

template <typename Real>
Fault FrameSolver::run(const Inputs<Real>& all_in, const Outputs& all_out, std::size_t frame) {
  const std::size_t antennas = layout_.antennas, entries = antennas * layout_.columns;
  const std::size_t values = (layout_.training_len + layout_.data_len) * antennas;
  const std::size_t labels = layout_.data_len * (1 + layout_.tags), images = 2 * antennas + 1;
  const std::size_t bits = layout_.data_len * (layout_.lu_bits + layout_.tags * layout_.tag_bits);
  const std::size_t senders = 1 + layout_.tags;
  const Inputs<Real> in{all_in.frames - frame,
                        all_in.rx + frame * values,
                        all_in.tx + frame * values,
                        advanced(all_in.noise_var, frame),
                        advanced(all_in.lu_offset, frame),
                        advanced(all_in.lu_image, frame),
                        advanced(all_in.theta, frame * entries),
                        advanced(all_in.rx_image, frame * antennas)};
  const Outputs out{all_out.theta + frame * entries,
                    all_out.noise_var + frame,
                    all_out.tx_scale + frame,
                    all_out.labels + frame * labels,
                    all_out.fault + frame,
                    all_out.iterations + frame,
                    all_out.powers + frame * senders,
                    advanced(all_out.images, frame * images),
                    advanced(all_out.fallback, frame),
                    advanced(all_out.llr, frame * bits)};
  *out.fault = solve_frame(in, out);
  if (*out.fault == Fault::kNone) return Fault::kNone;
  zero(out.theta, entries), zero(out.labels, labels), zero(out.images, images), zero(out.llr, bits);
  zero(out.noise_var, 1), zero(out.tx_scale, 1), zero(out.iterations, 1), zero(out.fallback, 1);
  zero(out.powers, senders);
  return *out.fault;
}

template <typename Real>
Fault FrameSolver::solve_frame(const Inputs<Real>& in, const Outputs& out) {
  const Index slots = layout_.training_len, width = layout_.width;
  const Real *rx = reinterpret_cast<const Real*>(in.rx), *tx = reinterpret_cast<const Real*>(in.tx);
  const Carrier carrier{in.lu_offset ? *in.lu_offset : 0, in.lu_image ? *in.lu_image : 0};
  widen(rx, slots, width, 1, received_);
  const double energy = dot(received_, received_, slots);
  const double power = energy / (slots * layout_.antennas);
  if (!std::isfinite(power)) return Fault::kNotFinite;
  if (power == 0) return Fault::kSilent;
  if (const Fault fault = choose_training(tx, carrier); fault != Fault::kNone) return fault;

  const Index spare = slots - layout_.columns;
  for (const Real* signal : {rx, tx})
    prefetch(signal + slots * width, std::min(layout_.data_len, kPrefetched) * width);
  fit_training();
  const PowerMeter& meter = fit_.training->meter;
  meter.measure(fit_.theta, out.powers);
  const double measured_noise = spare ? training_residual(energy) / (spare * layout_.antennas) : 0;
  double noise_var = in.noise_var ? *in.noise_var : measured_noise;
  if (in.theta) layout_.from_complex(in.theta, tx_scale_, fit_.theta);
  const auto load = [&] {
    split_leak(std::sqrt(std::max(noise_var, kLeastNoise * power)));
    if (!(squared_norm(fit_.theta, layout_.columns) < kMostEnergy)) return false;
    fit_.data.set_theta(fit_.theta, in.rx_image);
    return load_data(rx + slots * width, tx + slots * width, carrier);
  };
  fit_.unit = 1;
  fit_.leak.clear();
  if (!load()) return Fault::kNotFinite;
  if (!in.noise_var && !spare) {
    // LS fits this training exactly, and its error then doubles the data's residual.
    const double residual = std::max(0.0, fit_.data.decide(nullptr)) * fit_.unit * fit_.unit;
    noise_var = residual / (layout_.antennas * (in.theta ? 1 : 2));
    if (!load()) return Fault::kNotFinite;
  }

  for (const Real* signal : {rx, tx}) {  // the next frame's training
    if (in.frames > 1) prefetch(signal + (slots + layout_.data_len) * width, slots * width);
  }
  *out.iterations = 0;
  if (!in.theta && !estimator_->refine(fit_, out)) return Fault::kNotFinite;
  if (!std::isfinite(fit_.data.decide(out.llr))) return Fault::kNotFinite;
  fit_.data.write_labels(out.labels);

  add_scaled(1, fit_.leak[0], width * fit_.leak.stride(), fit_.theta[0]);
  layout_.to_complex(fit_.theta, fit_.unit, fit_.unit / tx_scale_, out.theta);
  *out.noise_var = noise_var;
  *out.tx_scale = tx_scale_;
  meter.correct(std::max(spare ? measured_noise : noise_var, kLeastNoise * power),
                spare ? spare * width : kRoughNoiseDof, noise_colour(scatter_, spare), out.powers);
  return Fault::kNone;
}

// The last frame's choice serves if all is the same to the last bit, so that a frame's result does
// not depend on the frames before it.
template <typename Real>
Fault FrameSolver::choose_training(const Real* tx, Carrier carrier) {
  const auto *const first = reinterpret_cast<const unsigned char*>(tx), *const last =
                                                                            first +
                                                                            layout_.training_len *
                                                                                layout_.width *
                                                                                sizeof(Real);
  if (last_carrier_ && last_carrier_->offset == carrier.offset &&
      last_carrier_->image == carrier.image &&
      std::equal(first, last, last_tx_.data(), last_tx_.data() + last_tx_.size())) {
    return Fault::kNone;
  }
  last_carrier_.reset();
  widen(tx, layout_.training_len, layout_.width, 1, sent_);
  const Fault fault = find_training(carrier);
  if (fault == Fault::kNone) last_carrier_ = carrier, last_tx_.assign(first, last);
  return fault;
}

// The plan's factorisation serves if tx is the training times a real scale and the LU is ideal.
Fault FrameSolver::find_training(Carrier carrier) {
  const Index slots = layout_.training_len;
  const double energy = dot(sent_, sent_, slots);
  if (!std::isfinite(energy)) return Fault::kNotFinite;
  if (energy == 0) return Fault::kSilent;
  tx_scale_ = std::sqrt(energy / plan_.ap_energy);
  scale_by(1 / tx_scale_, sent_);
  residual_.assign(sent_);
  add_scaled(-1, plan_.ap_pilots[0], slots * sent_.stride(), residual_[0]);
  const bool exact = squared_norm(residual_, slots) < kRounding * kRounding * plan_.ap_energy;
  if (exact && carrier.ideal()) {
    fit_.training_version += std::exchange(fit_.training, &plan_.training) != &plan_.training;
    return Fault::kNone;
  }

  for (Index m = 0; !exact && m < layout_.antennas; ++m) {  // each antenna may have its own gain
    Complex match = 0;
    double sent = 0, pilot = 0;
    for (Index n = 0; n < slots; ++n) {
      const Complex value(sent_[n][2 * m], sent_[n][2 * m + 1]);
      const Complex expected = plan_.format.ap_pilots[n * layout_.antennas + m];
      match += value * std::conj(expected), sent += std::norm(value), pilot += std::norm(expected);
    }
    if (!(std::norm(match) > (1 - kWrongTraining * kWrongTraining) * sent * pilot))
      return Fault::kWrongTraining;
  }
  if (!own_training_) own_training_.emplace(layout_, plan_.format);
  fit_.training = &*own_training_;
  Training& own = *own_training_;
  ++fit_.training_version;
  if (!own.build(layout_, plan_.format, sent_, carrier)) return Fault::kWrongTraining;
  own.meter.calibrate(own.gram, own.factor, carrier.image, plan_.training.meter);
  return Fault::kNone;
}

void FrameSolver::fit_training() {
  fit_.training->correlate(layout_, received_, run_sums_, fit_.cross);
  solve(fit_.training->factor, fit_.cross, fit_.theta);
}

double FrameSolver::training_residual(double energy) {
  // The quick way subtracts two nearly equal numbers, so it serves only down to this level.
  const double quick = energy - dot(fit_.cross, fit_.theta, layout_.columns);
  const auto add_products = [&](double sign, const Matrix& a, const Matrix& b) {
    multiply_add(sign, transposed(a), layout_.width, a.rows(), b[0], scatter_[0], b.stride());
  };
  scatter_.clear();
  if (quick > 1e-11 * energy) {
    add_products(1, received_, received_);
    add_products(-1, fit_.cross, fit_.theta);
    return quick;
  }
  residual_.assign(received_);
  multiply_add(-1, from_row(fit_.training->phi), layout_.training_len, layout_.columns,
               fit_.theta[0], residual_[0], fit_.theta.stride());
  add_products(1, residual_, residual_);
  return dot(residual_, residual_, layout_.training_len);
}

// Moves what theta holds of Q into the leak, and changes the unit of both.
void FrameSolver::split_leak(double new_unit) {
  const Index values = layout_.width * fit_.leak.stride();
  add_scaled(1, fit_.theta[0], values, fit_.leak[0]);
  std::fill_n(fit_.theta[0], values, 0);
  scale_by(fit_.unit / new_unit, fit_.leak);
  scale_by(fit_.unit / new_unit, fit_.theta);
  fit_.unit = new_unit;
}

template <typename Real>
bool FrameSolver::load_data(const Real* rx, const Real* tx, Carrier carrier) {
  Table<float>& rows = fit_.data.reset(carrier);
  const Index width = layout_.width;
  for (Index first = 0; first < layout_.data_len; first += kChunk) {
    const Index count = std::min(kChunk, layout_.data_len - first);
    widen(tx + first * width, count, width, 1 / tx_scale_, sent_run_);
    const double energy =
        make_rows(rx + first * width, 1 / fit_.unit, sent_run_, fit_.leak, count, rows[first]);
    if (!(energy < kMostEnergy)) return false;
  }
  return true;
}

template Fault FrameSolver::run(const Inputs<float>&, const Outputs&, std::size_t);
template Fault FrameSolver::run(const Inputs<double>&, const Outputs&, std::size_t);

}  // namespace ambc
