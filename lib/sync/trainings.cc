#include <cmath>
#include <cstring>

#include "ambc/sync.h"
#include "common/linalg.h"

namespace ambc {
namespace {

using Complex = std::complex<double>;

// sum of x conj(p), from the products of p's two parts (rows) with x's (columns).
Complex correlation(const Matrix& products, Index pilot, Index sent) {
  const double *by_re = products[2 * pilot] + 2 * sent, *by_im = products[2 * pilot + 1] + 2 * sent;
  return {by_re[0] + by_im[1], by_re[1] - by_im[0]};
}

}  // namespace

void match_trainings(const Trainings& in, double* match) {
  const Index slots = in.slots, antennas = in.antennas, width = 2 * antennas;
  // After each antenna's pilots come the first one's, a slot early and a slot late.
  Matrix pilots(slots, width + 4), sent(slots, width), products(width + 4, width),
      own(width, width);
  widen(reinterpret_cast<const double*>(in.pilots), slots, width, 1, pilots);
  for (Index n = 0; n < slots; ++n) {
    std::copy_n(pilots[n + 1 < slots ? n + 1 : 0], 2, pilots[n] + width);
    std::copy_n(pilots[n ? n - 1 : slots - 1], 2, pilots[n] + width + 2);
  }
  Matrix usual(width, width + 4);
  multiply_add(1, transposed(pilots), width, slots, pilots[0], usual[0], usual.stride());
  for (Index frame = 0; frame < in.frames; ++frame) {
    const float* const values = in.sent + frame * in.step * width;
    if (frame && !std::memcmp(values, values - in.step * width, slots * width * sizeof *values)) {
      match[frame] = match[frame - 1];  // as nearly always
      continue;
    }
    widen(values, slots, width, 1, sent);
    products.clear(), own.clear();
    multiply_add(1, transposed(pilots), width + 4, slots, sent[0], products[0], sent.stride());
    multiply_add(1, transposed(sent), width, slots, sent[0], own[0], sent.stride());
    double sum = 0;
    for (Index m = 0; m < antennas; ++m) {
      const double energy = correlation(own, m, m).real() * correlation(usual, m, m).real();
      sum += std::norm(correlation(products, m, m)) / (energy + 1e-300);
    }
    const auto first = [&](Index pilot) { return std::norm(correlation(products, pilot, 0)); };
    const bool slipped = std::max(first(antennas), first(antennas + 1)) > first(0);
    match[frame] = !std::isfinite(sum) ? NAN : slipped ? 0 : sum / antennas;
  }
}

}  // namespace ambc
