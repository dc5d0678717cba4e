// What decoded frames say of the chains' image ratios. Signals are in units of the noise.
#include <cmath>

#include "ambc/chains.h"
#include "common/signals.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "canceller/images.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace images {
using namespace lanes::HWY_NAMESPACE;

// One frame as rows. A factor scales the paths from the AP: 1, each tag's state, then motion.
class Frame {
 public:
  explicit Frame(const FittedFrames& in)
      : in_(in),
        length_(whole_vectors(in.slots)),
        factors_(in.senders + in.orders, length_),
        ap_(in.antennas, length_),
        error_(in.antennas, length_),
        signal_(in.antennas, length_),
        lu_(2, length_) {
    for (Index n = 0; n < in.slots; ++n) {
      factors_.set(0, n, 1);
      for (Index order = 0; order < in.orders; ++order)
        factors_.set(in.senders + order, n, in.polynomials[n * in.orders + order]);
    }
  }

  void Add(Index frame, Small& information, Complex* slope) {
    const Index antennas = in_.antennas;
    Load(frame);
    for (Index factor = 0; factor < in_.senders + in_.orders; ++factor) {
      const double energy = Energy(factors_, factor);
      const Complex square = Sum(factors_, factor, factors_, factor);
      for (Index i = 0; i < antennas; ++i) {
        for (Index m = 0; m < antennas; ++m) {
          const Complex path = Path(i, ColumnOf(factor) + m);
          slope[m] += Send(factor, m, path, i) * std::conj(path);
          information[m][m] += energy * std::norm(path);
          information[antennas + i][m] += square * path * path;
          information[m][antennas + i] += std::conj(square * path * path);
        }
      }
    }
    // Each frame's own image of the LU takes up some of an error in the receivers' ratios.
    double gain = 0;
    for (Index i = 0; i < antennas; ++i) gain += std::norm(Path(i, 0));
    const double shared = std::norm(Sum(lu_, 0, lu_, 1)) / (gain * Energy(lu_, 1) + 1);
    for (Index i = 0; i < antennas; ++i) {
      slope[antennas + i] += Sum(signal_, i, error_, i);
      Complex* const row = information[antennas + i] + antennas;
      row[i] += Energy(signal_, i);
      for (Index j = 0; j < antennas; ++j) {
        const Complex both = Path(i, 0) * std::conj(Path(j, 0));
        row[j] -= shared * both * both;
      }
    }
  }

 private:
  Index ColumnOf(Index factor) const {
    return std::min(factor + 1, in_.senders) + factor * in_.antennas;
  }
  Complex Path(Index antenna, Index column) const {
    return unit_ * paths_[antenna * ColumnOf(in_.senders + in_.orders) + column];
  }

  // `signal_` begins as the LU's. `lu_` holds its symbols and their conjugates, on its carrier.
  void Load(Index frame) {
    const Index antennas = in_.antennas, first = frame * in_.slots;
    paths_ = in_.paths + frame * antennas * ColumnOf(in_.senders + in_.orders);
    const Complex turn = std::polar(1.0, 2 * M_PI * in_.offset[frame]);
    Complex carrier = 1;
    for (Index n = 0; n < in_.slots; ++n, carrier *= turn) {
      const Complex* const sent = in_.sent + (first + n) * in_.senders;
      lu_.set(0, n, *sent * carrier), lu_.set(1, n, std::conj(*sent) * carrier);
      for (Index u = 1; u < in_.senders; ++u) factors_.set(u, n, sent[u]);
      for (Index m = 0, at = (first + n) * antennas; m < antennas; ++m, ++at)
        ap_.set(m, n, in_.ap[at]), error_.set(m, n, unit_ * in_.error[at]);
    }
    for (Index i = 0; i < antennas; ++i) {
      const C path = All(Path(i, 0));
      for (Index n = 0; n < length_; n += kLanes) Put(Times(path, Get(lu_, 0, n)), signal_, i, n);
    }
  }

  // Adds one path's part to an antenna's signal. Returns the sum of factor* r error.
  Complex Send(Index factor, Index transmitter, Complex path, Index antenna) {
    C sum = Nothing();
    for (Index n = 0; n < length_; n += kLanes) {
      const C by = Get(factors_, factor, n), r = Get(ap_, transmitter, n);
      Put(Plus(Get(signal_, antenna, n), All(path), Times(by, r)), signal_, antenna, n);
      sum = PlusConj(sum, Times(r, Get(error_, antenna, n)), by);
    }
    return Total(sum);
  }

  Complex Sum(const Signals& x, Index row, const Signals& y, Index other) const {
    C sum = Nothing();
    for (Index n = 0; n < length_; n += kLanes) sum = Plus(sum, Get(x, row, n), Get(y, other, n));
    return Total(sum);
  }
  double Energy(const Signals& x, Index row) const {
    V sum = hn::Zero(d);
    for (Index n = 0; n < length_; n += kLanes)
      sum = PlusInner(sum, Get(x, row, n), Get(x, row, n));
    return Total(sum);
  }

  const FittedFrames& in_;
  const Index length_;
  const double unit_ = 1 / std::sqrt(in_.noise_var);
  const Complex* paths_ = nullptr;
  Signals factors_, ap_, error_, signal_, lu_;
};

}  // namespace images

void WeighImages(const FittedFrames& in, Small& information, Complex* slope) {
  images::Frame rows(in);
  for (Index frame = 0; frame < in.frames; ++frame) rows.Add(frame, information, slope);
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {

HWY_EXPORT(WeighImages);

void weigh_images(const FittedFrames& in, Complex* information, Complex* slope) {
  const Index size = 2 * in.antennas;
  Small sums(size, size);
  std::fill_n(slope, size, 0);
  HWY_DYNAMIC_DISPATCH(WeighImages)(in, sums, slope);
  std::copy_n(sums[0], size * size, information);
}

}  // namespace ambc
#endif
