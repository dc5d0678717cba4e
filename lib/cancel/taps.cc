// Arithmetic on a filter's taps.
#include <cmath>
#include <vector>

#include "ambc/canceller.h"
#include "common/linalg.h"

namespace ambc {

void nearest_taps(const double* gram, const bool* kept, Index size, const double* taps,
                  Index outputs, double* near) {
  std::vector<Index> rows, lost;
  for (Index row = 0; row < size; ++row) {
    const double* const own = taps + row * outputs;
    if (kept[row]) rows.push_back(row);
    if (!kept[row] && std::any_of(own, own + outputs, [](double tap) { return tap != 0; }))
      lost.push_back(row);
    for (Index i = 0; i < outputs; ++i) near[row * outputs + i] = kept[row] ? own[i] : 0;
  }
  const Index count = rows.size(), depth = lost.size();
  if (!count || !depth) return;
  Matrix factor(count, count), across(count, depth), dropped(depth, outputs), more(count, outputs);
  for (Index i = 0; i < count; ++i) {
    for (Index j = i; j < count; ++j) factor[i][j] = gram[rows[i] * size + rows[j]];
    for (Index k = 0; k < depth; ++k) across[i][k] = gram[rows[i] * size + lost[k]];
  }
  for (Index k = 0; k < depth; ++k) std::copy_n(taps + lost[k] * outputs, outputs, dropped[k]);
  multiply_add(1, from_row(across), count, depth, dropped[0], more[0], more.stride());
  factorise(factor) ? solve(factor, more) : scale_by(NAN, more);
  for (Index i = 0; i < count; ++i)
    for (Index j = 0; j < outputs; ++j) near[rows[i] * outputs + j] += more[i][j];
}

}  // namespace ambc
