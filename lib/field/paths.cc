// The M-step of the paths: free at first, with motion only where it counts, then of rank one.
#include <cmath>

#include "field/frame.h"

namespace ambc::field {
namespace {

constexpr double kRidge = 1e-5, kMotionChance = 2;
constexpr int kSweeps = 2, kPowerSteps = 4;

using Vector = std::vector<Complex>;

double power(Complex z) { return z.real() * z.real() + z.imag() * z.imag(); }

// The sum of a b*.
Complex dot(const Complex* a, const Complex* b, Index count) {
  double same[2] = {}, crossed[2] = {};  // kept apart, so that each pair fills one vector
  for (Index i = 0; i < count; ++i) {
    same[0] += a[i].real() * b[i].real(), same[1] += a[i].imag() * b[i].imag();
    crossed[0] += a[i].real() * b[i].imag(), crossed[1] += a[i].imag() * b[i].real();
  }
  return {same[0] + same[1], crossed[1] - crossed[0]};
}

// L with L L^H a diagonal block of a Gram matrix. It acts on rows of paths.
class Factor {
 public:
  Factor(const Small& gram, Index first, Index size)
      : size_(size), lower_(size, size), reciprocal_(size) {
    for (Index i = 0; i < size; ++i) {
      for (Index k = 0; k < i; ++k)
        lower_[i][k] = (gram[first + i][first + k] - dot(lower_[i], lower_[k], k)) * reciprocal_[k];
      const double own = gram[first + i][first + i].real();
      const double left = own - dot(lower_[i], lower_[i], i).real();
      reciprocal_[i] = 1 / std::sqrt(std::max(left, 0.1 * kRidge * own));
    }
  }

  // row L^-H
  void whiten(Complex* row) const {
    for (Index i = 0; i < size_; ++i) row[i] = (row[i] - dot(row, lower_[i], i)) * reciprocal_[i];
  }
  // row L^-1
  void finish(Complex* row) const {
    for (Index i = size_ - 1; i >= 0; --i) {
      const Complex done = row[i] *= reciprocal_[i];
      for (Index k = 0; k < i; ++k) row[k] -= done * lower_[i][k];
    }
  }

 private:
  Index size_;
  Small lower_;
  std::vector<double> reciprocal_;
};

void normalise(Vector& u) {
  const double scale = 1 / (std::sqrt(dot(u.data(), u.data(), u.size()).real()) + 1e-300);
  for (Complex& value : u) value *= scale;
}

// Projects the whitened `block` on its strongest direction among the antennas.
void keep_rank_one(Small& block, Index antennas, Index width) {
  Small spread(antennas, antennas);
  Index strongest = 0;
  for (Index i = 0; i < antennas; ++i) {
    for (Index k = 0; k <= i; ++k)
      spread[k][i] = std::conj(spread[i][k] = dot(block[i], block[k], width));
    if (spread[i][i].real() > spread[strongest][strongest].real()) strongest = i;
  }
  Vector u(spread[strongest], spread[strongest] + antennas), next(antennas);  // conjugated
  for (int step = 0; step < kPowerSteps; ++step, u.swap(next)) {
    normalise(u);
    for (Index i = 0; i < antennas; ++i) next[i] = dot(u.data(), spread[i], antennas);
  }
  normalise(u);
  for (Index c = 0; c < width; ++c) {
    Complex along = 0;
    for (Index i = 0; i < antennas; ++i) along += u[i] * block[i][c];
    for (Index i = 0; i < antennas; ++i) block[i][c] = std::conj(u[i]) * along;
  }
}

// Shrinks each polynomial's whitened paths by how little they stand out from chance.
void shrink_motion(Frame& f) {
  const double chance = kMotionChance * (f.antennas * f.antennas + 1) * f.noise_var;
  f.moving = 0;
  for (Index o = 0; o < f.orders; ++o) {
    const Index first = f.fixed + o * f.antennas;
    double worth = 0;
    for (Index m = 0; m < f.antennas; ++m)
      for (Index c = 0; c < f.antennas; ++c) worth += power(f.paths[m][first + c]);
    const double share = chance / std::max(worth, chance);
    for (Index m = 0; m < f.antennas; ++m)
      for (Index c = 0; c < f.antennas; ++c) f.paths[m][first + c] *= 1 - share * share;
    if (worth > chance) f.moving = o + 1;
  }
}

}  // namespace

double step_paths(Frame& f, Sums& sums) {
  Small &gram = sums.gram, &cross = sums.slope, before = f.paths;
  for (Index p = 0; p < f.columns; ++p) gram[p][p] += kRidge * (gram[p][p].real() + 1);
  const Factor whole(gram, 0, f.columns);
  for (Index m = 0; m < f.antennas; ++m) {
    for (Index p = 0; p < f.columns; ++p)
      f.paths[m][p] = cross[m][p] += dot(before[m], gram[p], f.columns);
    whole.whiten(f.paths[m]);
  }
  shrink_motion(f);
  for (Index m = 0; m < f.antennas; ++m) whole.finish(f.paths[m]);

  const Index used = f.fixed + f.moving * f.antennas;
  std::vector<Factor> own;
  for (Index u = 0; u < f.senders; ++u) own.emplace_back(gram, u * f.width, f.width);
  Small block(f.antennas, f.width);
  for (Index step = 1; step <= kSweeps * f.senders; ++step) {
    const Index u = step % f.senders, first = u * f.width;
    for (Index m = 0; m < f.antennas; ++m) {
      std::fill_n(f.paths[m] + first, f.width, 0);
      for (Index c = 0; c < f.width; ++c)
        block[m][c] = cross[m][first + c] - dot(f.paths[m], gram[first + c], used);
      own[u].whiten(block[m]);
    }
    if (u) keep_rank_one(block, f.antennas, f.width);
    for (Index m = 0; m < f.antennas; ++m) {
      own[u].finish(block[m]);
      std::copy_n(block[m], f.width, f.paths[m] + first);
    }
  }

  double size = 0;
  for (Index m = 0; m < f.antennas; ++m) {
    Complex* change = before[m];
    for (Index p = 0; p < f.columns; ++p) change[p] -= f.paths[m][p];
    for (Index p = 0; p < f.columns; ++p) {
      size += power(change[p]) * gram[p][p].real() +
              2 * (dot(change, gram[p], p) * std::conj(change[p])).real();
    }
  }
  return size;
}

}  // namespace ambc::field
