// The scene's window, and the senders and the motion that are taken out of it.
#include "receiver/scene.h"

#include "common/real_rows.h"
#include "receiver/waveform.h"

namespace ambc::receiver {
namespace {

constexpr Index kStretch = 512;

}  // namespace

Scene::Scene(const Model& model)
    : model(model),
      stretches(model.wideband ? kStretch : blocks(model.samples), model.threads),
      scratch(std::max(2 * model.antennas * !model.in_step(), model.antennas + 3), model.samples),
      residual_(model.antennas, model.samples),
      discounted_(model.antennas, model.samples),
      phase_direction_(model.antennas, model.samples),
      discount_(model.antennas, model.samples),
      reals_(3, model.samples),
      terms_(1 + constant_terms(), model.samples),
      polynomials_(0, 0),
      root_(reals_.part(0)),
      total_power_(reals_.part(1)),
      trust_(reals_.part(2)),
      phase_roots_(reals_.part(3)),
      phase_weights_(reals_.part(4)),
      interference_(model.antennas, model.samples, model.noise_span(), model.wideband) {
  motion_.gains.reset(model.antennas, constant_terms());
}

WeighedRows Scene::weighed_rows(Index at) const {
  return {residual_.from(at), illumination().from(at), phase_direction_.from(at), root_ + at,
          total_power_ + at};
}

void Scene::begin(const Signals& signals, Index samples, int orders) {
  const Index terms = constant_terms() + orders * model.antennas;
  if (terms_.count <= terms) {
    terms_ = RowTable(1 + terms, model.samples);
    polynomials_ = Table<float>(orders, blocks(model.samples));
    for (Index k = 0; k < model.samples && orders; ++k) {
      const double time = (2.0 * k + 1) / model.samples - 1;
      double before = 1, value = time;
      for (int o = 1; o <= orders; ++o) {
        polynomials_[o - 1][k] = value;
        before = std::exchange(value, ((2 * o + 1) * time * value - o * before) / (o + 1));
      }
    }
  }
  senders_.clear();
  terms_[0].clear(blocks(model.samples));
  motion_.gains.reset(model.antennas, terms), noise_ = {}, leak_ = signals.leak;
  reload(signals, samples);
  set_reach(samples);
}

void Scene::reload(const Signals& signals, Index samples) {
  const Index antennas = model.antennas, n = loaded_ = blocks(samples);
  mean_total_power_ = weigh_signals(signals, weighed_rows(0), 0, n) / samples;
  for (Index term = antennas; term < motion_.gains.columns(); ++term) {
    const Row source = illumination()[term % antennas], to = motion_terms()[term];
    const Index order = (term - constant_terms()) / antennas;
    term < constant_terms() ? mirror(to, source, 0, 1, n)
                            : scale(to, source, polynomials_[order], n);
  }
  motion_.gains.reset(antennas, motion_.gains.columns()), motion_.order = 0;
  for (Sender* sender : senders_) {
    std::fill(sender->taken_out.begin(), sender->taken_out.end(), 0);
    sender->tune(sender->carrier);
  }
  motion_factor_is_stale_ = true;
  interference_changed();
}

void Scene::slide(const Signals& signals, Index count) {
  const Index kept = model.samples - count, sides = 2 * model.antennas;
  if (!loaded_) loaded_ = model.samples, set_reach(loaded_);
  attend_all();
  share_evenly(sides, stretches.threads, [&](Index side, Index some) {
    for (; some--; ++side) {
      for (const Rows& rows : {Rows(residual_), illumination(), Rows(phase_direction_)})
        slide_row(rows.part(side), kept, count);
      if (!side || side == sides - 1) slide_row(side ? root_ : total_power_, kept, count);
    }
  });
  stretches.each(count, [&](const Stretch& own) {
    weigh_signals(signals, weighed_rows(kept), own.at, own.n);
  });
  mean_total_power_ = sum(total_power_, model.samples) / model.samples;
  changed_ = {std::max<Index>(0, changed_.first - count), model.samples};
  interference_.clear(), interference_changed();
}

void Scene::set_reach(Index reach) {
  const Index known = senders_.empty() ? 0 : reach_;
  std::fill(trust_ + known, trust_ + reach, 1.0f);
  std::fill(trust_ + reach, trust_ + blocks(reach), 0.0f);
  reach_ = reach;
  for (Sender* sender : senders_) sender->symbols_changed(), sender->tune(sender->carrier);
  trust_changed();
  set_noise(noise_);
}

void Scene::attend(Sender& sender, Index first, Index count) {
  focus(first, count);
  senders_.push_back(&sender);
}

void Scene::focus(Index first, Index count) {
  renew();
  senders_.clear();
  const Index by = first - std::exchange(focused_, first);
  for (Rows* rows :
       std::initializer_list<Rows*>{&residual_, &phase_direction_, &discount_, &terms_})
    *rows = rows->from(by);
  if (spare_.count)
    for (Rows* rows : std::initializer_list<Rows*>{&weighed_phase_, &white_phase_})
      *rows = rows->from(by);
  for (float** row : {&root_, &total_power_, &trust_, &phase_roots_, &phase_weights_}) *row += by;
  interference_.advance(by);
  reach_ = count, discounted_is_stale_ = true;
}

void Scene::add(Sender& sender) {
  sender.signal().clear(blocks(model.samples));
  std::fill(sender.taken_out.begin(), sender.taken_out.end(), 0);
  sender.symbols_changed(), sender.tune(sender.carrier);
  senders_.push_back(&sender);
}

void Scene::remove(Sender& sender) {
  sender.from_sources.clear(), sender.path_changed();
  renew();
  senders_.erase(std::remove(senders_.begin(), senders_.end(), &sender), senders_.end());
}

bool Scene::holds(const Sender& sender) const {
  return std::find(senders_.begin(), senders_.end(), &sender) != senders_.end();
}

void Scene::illuminate() {
  if (!model.lu_illuminates) return;
  for (Sender* sender : senders_) {
    sender->path_changed();
    if (sender->id.is_lu())
      multiply(terms_[0], 1, sources(*sender)[0], waveform(*sender), false, length());
  }
}

Rows Scene::sources(Sender& sender) {
  if (!sender.id.is_lu())
    return model.lu_illuminates ? terms_.some(0, 1 + model.antennas) : illumination();
  if (std::exchange(sender.oscillator_is_stale, false))
    oscillate(sender.oscillator()[0], root_, sender.carrier, length());
  return sender.oscillator();
}

Row Scene::waveform(Sender& sender) {
  if (std::exchange(sender.waveform_is_stale, false)) {
    prepare_symbols(sender, model.sps, reach_, /*variance=*/!model.wideband);
    shape(sender, model.sps, reach_, 0, length());
  }
  return sender.waveform();
}

void Scene::renew() {
  if (!begin_renewal()) return;
  stretches.each(length(), [&](const Stretch& own) { renew(own); });
  end_renewal();
}

bool Scene::begin_renewal() {
  bool any = false;
  for (Sender* sender : senders_) {
    if (!sender->signal_is_stale) continue;
    if (sender->waveform_is_stale)
      prepare_symbols(*sender, model.sps, reach_, /*variance=*/!model.wideband);
    any = true;
  }
  return any;
}

void Scene::renew(const Stretch& stretch) {
  const Index at = stretch.at, n = stretch.n;
  for (Sender* sender : senders_) {
    if (!sender->signal_is_stale) continue;
    const Row illumination = sender->illumination().from(at);
    if (sender->illumination_is_stale) {
      sender->has_path()
          ? combine(illumination, sender->from_sources.data(), sources(*sender).from(at), false, n)
          : illumination.clear(n);
    }
    if (sender->waveform_is_stale && at == stretch.spare)
      shape(*sender, model.sps, reach_, at, stretch.stop - at);
    replace_signal(residual_.from(at), sender->taken_out.data(), sender->to_antennas.data(),
                   sender->signal().from(at), illumination, sender->waveform().from(at), n);
  }
}

void Scene::end_renewal() {
  for (Sender* sender : senders_) {
    if (!std::exchange(sender->signal_is_stale, false)) continue;
    sender->illumination_is_stale = sender->waveform_is_stale = false;
    sender->taken_out = sender->to_antennas;
  }
  residual_changed();
}

void Scene::residual_changed() {
  discounted_is_stale_ = true;
  changed_ = {std::min(changed_.first, focused_), std::max(changed_.second, focused_ + reach_)};
}

Rows Scene::residual() {
  renew();
  return residual_;
}

void Scene::weigh_variances() {
  if (!trust()) return;
  renew();
  float* const uncertain = scratch.part(0);
  std::fill_n(uncertain, length(), 0.0f);
  for (Sender* sender : senders_)
    if (sender->has_variance)
      add_power(uncertain, sender->illumination(), sender->variance(), length());
  const float noise = model.antennas * noise_.variance + 1e-30f;
  for (Index k = 0; k < reach_; ++k) trust_[k] = noise / (noise + uncertain[k]);
  trust_changed();
}

void Scene::trust_changed() {
  observations_ = model.antennas * sum(trust_, length()) / model.sps;
  motion_factor_is_stale_ = true;
}

double Scene::unknowns() const {
  double count = model.antennas * (constant_terms() + motion_.order * model.antennas);
  for (const Sender* sender : senders_) count += model.antennas + sender->from_sources.size();
  return count;
}

Index Scene::fitted_terms() const {
  return reach_ < model.samples ? constant_terms() : motion_.gains.columns();
}

const Cholesky& Scene::motion_factor() {
  if (!std::exchange(motion_factor_is_stale_, false)) return motion_factor_;
  const Rows terms = motion_terms().some(0, fitted_terms());
  if (!trust()) all_products(terms, terms, motion_gram_, length(), /*lower=*/true);
  if (trust()) motion_gram_.reset(terms.count, terms.count);
  for (Index j = 0; j < terms.count && trust(); ++j) {
    scale(scratch[0], terms[j], trust(), length());
    inner_products(scratch[0], terms.some(0, j + 1), motion_gram_[j], length());
  }
  motion_factor_.factorise(motion_gram_);
  return motion_factor_;
}

void Scene::set_motion(const Motion& motion) {
  const Index highest = std::max(motion.order, motion_.order);
  const Index terms = constant_terms() + highest * model.antennas;
  for (Index i = 0; i < model.antennas; ++i)
    for (Index j = 0; j < terms; ++j) motion_.gains[i][j] -= motion.gains[i][j];
  add_combinations(residual_, motion_.gains, motion_terms().some(0, terms), loaded_);
  motion_ = motion, discounted_is_stale_ = true;
}

}  // namespace ambc::receiver
