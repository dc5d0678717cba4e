#include "ambc/front_end.h"
#include "common/linalg.h"

namespace ambc {
namespace {

constexpr Index kRun = 64;  // slots at a time, so that the padded copies stay in cache

void unpad(const Matrix& from, Index count, Index width, double* to) {
  for (Index n = 0; n < count; ++n) std::copy_n(from[n], width, to + n * width);
}

}  // namespace

void reduce_samples(const float* samples, std::size_t count, int width, int sps,
                    const double* weights, int length, double* slots) {
  Matrix wide(length, width), sum(1, width);
  for (std::size_t n = 0; n < count; ++n) {
    widen(samples + n * sps * width, length, width, 1, wide);
    sum.clear();
    multiply_add(1, {weights, 0, 1}, 1, length, wide[0], sum[0], sum.stride());
    unpad(sum, 1, width, slots + n * width);
  }
}

void apply_taps(const double* sent, std::size_t count, int width, int lags, const double* taps,
                double* out) {
  Matrix padded_taps(Index{lags} * width, width), run(kRun, width);
  widen(taps, padded_taps.rows(), width, 1, padded_taps);
  for (Index first = 0; first < Index(count); first += kRun) {
    const Index size = std::min<Index>(kRun, count - first);
    run.clear();
    multiply_add(1, {sent + first * width, width, 1}, size, padded_taps.rows(), padded_taps[0],
                 run[0], run.stride());
    unpad(run, size, width, out + first * width);
  }
}

void correlate_taps(const double* sent, std::size_t count, int width, int lags, const double* error,
                    double* sums) {
  Matrix padded_sums(Index{lags} * width, width), run(kRun, width);
  widen(sums, padded_sums.rows(), width, 1, padded_sums);
  for (Index first = 0; first < Index(count); first += kRun) {
    const Index size = std::min<Index>(kRun, count - first);
    widen(error + first * width, size, width, 1, run);
    multiply_add(1, {sent + first * width, 1, width}, padded_sums.rows(), size, run[0],
                 padded_sums[0], run.stride());
  }
  unpad(padded_sums, padded_sums.rows(), width, sums);
}

}  // namespace ambc
