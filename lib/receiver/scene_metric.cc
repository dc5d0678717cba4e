// The scene's metric: how phase noise and interference weigh its residual, and what is read of
// that.
#include "receiver/scene.h"

namespace ambc::receiver {

Rows Scene::discounted() {
  renew();
  if (!noise_.phase_ratio && !interference_) return residual_;
  if (!std::exchange(discounted_is_stale_, false)) return discounted_;
  stretches.each(length(), [&](const Stretch& own) {
    discount(discounted_.from(own.at), residual_.from(own.at), own.at, own.n);
  });
  return discounted_;
}

Rows Scene::discount(Rows to, Rows from, Index at, Index n) const {
  if (!noise_.phase_ratio && !interference_) return from;
  project(to, nullptr, from, discount_.from(at), n);
  interference_.weigh(to, from, at, n);
  return to;
}

void Scene::match_stretch(const Sender& sender, const Matched& out, const Stretch& stretch) const {
  const Index at = stretch.at, n = stretch.n;
  const Row matched = out.error.from(at), phase_part = out.phase_part.from(stretch.spare);
  const Row own = sender.illumination().from(at);
  const Rows discount = discount_.some(0, noise_.phase_ratio ? model.antennas : 0);
  float* const energy = out.energy + at;
  receiver::match({matched, phase_part, energy}, sender.to_antennas.data(), own, residual_.from(at),
                  discount.from(at), n);
  if (!interference_) return;
  const Row along = spare_[0].from(at);
  Sample gains[kMostAntennas];
  for (Index i = 0; i < model.antennas; ++i) gains[i] = std::conj(sender.to_antennas[i]);
  combine(along, gains, discounted_.from(at), false, n);
  multiply(matched, 1, along, own, true, n);
  overlap(sender, sender, along, at, n);
  for (Index k = 0; k < n; ++k)
    energy[k] = std::max(0.0f, along.re[k] - std::norm(phase_part.get(k)) / 2);
}

void Scene::overlap(const Sender& one, const Sender& other, Row product, Index at, Index n) const {
  Sample whole = 0;
  for (Index i = 0; i < model.antennas; ++i)
    whole += std::conj(one.to_antennas[i]) * other.to_antennas[i];
  multiply(product, interference_ ? 1 : whole, other.illumination().from(at),
           one.illumination().from(at), true, n);
  if (!interference_) return;
  const Row gains = spare_[1].from(at);
  std::fill_n(gains.re, n, whole.real()), std::fill_n(gains.im, n, whole.imag());
  for (const Interference::Direction& each : interference_.directions()) {
    const Sample shared = std::conj(Interference::part(each, one.to_antennas.data())) *
                          Interference::part(each, other.to_antennas.data());
    for (Index k = 0; k < n; ++k) gains.set(k, gains.get(k) - each.cut[at + k] * shared);
  }
  multiply(product, 1, product, gains, false, n);
}

void Scene::clean(Rows to, float* phase, const Stretch& stretch) const {
  const Index at = stretch.at, n = stretch.n;
  const Rows residual = residual_.from(at);
  if (noise_.phase_ratio && !interference_)
    return project(to, nullptr, residual, discount_.from(at), n);
  for (Index i = 0; i < model.antennas && !noise_.phase_ratio; ++i)
    mirror(to[i], residual[i], 1, 0, n);
  if (!noise_.phase_ratio) return;
  project(to, phase, residual, phase_direction().from(at), n);
  for (Index k = 0; k < n; ++k)
    phase[k] *= -phase_roots_[at + k] * phase_roots_[at + k] / std::sqrt(phase_weights_[at + k]);
  for (Index i = 0; i < model.antennas; ++i) {
    mirror(to[i], residual[i], 1, 0, n);
    add_scaled(to[i], phase_direction_[i].from(at), phase, n);
  }
}

Rows Scene::cleaned() {
  sweep([&](const Stretch& own) {
    clean(discounted_.from(own.at), scratch.part(0) + own.spare, own);
  });
  discounted_is_stale_ = true;
  return discounted_;
}

void Scene::measure_interference(bool bursts, Index counted) {
  const bool had_any = bool(interference_);
  interference_.measure(cleaned(), phase_direction_, total_power_, bursts, counted);
  if (had_any || interference_) interference_changed();
}

void Scene::forget_interference() {
  const bool had_any = bool(interference_);
  interference_.clear();
  if (had_any) interference_changed();
}

void Scene::interference_changed() {
  if (interference_ && !spare_.count) {
    for (RowTable* rows : {&weighed_phase_, &white_phase_})
      *rows = RowTable(model.antennas, model.samples);
    spare_ = RowTable(2, model.samples);
  }
  const auto weigh_phase = [&](const Stretch& own) {
    const Index at = own.at, n = own.n;
    const Rows white = white_phase_.from(at), weighed = weighed_phase_.from(at);
    float *const weights = phase_weights_ + at, *const unit = spare_.part(0) + own.spare;
    for (Index i = 0; i < model.antennas; ++i)
      mirror(white[i], phase_direction_[i].from(at), 1, 0, n);
    interference_.weigh(white, white, at, n, /*root=*/true);
    std::fill_n(weights, n, 1e-20f);
    for (Index i = 0; i < model.antennas; ++i) add_power(weights, white[i], nullptr, n);
    for (Index k = 0; k < n; ++k) unit[k] = 1 / std::sqrt(weights[k]);
    for (Index i = 0; i < model.antennas; ++i)
      scale(white[i], white[i], unit, n), mirror(weighed[i], white[i], 1, 0, n);
    interference_.weigh(weighed, weighed, at, n, /*root=*/true);
    return sum(weights, n);
  };
  phase_weight_ = interference_ ? stretches.add_up(loaded_, weigh_phase) / loaded_ : 1;
  set_noise(noise_);
}

void Scene::set_noise(const Noise& noise) {
  noise_ = noise, kept_ = 1, discounted_is_stale_ = true;
  if (!noise.phase_ratio && !interference_) return;
  const double shares = stretches.add_up(length(), [&](const Stretch& own) {
    float* const roots = phase_roots_ + own.at;
    const float* powers = total_power_ + own.at;
    if (interference_) {
      for (Index k = 0; k < own.n; ++k) roots[k] = powers[k] * phase_weights_[own.at + k];
      powers = roots;
    }
    const double share = share_phase(roots, powers, std::min(noise.phase_ratio, 1e20), own.n);
    for (Index i = 0; i < model.antennas; ++i)
      scale(discount_[i].from(own.at), phase_direction()[i].from(own.at), roots, own.n);
    return share;
  });
  kept_ = 1 - shares / length() / (2 * model.antennas);
}

void Scene::read(const Reading& out, Index count, float gain) {
  renew();
  const Index antennas = model.antennas;
  stretches.each(blocks(count), [&](const Stretch& own) {
    const Index at = own.at, n = own.n;
    const Rows rows = scratch.some(0, antennas).from(own.spare);
    const Row reals = scratch[antennas].from(own.spare);
    const auto write = [&](Sample* to) {
      interleave(to + at * antennas, gain, rows, std::min(n, count - at));
    };
    const auto unweigh = [&](Rows from) {
      for (Index i = 0; i < antennas; ++i) scale(rows[i], from[i], reals.re, n);
    };
    expected_signal(rows, reals.re, weighed_rows(0), at, n);
    if (out.expected) write(out.expected);
    if (out.cleaned) clean(rows, reals.im, own), unweigh(rows), write(out.cleaned);
    if (out.error) {
      unweigh(discount(rows, residual_.from(at), at, n));
      interference_.restore(rows, at, n), write(out.error);
    }
    if (!out.senders) return;
    for (Index i = 0; i < antennas; ++i) {
      rows[i].clear(n);
      for (const Sender* sender : senders_)
        combine(rows[i], &sender->to_antennas[i], as_rows(sender->signal()).from(at), true, n);
    }
    unweigh(rows), write(out.senders);
  });
}

}  // namespace ambc::receiver
