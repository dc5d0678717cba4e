#include "ambc/front_end.h"
#include "common/linalg.h"

namespace ambc {
namespace {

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

}  // namespace ambc
