#include "estimation/structure.h"

#include <cmath>

#include "common/linalg.h"

namespace ambc {
namespace {

// ambc/estimation/structure.py has the same constants, with their reasons.
constexpr double kMaxImage = 0.95;
constexpr double kImagePrior = 2;
constexpr double kMaxStep = 0.3;
constexpr int kMaxNewtonSteps = 30;
constexpr int kSweeps = 2;
constexpr int kMaxPowerSteps = 300;
constexpr Complex kJ(0, 1);

std::vector<Range> path_blocks(const Layout& layout) {
  std::vector<Range> blocks;
  const Index size = 2 * (layout.antennas + 1);
  for (Index k = 0; k <= layout.tags; ++k) blocks.push_back({k * size, size});
  return blocks;
}

double real_product(Complex p, Complex q) { return p.real() * q.real() + p.imag() * q.imag(); }
Complex pair(const double* values) { return {values[0], values[1]}; }

// t_k = sum over its real terms of these factors times the term; block 0 is the constant.
struct TagAxes {
  TagAxes(const Layout& layout, Index block)
      : term(block ? layout.tag_term(block - 1) : 0),
        count(block ? layout.tag_axes : 1),
        factor{block ? layout.tag_unit : 1, kJ * layout.tag_unit} {}
  Index term, count;
  Complex factor[2];
};

}  // namespace

Structure::Structure(const Layout& layout)
    : layout_(layout),
      senders_(layout.antennas + 1),
      images_(senders_ + layout.antennas),
      free_(layout.antennas * layout.columns),
      directions_(layout.tags * layout.antennas),
      outer_(layout.antennas * layout.antennas),
      next_(layout.antennas),
      tag_gram_(layout.columns),
      weights_(layout.terms * senders_),
      partners_(layout.antennas),
      solution_(layout.columns, layout.width),
      solver_({{0, layout.columns}}, layout.width),
      normal_(2 * images_.size(), 2 * images_.size()),
      step_(2 * images_.size(), 1),
      z_free_(layout.columns, layout.width),
      z_(layout.columns, layout.width),
      gap_(layout.columns, layout.width),
      product_(layout.columns, layout.width),
      small_gram_(2 * senders_ * (layout.tags + 1), 2 * senders_ * (layout.tags + 1)),
      small_factor_(small_gram_.rows(), small_gram_.rows()),
      small_cross_(small_gram_.rows(), layout.antennas),
      paths_(small_gram_.rows(), layout.antennas),
      block_product_(2 * senders_, layout.antennas),
      sweep_(path_blocks(layout), layout.antennas) {}

double Structure::start(const Matrix& gram, const Matrix& leak, Matrix& theta) {
  leak_ = &leak;
  std::fill(images_.begin(), images_.end(), 0);
  std::fill(directions_.begin(), directions_.end(), 0);
  solution_.assign(theta);
  return project(gram, theta);
}

double Structure::fit(const Matrix& gram, const Matrix& cross, bool refactorise, Matrix& theta) {
  if (refactorise && !solver_.prepare(gram)) return NAN;
  solver_.run(gram, cross, solution_);
  return project(gram, theta);
}

double Structure::project(const Matrix& gram, Matrix& theta) {
  const Index values = layout_.columns * theta.stride(),
              leak_values = layout_.width * theta.stride();
  z_free_.assign(solution_);
  for (Index i = 0; i < leak_values; ++i) z_free_[0][i] += (*leak_)[0][i];
  layout_.to_complex(z_free_, free_.data());
  if (!fit_images(gram)) return NAN;
  mix(z_free_, true);
  if (!fit_paths(gram)) return NAN;

  for (Index i = 0; i < values; ++i) gap_[0][i] = z_free_[0][i] - z_[0][i];
  const double spare = layout_.antennas * layout_.columns - unknowns();
  const double allowance = spare * std::min(1.5, 1 + 3 / std::sqrt(spare));
  fallback_ = 1 - allowance / std::max(whitened_length(gram, gap_), allowance);
  for (Index i = 0; i < values; ++i) z_[0][i] += fallback_ * gap_[0][i];
  mix(z_, false);
  for (Index i = 0; i < leak_values; ++i) z_[0][i] -= (*leak_)[0][i];

  for (Index i = 0; i < values; ++i) gap_[0][i] = z_[0][i] - theta[0][i];
  theta.assign(z_);
  mix(gap_, true);
  return whitened_length(gram, gap_);
}

void Structure::mix(Matrix& x, bool undo) const {
  for (Index m = 0; m < layout_.antennas; ++m) {
    const Complex b = undo ? -rx_images()[m] : rx_images()[m];
    const double scale = undo ? 1 / (1 - std::norm(b)) : 1;
    const double w[3] = {scale * (1 + b.real()), scale * b.imag(), scale * (1 - b.real())};
    for (Index row = 0; row < layout_.columns; ++row) {
      double* value = x[row] + 2 * m;
      const double re = value[0], im = value[1];
      value[0] = w[0] * re + w[1] * im;
      value[1] = w[1] * re + w[2] * im;
    }
  }
}

double Structure::whitened_length(const Matrix& gram, const Matrix& x) {
  product_.clear();
  multiply_add(1, from_row(gram), layout_.columns, layout_.columns, x[0], product_[0], x.stride());
  double total = 0;
  for (Index m = 0; m < layout_.antennas; ++m) {
    double sum = 0;
    for (Index row = 0; row < layout_.columns; ++row)
      sum += real_product(pair(x[row] + 2 * m), pair(product_[row] + 2 * m));
    total += sum * (1 + std::norm(rx_images()[m]));
  }
  return total;
}

bool Structure::fit_images(const Matrix& gram) {
  double size = 0;
  for (Index block = 0; block <= layout_.tags; ++block) {
    const TagAxes tag(layout_, block);
    for (Index i = 0; i < senders_; ++i) {
      double weight = 0;  // the diagonal of the complex G
      for (Index axis = 0; axis < tag.count; ++axis) {
        const Index row = layout_.row(tag.term + axis, i);
        weight += std::norm(tag.factor[0]) * (gram[row][row] + gram[row + 1][row + 1]);
      }
      for (Index term = tag.term; term < tag.term + tag.count; ++term) {
        weights_[term * senders_ + i] = weight;
        for (Index m = 0; m < layout_.antennas; ++m) {
          const Complex* x = &free_[m * layout_.columns + term * 2 * senders_ + i];
          size += weight * (std::norm(x[0]) + std::norm(x[senders_]));
        }
      }
    }
  }
  sum_partners();
  const Index count = images_.size();
  for (int steps = 0; steps < kMaxNewtonSteps; ++steps) {
    normal_.clear();
    step_.clear();
    for (Index m = 0; m < layout_.antennas; ++m) {
      for (Index i = 0; i < senders_; ++i) add_image_equations(m, i);
      add_partner_equations(m);
    }
    for (Index i = 0; i < 2 * count; ++i) {
      normal_[i][i] += kImagePrior + 1e-14 * normal_[i][i];
      step_[i][0] -= kImagePrior * (i % 2 ? images_[i / 2].imag() : images_[i / 2].real());
    }
    if (!factorise(normal_)) return false;
    solve(normal_, step_);
    double largest = 0;  // squared
    const auto step = [&](Index i) { return Complex(step_[2 * i][0], step_[2 * i + 1][0]); };
    for (Index i = 0; i < count; ++i) largest = std::max(largest, std::norm(step(i)));
    const double shorten = kMaxStep / std::max(std::sqrt(largest), kMaxStep);
    for (Index i = 0; i < count; ++i) {
      images_[i] += shorten * step(i);
      const double power = std::norm(images_[i]);
      if (power > kMaxImage * kMaxImage) images_[i] *= kMaxImage / std::sqrt(power);
    }
    if (largest * std::sqrt(size) < 0.05) break;
  }
  return true;
}

// The residuals of one antenna and transmitter depend on that pair's a and b alone.
void Structure::add_image_equations(Index antenna, Index sender) {
  const Complex a = images_[sender], b = rx_images()[antenna];
  const double scale = 1 / (1 - std::norm(b));
  const Complex* line = &free_[antenna * layout_.columns + sender];
  const auto at = [&](Index term, Index conjugate) {
    return line[(2 * term + conjugate) * senders_];
  };
  // Each residual r has the derivatives -z and -jz by a's parts, and p and q by b's.
  double zz = 0, pp = 0, pq = 0, qq = 0, pr = 0, qr = 0;
  Complex zp = 0, zq = 0, zr = 0;
  const auto add = [&](double weight, Complex direct, Complex image, Complex z) {
    const Complex r = scale * (direct - b * image);
    const Complex p = scale * (2 * b.real() * r - image);
    const Complex q = scale * (2 * b.imag() * r - Complex(-image.imag(), image.real()));
    pp += weight * std::norm(p), pq += weight * real_product(p, q), qq += weight * std::norm(q);
    pr += weight * real_product(p, r), qr += weight * real_product(q, r);
    const Complex weighted = weight * std::conj(z);
    zz += weight * std::norm(z), zp += weighted * p, zq += weighted * q, zr += weighted * r;
  };
  for (Index block = 0; block <= layout_.tags; ++block) {
    const TagAxes tag(layout_, block);
    const Index term = tag.term, partner = term + tag.count - 1;
    const double weight = weights_[term * senders_ + sender];
    const Complex image = std::conj(at(partner, 1)), image_conjugate = std::conj(at(partner, 0));
    add(weight, at(term, 1) - a * at(term, 0), image_conjugate - a * image,
        scale * (at(term, 0) - b * image));
  }
  const Index i = 2 * sender, m = 2 * (senders_ + antenna);
  normal_[i][i] += zz, normal_[i + 1][i + 1] += zz;
  normal_[i][m] -= zp.real(), normal_[i][m + 1] -= zq.real();
  normal_[i + 1][m] -= zp.imag(), normal_[i + 1][m + 1] -= zq.imag();
  normal_[m][m] += pp, normal_[m][m + 1] += pq, normal_[m + 1][m + 1] += qq;
  step_[i][0] += zr.real(), step_[i + 1][0] += zr.imag();
  step_[m][0] -= pr, step_[m + 1][0] -= qr;
}

// A tag's t* columns hold the receive chain's image and nothing else, so their residuals depend on
// b alone, through three sums.
void Structure::sum_partners() {
  for (Index m = 0; m < layout_.antennas; ++m) {
    Partners& sums = partners_[m] = {};
    for (Index term = 1; layout_.tag_axes == 2 && term < layout_.terms; term += 2) {
      const Complex *const own = &free_[m * layout_.columns + 2 * term * senders_],
                           *const partner = own + 2 * senders_;
      for (Index conjugate = 0; conjugate < 2; ++conjugate) {
        for (Index i = 0; i < senders_; ++i) {
          const double weight = weights_[term * senders_ + i];
          const Complex direct = partner[conjugate * senders_ + i],
                        image = std::conj(own[(1 - conjugate) * senders_ + i]);
          sums.direct += weight * std::norm(direct), sums.image += weight * std::norm(image);
          sums.both += weight * direct * std::conj(image);
        }
      }
    }
  }
}

// As above, with r, p and q each a combination of `direct` and `image`.
void Structure::add_partner_equations(Index antenna) {
  const Partners& sums = partners_[antenna];
  const Complex b = rx_images()[antenna];
  const double scale = 1 / (1 - std::norm(b));
  struct Combination {
    double direct;
    Complex image;
  };
  const auto product = [&](Combination x, Combination y) {
    return x.direct * y.direct * sums.direct + real_product(x.image, y.image) * sums.image +
           real_product(sums.both, x.direct * y.image + y.direct * x.image);
  };
  const Combination r{scale, -scale * b};
  const auto slope = [&](double part, Complex unit) {
    return Combination{2 * scale * part * r.direct, scale * (2 * part * r.image - unit)};
  };
  const Combination p = slope(b.real(), 1), q = slope(b.imag(), kJ);
  const Index m = 2 * (senders_ + antenna);
  normal_[m][m] += product(p, p), normal_[m][m + 1] += product(p, q),
      normal_[m + 1][m + 1] += product(q, q);
  step_[m][0] -= product(p, r), step_[m + 1][0] -= product(q, r);
}

bool Structure::fit_paths(const Matrix& gram) {
  reduce_sums(gram);
  small_factor_.assign(small_gram_);
  if (!factorise(small_factor_) || !sweep_.prepare(small_gram_)) return false;
  paths_.assign(small_cross_);
  solve(small_factor_, paths_);
  for (int sweeps = 0; sweeps < kSweeps; ++sweeps) {
    for (Index k = 1; k <= layout_.tags; ++k) {
      sweep_.update(k, small_gram_, small_cross_, paths_);
      make_rank_one(k - 1);
    }
    sweep_.update(0, small_gram_, small_cross_, paths_);
  }
  expand_paths();
  return true;
}

// G' = T G T^H and B' = Z G T^H. Row (k, i) of T is t_k ((1 + a_i) Re x_i + j (1 - a_i) Im x_i).
void Structure::reduce_sums(const Matrix& gram) {
  product_.clear();
  multiply_add(1, from_row(gram), layout_.columns, layout_.columns, z_free_[0], product_[0],
               product_.stride());
  const Index stride = gram.stride();
  for (Index k = 0; k <= layout_.tags; ++k) {
    const TagAxes left(layout_, k);
    for (Index i = 0; i < senders_; ++i) {
      const Complex by_re = 1.0 + images_[i], by_im = kJ * (1.0 - images_[i]);
      const Index p = 2 * (k * senders_ + i);
      // Row (k, i) of T G, from the rows of G that T touches.
      std::fill(next_.begin(), next_.end(), 0);
      for (Index axis = 0; axis < left.count; ++axis) {
        const Index row = layout_.row(left.term + axis, i);
        const Complex f = left.factor[axis] * by_re, g = left.factor[axis] * by_im;
        const double* re = gram[row];
        for (Index c = 0; c < layout_.columns; ++c)
          tag_gram_[c] = f * re[c] + g * re[c + stride] + (axis ? tag_gram_[c] : 0);
        for (Index m = 0; m < layout_.antennas; ++m) {
          next_[m] += pair(product_[row] + 2 * m) * std::conj(f) +
                      pair(product_[row + 1] + 2 * m) * std::conj(g);
        }
      }
      for (Index m = 0; m < layout_.antennas; ++m)
        small_cross_[p][m] = next_[m].real(), small_cross_[p + 1][m] = next_[m].imag();
      for (Index l = 0; l <= k; ++l) {
        const TagAxes right(layout_, l);
        for (Index j = 0; j < (l == k ? i + 1 : senders_); ++j) {
          const Complex* first = &tag_gram_[layout_.row(right.term, j)];
          Complex re = first[0], im = first[1];
          if (right.count == 2) {
            const Complex* second = &tag_gram_[layout_.row(right.term + 1, j)];
            re += Complex(second[0].imag(), -second[0].real());
            im += Complex(second[1].imag(), -second[1].real());
          }
          im = Complex(im.imag(), -im.real());
          const Complex g = right.factor[0].real() * (re + im + std::conj(images_[j]) * (re - im));
          const Index q = 2 * (l * senders_ + j);
          small_gram_[q][p] = small_gram_[p][q] = small_gram_[q + 1][p + 1] =
              small_gram_[p + 1][q + 1] = g.real();
          small_gram_[q + 1][p] = small_gram_[p][q + 1] = g.imag();
          small_gram_[q][p + 1] = small_gram_[p + 1][q] = -g.imag();
        }
      }
    }
  }
}

// Replaces a tag's block X by u u^H X, with u the top eigenvector of X G'_kk X^H.
void Structure::make_rank_one(Index tag) {
  const Index antennas = layout_.antennas, size = 2 * senders_, top = (tag + 1) * size;
  const auto value = [](const Matrix& x, Index row, Index m) {
    return Complex(x[row][m], x[row + 1][m]);
  };
  block_product_.clear();
  multiply_add(1, from_row(small_gram_, top, top), size, size, paths_[top], block_product_[0],
               paths_.stride());
  Index strongest = 0;
  for (Index m = 0; m < antennas; ++m) {
    for (Index n = 0; n <= m; ++n) {
      Complex sum = 0;
      for (Index i = 0; i < size; i += 2)
        sum += value(block_product_, i, m) * std::conj(value(paths_, top + i, n));
      outer_[m * antennas + n] = sum, outer_[n * antennas + m] = std::conj(sum);
    }
    if (outer_[m * (antennas + 1)].real() > outer_[strongest * (antennas + 1)].real())
      strongest = m;
  }
  Complex* u = &directions_[tag * antennas];
  if (std::all_of(u, u + antennas, [](Complex x) { return x == Complex(0); })) u[strongest] = 1;
  for (int steps = 0; steps < kMaxPowerSteps; ++steps) {
    double power = 0, change = 0;
    for (Index m = 0; m < antennas; ++m) {
      Complex sum = 0;
      for (Index n = 0; n < antennas; ++n) sum += outer_[m * antennas + n] * u[n];
      next_[m] = sum, power += std::norm(sum);
    }
    if (!(power > 0)) break;
    const double scale = 1 / std::sqrt(power);
    for (Index m = 0; m < antennas; ++m)
      change += std::norm(scale * next_[m] - u[m]), u[m] = scale * next_[m];
    if (change < 1e-7) break;
  }
  for (Index i = top; i < top + size; i += 2) {
    Complex along = 0;
    for (Index m = 0; m < antennas; ++m) along += std::conj(u[m]) * value(paths_, i, m);
    for (Index m = 0; m < antennas; ++m) {
      const Complex projected = u[m] * along;
      paths_[i][m] = projected.real(), paths_[i + 1][m] = projected.imag();
    }
  }
}

// Z = [A_0 .. A_K] T.
void Structure::expand_paths() {
  for (Index k = 0; k <= layout_.tags; ++k) {
    const TagAxes tag(layout_, k);
    for (Index i = 0; i < senders_; ++i) {
      const Index p = 2 * (k * senders_ + i);
      for (Index axis = 0; axis < tag.count; ++axis) {
        const Index row = layout_.row(tag.term + axis, i);
        const Complex f = tag.factor[axis] * (1.0 + images_[i]),
                      g = tag.factor[axis] * kJ * (1.0 - images_[i]);
        for (Index m = 0; m < layout_.antennas; ++m) {
          const Complex path(paths_[p][m], paths_[p + 1][m]), re = path * f, im = path * g;
          z_[row][2 * m] = re.real(), z_[row][2 * m + 1] = re.imag();
          z_[row + 1][2 * m] = im.real(), z_[row + 1][2 * m + 1] = im.imag();
        }
      }
    }
  }
}

}  // namespace ambc
