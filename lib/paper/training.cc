#include "paper/training.h"

#include <stdexcept>

#include "common/linalg.h"

namespace ambc {
namespace {

constexpr Index kShortestRun = 4;  // slots that repay a product of their own

std::vector<Range> find_runs(const Layout& layout, const Format& format) {
  std::vector<Range> runs;
  const auto tags = [&](Index n) { return format.tag_pilots.begin() + n * layout.tags; };
  for (Index first = 0, n = 1; n <= layout.training_len; ++n) {
    if (n < layout.training_len && std::equal(tags(n), tags(n + 1), tags(first))) continue;
    if (n - first >= kShortestRun) runs.push_back({first, n - first});
    first = n;
  }
  return runs;
}

// Calls `visit` with each term and its value in slot n.
template <typename Visit>
void each_term(const Layout& layout, const Format& format, Index n, const Visit& visit) {
  visit(0, 1);
  for (Index k = 0; k < layout.tags; ++k) {
    const Complex t = format.tag_pilots[n * layout.tags + k] * (1 / layout.tag_unit);
    visit(layout.tag_term(k), t.real());
    if (layout.tag_axes == 2) visit(layout.tag_term(k) + 1, t.imag());
  }
}

}  // namespace

Training::Training(const Layout& layout, const Format& format)
    : runs(find_runs(layout, format)),
      run_terms(runs.size(), layout.terms),
      senders(layout.training_len, layout.width + 2),
      phi(layout.training_len, layout.columns),
      gram(layout.columns, layout.columns),
      factor(layout.columns, layout.columns),
      meter(layout) {
  Index end = 0;
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (runs[i].first > end) between_runs.push_back({end, runs[i].first - end});
    end = runs[i].first + runs[i].size;
    each_term(layout, format, runs[i].first,
              [&](Index term, double value) { run_terms[i][term] = value; });
  }
  if (end < layout.training_len) between_runs.push_back({end, layout.training_len - end});
}

bool Training::build(const Layout& layout, const Format& format, const Matrix& sent,
                     Carrier carrier) {
  const Complex rotation = carrier.rotation();
  Complex phase = 1;
  for (Index n = 0; n < layout.training_len; ++n, phase *= rotation) {
    const Complex s = carrier.with_image(format.lu_pilots[n]) * phase;
    std::copy_n(sent[n], layout.width, senders[n]);
    senders[n][layout.width] = s.real(), senders[n][layout.width + 1] = s.imag();
    each_term(layout, format, n, [&](Index term, double value) {
      double* ap = phi[n] + layout.ap_row(term);
      for (Index i = 0; i < layout.width; ++i) ap[i] = value * sent[n][i];
      phi[n][layout.lu_row(term)] = value * s.real();
      phi[n][layout.lu_row(term) + 1] = value * s.imag();
    });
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
  return factorise(gram, factor);
}

// A row for each run and then for each term, with the products of r and s with y.
Matrix Training::make_scratch(const Layout& layout) const {
  return Matrix(runs.size() + layout.terms, (layout.width + 2) * padded(layout.width));
}

void Training::correlate(const Layout& layout, const Matrix& y, Matrix& scratch,
                         Matrix& cross) const {
  const Index count = runs.size(), stride = y.stride(), ap_values = layout.width * stride;
  for (Index i = 0; i < count; ++i) {
    const auto [first, size] = runs[i];
    multiply(1, transposed(senders, first), layout.width + 2, size, y[first], nullptr, scratch[i],
             stride);
  }
  multiply(1, transposed(run_terms), layout.terms, count, scratch[0], nullptr, scratch[count],
           scratch.stride());
  for (Index term = 0; term < layout.terms; ++term) {
    std::copy_n(scratch[count + term], ap_values, cross[layout.ap_row(term)]);
    std::copy_n(scratch[count + term] + ap_values, 2 * stride, cross[layout.lu_row(term)]);
  }
  for (const auto [first, size] : between_runs)
    multiply_add(1, transposed(phi, first), layout.columns, size, y[first], cross[0], stride);
}

Plan::Plan(Format settings)
    : format(std::move(settings)),
      layout(format),
      ap_pilots(layout.training_len, layout.width),
      training(layout, format) {
  widen(reinterpret_cast<const double*>(format.ap_pilots.data()), layout.training_len, layout.width,
        1, ap_pilots);
  ap_energy = dot(ap_pilots, ap_pilots, layout.training_len);
  if (!training.build(layout, format, ap_pilots, {})) {
    throw std::invalid_argument("the training does not determine theta");
  }
  training.meter.calibrate(training.gram, training.factor);
}

}  // namespace ambc
