// The detector for senders on their own clocks: the optimum one for asynchronous multiple access
// (S. Verdu, 1986), in its max-log form. It sums the quadratic form over each symbol, and over each
// overlap of two, and leaves the search to a Chain.
#include <utility>

#include "ambc/code.h"
#include "receiver/detect/chain.h"
#include "receiver/detect/form.h"
#include "receiver/spans.h"

namespace ambc::receiver {
namespace {

constexpr Index kMostSenders = kMostTrellisSenders;

class Trellis : public Detector {
 public:
  Trellis(Scene& scene, Index senders)
      : scene_(scene), form_(scene, senders), spans_(scene.model.samples) {
    expect(senders <= kMostSenders, "there are too many senders on their own clocks");
  }

  void detect(const std::vector<Sender*>& senders, double noise_var, Effort) override {
    list_lanes(senders);
    if (lanes_.empty()) return;
    list_edges();
    sum_form();
    chain_.search(lanes_, order_, 1 / noise_var);
    for (const Lane& lane : lanes_) {
      for (Index bit = 0; bit < lane.sender->alphabet.bits; ++bit) {
        float* const llr = lane.sender->llr[bit];
        const float* const prior = lane.sender->prior_llr[bit];
        const float* const unknown = lane.sender->unknown.data();
        for (Index n = lane.first; n < lane.stop; ++n)
          llr[n] = unknown[n] * std::min(std::max(llr[n] - prior[n], -kSureLlr), kSureLlr);
      }
    }
  }

 private:
  void list_lanes(const std::vector<Sender*>& senders) {
    const Index samples = scene_.model.samples;
    Index bits = 0;
    lanes_.clear(), searched_.clear();
    for (Sender* sender : senders) {
      sender->llr.clear();
      Index first = 0, stop = sender->symbols;
      while (first < stop && (!sender->unknown[first] || sender->edge(first + 1) <= 0)) ++first;
      while (first < stop && (!sender->unknown[stop - 1] || sender->edge(stop - 1) >= samples))
        --stop;
      if (first == stop) continue;
      lanes_.push_back({sender, first, stop, nullptr, {}});
      searched_.push_back(sender), bits += sender->alphabet.bits;
    }
    expect(bits <= kMostExactBits, "there are too many hypotheses");
  }

  // Lists every edge in the order of time.
  void list_edges() {
    // The lanes by their next edges. They mostly take turns, so the last served goes to the back.
    std::pair<double, int> queue[kMostSenders];
    const Index last = lanes_.size() - 1;
    const auto enqueue = [&](Index place, double time, int lane) {
      for (; place && std::pair(time, lane) < queue[place - 1]; --place)
        queue[place] = queue[place - 1];
      queue[place] = {time, lane};
    };
    Index count = 0, next[kMostSenders];
    for (Index u = 0; u <= last; ++u) {
      count += lanes_[u].stop - lanes_[u].first + 1;
      enqueue(u, lanes_[u].sender->edge(next[u] = lanes_[u].first), u);
    }
    order_.resize(count), times_.resize(count);
    for (Index edge = 0; edge < count; ++edge) {
      const auto [time, u] = queue[0];
      for (Index i = 0; i < last; ++i) queue[i] = queue[i + 1];
      order_[edge] = u, times_[edge] = time;
      enqueue(last, next[u]++ < lanes_[u].stop ? lanes_[u].sender->edge(next[u]) : HUGE_VAL, u);
    }
  }

  // Sums some rows between the edges of two lanes, or of one.
  const float* sum(int u, int v, std::initializer_list<const float*> rows, Index stride) {
    edges_.resize(order_.size() + 1);
    Index count = 0;
    for (std::size_t edge = 0; edge < order_.size(); ++edge)
      edges_[count] = times_[edge], count += (order_[edge] == u) | (order_[edge] == v);
    edges_.resize(count), sums_[u][v].resize(count * stride);
    spans_.set_edges(edges_), spans_.sum(rows.begin(), rows.size(), sums_[u][v].data(), stride);
    return sums_[u][v].data();
  }

  void sum_form() {
    const std::vector<const float*>& rows = form_.rows(searched_);
    const int count = lanes_.size();
    const auto r = [&](Index a, Index b) { return rows[QuadraticForm::place(2 * count, a, b)]; };
    for (int v = 0, b = 0; v < count; ++v, b += 2) {
      lanes_[v].own =
          sum(v, v, {rows[b], rows[b + 1], r(b, b), r(b, b + 1), r(b + 1, b + 1)}, Lane::kOwnSums);
      for (int u = 0, a = 0; u < v; ++u, a += 2)
        lanes_[v].shared[u] =
            sum(u, v, {r(a, b), r(a, b + 1), r(a + 1, b), r(a + 1, b + 1)}, Lane::kSharedSums);
    }
  }

  Scene& scene_;
  QuadraticForm form_;
  Spans spans_;
  Chain chain_;
  std::vector<Lane> lanes_;
  std::vector<Sender*> searched_;  // [lane]
  std::vector<int> order_;         // [edge]: its lane
  std::vector<double> times_, edges_;
  std::vector<float> sums_[kMostSenders][kMostSenders];
};

}  // namespace

std::unique_ptr<Detector> make_trellis(Scene& scene, Index senders) {
  return std::make_unique<Trellis>(scene, senders);
}

}  // namespace ambc::receiver
