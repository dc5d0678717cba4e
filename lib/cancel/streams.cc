#include "cancel/streams.h"

namespace ambc {
namespace receiver {

Rows Streams::of(const Sample* tx, Index count) {
  const auto [taps, filters, length] = shaping_;
  deinterleave(given_, tx, count + length - 1);
  for (Index m = 0, first = 0; m < given_.count; ++m, first += 1 + filters) {
    const Row own = given_[m].from(length / 2);
    std::copy_n(own.re, count, made_[first].re), std::copy_n(own.im, count, made_[first].im);
    convolve(made_.some(first + 1, filters), given_[m], taps, length, blocks(count));
  }
  return made_;
}

}  // namespace receiver

void filter_streams(const std::complex<float>* tx, Index count, Index transmitters,
                    const Shaping& shaping, std::complex<float>* out) {
  constexpr Index kRun = 512;  // samples
  receiver::Streams streams(transmitters, shaping, kRun);
  for (Index first = 0; first < count; first += kRun) {
    const Index some = std::min(kRun, count - first);
    const receiver::Rows made = streams.of(tx + first * transmitters, some);
    receiver::interleave(out + first * made.count, 1, made, some);
  }
}

}  // namespace ambc
