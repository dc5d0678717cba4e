#include "ambc/front_end.h"
#include "common/linalg.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;
constexpr Index kRun = 32;  // slots at a time, so that their regressors stay in cache

// theta as a real matrix. Its rows are each real tag term (1, then Re t and Im t of each tag) times
// each real part of (r, s), so the first 2M are Q's.
void make_real(const SplitShape& shape, const Complex* theta, Matrix& real) {
  const Index width = shape.antennas + 1, columns = shape.terms * 2 * width;
  const Index pairs = shape.terms == 1 + shape.tags ? 0 : shape.tags;  // tags that have t* columns
  const Complex j(0, 1);
  for (Index m = 0; m < shape.antennas; ++m) {
    const Complex* row = theta + m * columns;
    for (Index term = 0; term < shape.terms; ++term) {
      const auto entry = [&](Index column) {
        const Complex own = row[term * 2 * width + column];
        if (!pairs || !term) return own;
        return term % 2 ? own + row[(term + 1) * 2 * width + column]
                        : j * (row[(term - 1) * 2 * width + column] - own);
      };
      for (Index i = 0; i < width; ++i) {
        const Complex plain = entry(i), mirrored = entry(width + i);
        const Complex by_real = plain + mirrored, by_imag = j * (plain - mirrored);
        const Index at = 2 * (term * width + (i ? i - 1 : shape.antennas));
        real[at][2 * m] = by_real.real(), real[at][2 * m + 1] = by_real.imag();
        real[at + 1][2 * m] = by_imag.real(), real[at + 1][2 * m + 1] = by_imag.imag();
      }
    }
  }
}

}  // namespace

void split_slots(const SplitShape& shape, const SplitInputs& in, double* leak, double* senders,
                 double* error) {
  const Index own = 2 * shape.antennas, width = own + 2, columns = shape.terms * width;
  const Index axes = (shape.terms - 1) / shape.tags;
  Matrix real(columns, own), phi(kRun, columns), leaked(kRun, own), others(kRun, own);
  for (Index frame = 0; frame < shape.frames; ++frame) {
    make_real(shape, in.theta + frame * shape.antennas * columns, real);
    for (Index first = 0; first < shape.slots; first += kRun) {
      const Index count = std::min(kRun, shape.slots - first), start = frame * shape.slots + first;
      for (Index n = 0; n < count; ++n) {
        double* const row = phi[n];
        const Complex s = in.lu[start + n] * in.turns[first + n];
        std::copy_n(in.tx + (start + n) * own, own, row);
        row[own] = s.real(), row[own + 1] = s.imag();
        for (Index term = 1; term < shape.terms; ++term) {
          const Complex t = in.tags[(start + n) * shape.tags + (term - 1) / axes];
          const double value = (term - 1) % axes ? t.imag() : t.real();
          for (Index i = 0; i < width; ++i) row[term * width + i] = value * row[i];
        }
      }
      leaked.clear(), others.clear();
      multiply_add(1, from_row(phi), count, own, real[0], leaked[0], real.stride());
      multiply_add(1, from_row(phi, 0, own), count, columns - own, real[own], others[0],
                   real.stride());
      for (Index n = 0; n < count; ++n) {
        for (Index i = 0, at = (start + n) * own; i < own; ++i) {
          leak[at + i] = leaked[n][i], senders[at + i] = others[n][i];
          error[at + i] = in.rx[at + i] - leaked[n][i] - others[n][i];
        }
      }
    }
  }
}

}  // namespace ambc
