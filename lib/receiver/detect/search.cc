// The exact posterior of each slot: every combination of the senders' symbols, as a tree with a
// level for each sender. A node hands its children the metric's slope given its own symbol, so a
// leaf costs two multiplications. Slots lie in the vectors' lanes.
#include <utility>

#include "ambc/code.h"
#include "receiver/detect/detector.h"
#include "receiver/detect/form.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/detect/search.cc"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/contrib/math/math-inl.h>

#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace ambc::receiver {
namespace HWY_NAMESPACE {

class Tree {
 public:
  Tree(const std::vector<Sender*>& senders, const float* const* form, Table<float>& leaves)
      : senders_(senders),
        form_(form),
        count_(senders.size()),
        parts_(2 * count_),
        leaves_(leaves[0]) {
    for (Index u = 0; u < count_; ++u) {
      sizes_[u] = senders[u]->alphabet.points.size();
      for (Index p = 0; p < sizes_[u]; ++p)
        points_[u][p] = senders[u]->with_image(senders[u]->alphabet.points[p]);
    }
  }

  // For the vector of slots from `n`.
  void Detect(Index n, V gain) {
    Prepare(n, gain);
    leaf_ = leaves_, best_ = All(-3e38);
    Descend(0, hn::Zero(d));
    leaf_ = leaves_;
    Ascend(0);
    Conclude(n);
  }

 private:
  // The log-likelihood becomes slope c - c curve c / 2, with each sender's own part tabulated.
  void Prepare(Index n, V gain) {
    for (Index a = 0; a < parts_; ++a) slopes_[0][a] = hn::Mul(gain, Get(form_[a], n));
    const auto expected = [&](Index part) HWY_ATTR {
      const Row waveform = senders_[part / 2]->waveform();
      return Get(part % 2 ? waveform.im : waveform.re, n);
    };
    for (Index a = 0; a < parts_; ++a) {
      for (Index b = a; b < parts_; ++b) {
        const V curve = curves_[a][b] =
            hn::Mul(gain, Get(form_[QuadraticForm::place(parts_, a, b)], n));
        slopes_[0][a] = hn::MulAdd(curve, expected(b), slopes_[0][a]);
        if (b > a) slopes_[0][b] = hn::MulAdd(curve, expected(a), slopes_[0][b]);
      }
    }
    for (Index u = 0, a = 0; u < count_; ++u, a += 2) {
      const Sender& sender = *senders_[u];
      const Index bits = sender.alphabet.bits;
      for (Index p = 0; p < sizes_[u]; ++p) {
        const float x = points_[u][p].real(), y = points_[u][p].imag();
        V own = hn::Mul(All(-x * y), curves_[a][a + 1]);
        own = hn::MulAdd(All(-x * x / 2), curves_[a][a], own);
        own = hn::MulAdd(All(-y * y / 2), curves_[a + 1][a + 1], own);
        for (Index bit = 0; bit < bits; ++bit)
          if (p >> (bits - 1 - bit) & 1) own = hn::Sub(own, Get(sender.prior_llr[bit], n));
        own_[u][p] = own, marginals_[u][p] = hn::Zero(d);
      }
    }
  }

  // Writes the log-likelihoods of the leaves under a node.
  void Descend(Index u, V above) {
    const Index a = 2 * u, size = sizes_[u];
    const C slope{slopes_[u][a], slopes_[u][a + 1]};
    if (u + 1 == count_) {
      V best = best_;
      float* const leaf = std::exchange(leaf_, leaf_ + size * kLanes);
      for (Index p = 0; p < size; ++p) {
        const V value = PlusInner(hn::Add(above, own_[u][p]), slope, All(points_[u][p]));
        Put(value, leaf, p * kLanes), best = hn::Max(best, value);
      }
      best_ = best;
      return;
    }
    for (Index p = 0; p < size; ++p) {
      const C point = All(points_[u][p]);
      for (Index b = a + 2; b < parts_; ++b) {
        const V less = hn::NegMulAdd(curves_[a][b], point.re, slopes_[u][b]);
        slopes_[u + 1][b] = hn::NegMulAdd(curves_[a + 1][b], point.im, less);
      }
      Descend(u + 1, PlusInner(hn::Add(above, own_[u][p]), slope, point));
    }
  }

  // Adds the likelihoods under a node to the marginals, and returns their sum.
  V Ascend(Index u) {
    constexpr double kLeast = -80;  // beside the best leaf: within single precision
    V total = hn::Zero(d);
    for (Index p = 0; p < sizes_[u]; ++p) {
      V weight;
      if (u + 1 < count_) {
        weight = Ascend(u + 1);
      } else {
        const V value = Get(std::exchange(leaf_, leaf_ + kLanes), 0);
        weight = hn::Exp(d, hn::Max(hn::Sub(value, best_), All(kLeast)));
      }
      marginals_[u][p] = hn::Add(marginals_[u][p], weight), total = hn::Add(total, weight);
    }
    return total;
  }

  void Conclude(Index n) {
    for (Index u = 0; u < count_; ++u) {
      Sender& sender = *senders_[u];
      for (Index bit = 0, bits = sender.alphabet.bits; bit < bits; ++bit) {
        V sides[2] = {hn::Zero(d), hn::Zero(d)};
        for (Index p = 0; p < sizes_[u]; ++p) {
          V& side = sides[p >> (bits - 1 - bit) & 1];
          side = hn::Add(side, marginals_[u][p]);
        }
        const V both = hn::Sub(hn::Log(d, sides[0]), hn::Log(d, sides[1]));
        const V llr = hn::Sub(both, Get(sender.prior_llr[bit], n));
        Put(hn::Clamp(llr, All(-kSureLlr), All(kSureLlr)), sender.llr[bit], n);
      }
    }
  }

  static constexpr Index kMost = kMostExactBits;  // senders

  const std::vector<Sender*>& senders_;
  const float* const* const form_;
  const Index count_, parts_;
  float *const leaves_, *leaf_ = nullptr;
  Index sizes_[kMost];
  Sample points_[kMost][kMostPoints];
  V curves_[2 * kMost][2 * kMost];
  V slopes_[kMost][2 * kMost];  // [level], given the symbols above it
  V own_[kMost][kMostPoints], marginals_[kMost][kMostPoints], best_;
};

void SearchSlots(const std::vector<Sender*>& senders, const float* const* form, Index stop,
                 double noise_var, Table<float>& leaves) {
  Tree tree(senders, form, leaves);
  for (Index n = senders[0]->first_datum / kLanes * kLanes; n < stop; n += kLanes)
    tree.Detect(n, All(2 / noise_var));
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc::receiver {

HWY_EXPORT(SearchSlots);

namespace {

class Search : public Detector {
 public:
  Search(Scene& scene, Index senders)
      : scene_(scene), form_(scene, senders), leaves_(1, kBlock << kMostExactBits) {}

  void detect(const std::vector<Sender*>& senders, double noise_var, Effort) override {
    const float* const* rows = form_.rows(senders).data();
    HWY_DYNAMIC_DISPATCH(SearchSlots)(senders, rows, scene_.reach(), noise_var, leaves_);
  }

 private:
  Scene& scene_;
  QuadraticForm form_;
  Table<float> leaves_;
};

}  // namespace

std::unique_ptr<Detector> make_search(Scene& scene, Index senders) {
  return std::make_unique<Search>(scene, senders);
}

}  // namespace ambc::receiver
#endif
