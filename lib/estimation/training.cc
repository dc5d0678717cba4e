#include "estimation/training.h"

#include <stdexcept>

#include "common/linalg.h"

namespace ambc {

Training::Training(const Layout& layout)
    : phi(layout.training_len, layout.columns),
      gram(layout.columns, layout.columns),
      factor(layout.columns, layout.columns),
      meter(layout) {}

bool Training::build(const Layout& layout, const Format& format, const Matrix& sent,
                     Carrier carrier) {
  const Complex turn = carrier.turn();
  const double tag_scale = 1 / layout.tag_unit;
  Complex phase = 1;
  for (Index n = 0; n < layout.training_len; ++n, phase *= turn) {
    const Complex s = carrier.bend(format.lu_pilots[n]) * phase;
    const auto fill = [&](Index term, double value) {
      double* ap = phi[n] + layout.ap_row(term);
      for (Index i = 0; i < layout.width; ++i) ap[i] = value * sent[n][i];
      phi[n][layout.lu_row(term)] = value * s.real();
      phi[n][layout.lu_row(term) + 1] = value * s.imag();
    };
    fill(0, 1);
    for (Index k = 0; k < layout.tags; ++k) {
      const Complex t = format.tag_pilots[n * layout.tags + k] * tag_scale;
      fill(layout.tag_term(k), t.real());
      if (layout.tag_axes == 2) fill(layout.tag_term(k) + 1, t.imag());
    }
  }
  gram.clear();
  for (Index top = 0; top < layout.columns; top += kRowMultiple) {  // the upper triangle
    multiply_add(1, {phi[0] + top, 1, phi.stride()}, std::min(kRowMultiple, layout.columns - top),
                 layout.training_len, phi[0] + top, gram[top] + top, gram.stride(),
                 gram.stride() - top);
  }
  for (Index i = 0; i < layout.columns; ++i) {
    for (Index j = 0; j < i; ++j) gram[i][j] = gram[j][i];
  }
  factor.assign(gram);
  return factorise(factor);
}

Plan::Plan(Format settings)
    : format(std::move(settings)),
      layout(format),
      ap_pilots(layout.training_len, layout.width),
      training(layout) {
  widen(reinterpret_cast<const double*>(format.ap_pilots.data()), layout.training_len, layout.width,
        1, ap_pilots);
  ap_energy = dot(ap_pilots, ap_pilots, layout.training_len);
  if (!training.build(layout, format, ap_pilots, {})) {
    throw std::invalid_argument("the training does not determine theta");
  }
  training.meter.calibrate(training.gram, training.factor);
}

}  // namespace ambc
