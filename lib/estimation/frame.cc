#include "estimation/frame.h"

#include <cmath>

#include "common/linalg.h"

namespace ambc {
namespace {

// Relative errors of tx's training: rounding to single precision, and the most that is believed.
constexpr double kRounding = 1e-7;
constexpr double kWrongTraining = 0.3;
// Noise below this share of the received power is treated as that much, to keep floats in range.
constexpr double kLeastNoise = 1e-18;
// In units of the noise. Squares of larger values could overflow single precision.
constexpr double kMostEnergy = 1e30;

// How readily work is reused from one iteration to the next.
struct Thrift {
  double caution;  // see DataSlots::moved
  double stale;    // how far theta may move, beside its own error, before G is factorised again
};
// A tolerance of 0 asks for the plain algorithm's result, frame by frame. Any other accepts a small
// loss in the mean.
constexpr Thrift kFaithful{4, 0.05}, kThrifty{1.5, 1};

template <typename T>
T* advanced(T* pointer, std::size_t count) {
  return pointer ? pointer + count : nullptr;
}

template <typename T>
void zero(T* pointer, std::size_t count) {
  if (pointer) std::fill_n(pointer, count, T{});
}

void scale_by(double factor, Matrix& x) {
  for (Index i = 0; i < x.rows() * x.stride(); ++i) x[0][i] *= factor;
}

// Multiplies theta's columns for the AP's signals.
void scale_ap(const Layout& layout, double factor, Matrix& theta) {
  for (Index i = 0; i < layout.lu_row(0) * theta.stride(); ++i) theta[0][i] *= factor;
}

}  // namespace

FrameSolver::FrameSolver(const Plan& plan, const Settings& settings)
    : plan_(plan),
      layout_(plan.layout),
      settings_(settings),
      data_(layout_),
      sweep_(layout_.sweep_order, layout_.width),
      received_(layout_.training_len, layout_.width),
      sent_(layout_.training_len, layout_.width),
      residual_(layout_.training_len, layout_.width),
      received_run_(kChunk, layout_.width),
      sent_run_(kChunk, layout_.width),
      leak_(layout_.width, layout_.width),
      theta_(layout_.columns, layout_.width),
      before_(layout_.columns, layout_.width),
      known_(layout_),
      total_(layout_) {
  if (settings.method == Method::kStructured) structure_.emplace(layout_);
}

template <typename Real>
Fault FrameSolver::run(const Inputs<Real>& all_in, const Outputs& all_out, std::size_t frame) {
  const std::size_t antennas = layout_.antennas, entries = antennas * layout_.columns;
  const std::size_t values = (layout_.training_len + layout_.data_len) * antennas;
  const std::size_t labels = layout_.data_len * (1 + layout_.tags), images = 2 * antennas + 1;
  const std::size_t bits = layout_.data_len * (layout_.lu_bits + layout_.tags * layout_.tag_bits);
  const Inputs<Real> in{1,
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
                    advanced(all_out.images, frame * images),
                    advanced(all_out.fallback, frame),
                    advanced(all_out.llr, frame * bits)};
  *out.fault = solve_frame(in, out);
  if (*out.fault == Fault::kNone) return Fault::kNone;
  zero(out.theta, entries), zero(out.labels, labels), zero(out.images, images), zero(out.llr, bits);
  zero(out.noise_var, 1), zero(out.tx_scale, 1), zero(out.iterations, 1), zero(out.fallback, 1);
  return *out.fault;
}

template <typename Real>
Fault FrameSolver::solve_frame(const Inputs<Real>& in, const Outputs& out) {
  const Index slots = layout_.training_len, width = layout_.width;
  const Real *rx = reinterpret_cast<const Real*>(in.rx), *tx = reinterpret_cast<const Real*>(in.tx);
  const Carrier carrier{in.lu_offset ? *in.lu_offset : 0, in.lu_image ? *in.lu_image : 0};
  widen(rx, slots, width, 1, received_);
  widen(tx, slots, width, 1, sent_);
  const double energy = dot(received_, received_, slots);
  const double power = energy / (slots * layout_.antennas);
  if (!std::isfinite(power)) return Fault::kNotFinite;
  if (power == 0) return Fault::kSilent;
  if (const Fault fault = choose_training(carrier); fault != Fault::kNone) return fault;

  const Index spare = slots - layout_.columns;
  double noise_var = in.noise_var ? *in.noise_var : 0;
  if (!in.noise_var || !in.theta) fit_training();
  if (!in.noise_var && spare) noise_var = training_residual(energy) / (spare * layout_.antennas);
  if (in.theta) {
    layout_.from_complex(in.theta, theta_);
    scale_ap(layout_, tx_scale_, theta_);
  }
  const auto load = [&] {
    split_leak(std::sqrt(std::max(noise_var, kLeastNoise * power)));
    if (!(dot(theta_, theta_, layout_.columns) < kMostEnergy)) return false;
    data_.set_theta(theta_, in.rx_image);
    return load_data(rx + slots * width, tx + slots * width, carrier);
  };
  unit_ = 1;
  leak_.clear();
  if (!load()) return Fault::kNotFinite;
  if (!in.noise_var && !spare) {
    // LS fits this training exactly, and its error then doubles the data's residual.
    const double residual = std::max(0.0, data_.decide(nullptr)) * unit_ * unit_;
    noise_var = residual / (layout_.antennas * (in.theta ? 1 : 2));
    if (!load()) return Fault::kNotFinite;
  }

  *out.iterations = 0;
  if (!in.theta && !iterate(*out.iterations)) return Fault::kNotFinite;
  if (!std::isfinite(data_.decide(out.llr))) return Fault::kNotFinite;
  data_.write_labels(out.labels);

  for (Index i = 0; i < width * leak_.stride(); ++i) theta_[0][i] += leak_[0][i];
  scale_by(unit_, theta_);
  scale_ap(layout_, 1 / tx_scale_, theta_);
  layout_.to_complex(theta_, out.theta);
  *out.noise_var = noise_var;
  *out.tx_scale = tx_scale_;
  if (structure_ && out.images)
    std::copy(structure_->images().begin(), structure_->images().end(), out.images);
  if (structure_ && out.fallback) *out.fallback = structure_->fallback();
  return Fault::kNone;
}

// The plan's factorisation serves if tx is the training times a real scale and the LU is ideal.
Fault FrameSolver::choose_training(Carrier carrier) {
  const Index slots = layout_.training_len;
  const double energy = dot(sent_, sent_, slots);
  if (!std::isfinite(energy)) return Fault::kNotFinite;
  if (energy == 0) return Fault::kSilent;
  tx_scale_ = std::sqrt(energy / plan_.ap_energy);
  scale_by(1 / tx_scale_, sent_);
  for (Index i = 0; i < slots * sent_.stride(); ++i)
    residual_[0][i] = sent_[0][i] - plan_.ap_pilots[0][i];
  const bool exact = dot(residual_, residual_, slots) < kRounding * kRounding * plan_.ap_energy;
  training_ = &plan_.training;
  if (exact && carrier.ideal()) return Fault::kNone;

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
  if (!own_training_) own_training_.emplace(layout_);
  training_ = &*own_training_;
  return own_training_->build(layout_, plan_.format, sent_, carrier) ? Fault::kNone
                                                                     : Fault::kWrongTraining;
}

void FrameSolver::fit_training() {
  known_.cross.clear();
  multiply_add(1, transposed(training_->phi), layout_.columns, layout_.training_len, received_[0],
               known_.cross[0], theta_.stride());
  theta_.assign(known_.cross);
  solve(training_->factor, theta_);
}

double FrameSolver::training_residual(double energy) {
  // The quick way subtracts two nearly equal numbers, so it serves only down to this level.
  const double quick = energy - dot(known_.cross, theta_, layout_.columns);
  if (quick > 1e-11 * energy) return quick;
  residual_.assign(received_);
  multiply_add(-1, from_row(training_->phi), layout_.training_len, layout_.columns, theta_[0],
               residual_[0], theta_.stride());
  return dot(residual_, residual_, layout_.training_len);
}

// Moves what theta holds of Q into the leak, and changes the unit of both.
void FrameSolver::split_leak(double new_unit) {
  for (Index i = 0; i < layout_.width * leak_.stride(); ++i) {
    leak_[0][i] += theta_[0][i];
    theta_[0][i] = 0;
  }
  scale_by(unit_ / new_unit, leak_);
  scale_by(unit_ / new_unit, theta_);
  unit_ = new_unit;
}

template <typename Real>
bool FrameSolver::load_data(const Real* rx, const Real* tx, Carrier carrier) {
  Table<float>& rows = data_.reset(carrier);
  const Index width = layout_.width, half = padded(width);
  for (Index first = 0; first < layout_.data_len; first += kChunk) {
    const Index count = std::min(kChunk, layout_.data_len - first);
    widen(rx + first * width, count, width, 1 / unit_, received_run_);
    widen(tx + first * width, count, width, 1 / tx_scale_, sent_run_);
    multiply_add(-1, from_row(sent_run_), count, width, leak_[0], received_run_[0], half);
    if (!(dot(received_run_, received_run_, count) + dot(sent_run_, sent_run_, count) <
          kMostEnergy))
      return false;
    narrow(sent_run_, count, rows[first], 2 * half);
    narrow(received_run_, count, rows[first] + half, 2 * half);
  }
  return true;
}

bool FrameSolver::iterate(int& count) {
  if (settings_.method == Method::kLs) return true;
  known_.gram.assign(training_->gram);
  scale_by(1 / unit_, known_.cross);
  multiply_add(-1, from_row(known_.gram), layout_.columns, layout_.width, leak_[0], known_.cross[0],
               leak_.stride());
  if (Index(layout_.data_terms.size()) < layout_.terms) {  // data slots leave some entries alone
    total_.gram.assign(known_.gram);
    total_.cross.assign(known_.cross);
  }
  const auto sweep = [&](bool refactorise) {
    return !refactorise || sweep_.prepare(total_.gram)
               ? sweep_.run(total_.gram, total_.cross, theta_)
               : NAN;
  };
  const auto adopt = [&](double moved) {
    if (!(std::abs(moved) < kMostEnergy)) return false;
    data_.set_theta(theta_, structure_ ? structure_->rx_images() : nullptr);
    return true;
  };
  if (settings_.method == Method::kAmdd) {
    data_.add_decisions(known_, total_);
    count = 1;
    return adopt(sweep(true));
  }
  if (structure_ && !adopt(structure_->start(known_.gram, leak_, theta_))) return false;

  // With known data, the squared error under G is the number of complex unknowns.
  const double error = structure_ ? structure_->unknowns() : layout_.antennas * layout_.columns;
  // The structured fit's first step far outruns its trend, so its estimate of the rest is hopeful.
  const double enough = settings_.tolerance * error * (structure_ ? 0.2 : 1);
  const Thrift thrift = settings_.tolerance > 0 ? kThrifty : kFaithful;
  double previous = 0, stale = INFINITY;
  while (count < settings_.iterations) {
    data_.add_posteriors(known_, total_);
    before_.assign(theta_);
    // G changes only as theta does. While that is little, its old factors give the same steps.
    const bool refactorise =
        stale > thrift.stale * std::sqrt(std::min<double>(error, layout_.data_len));
    const double moved =
        std::abs(structure_ ? structure_->fit(total_.gram, total_.cross, refactorise, theta_)
                            : sweep(refactorise));
    ++count;
    const double step = std::sqrt(moved);
    stale = step + (refactorise ? 0 : stale);
    // If steps keep shrinking by the same ratio, this many times the last one is left to go.
    const double left = step < previous ? step / (previous - step) : INFINITY;
    const bool stops = left * left * moved < enough;
    // ECM's steps line up, so it goes the rest of the way at once.
    const double extra =
        stops && !structure_ && count < settings_.iterations ? std::min(left, 1.0) : 0;
    for (Index i = 0; extra && i < theta_.rows() * theta_.stride(); ++i)
      theta_[0][i] += extra * (theta_[0][i] - before_[0][i]);
    if (!adopt(moved)) return false;
    data_.moved(moved * (1 + extra) * (1 + extra), thrift.caution);
    if (stops) break;
    previous = step;
  }
  return true;
}

template Fault FrameSolver::run(const Inputs<float>&, const Outputs&, std::size_t);
template Fault FrameSolver::run(const Inputs<double>&, const Outputs&, std::size_t);

}  // namespace ambc
