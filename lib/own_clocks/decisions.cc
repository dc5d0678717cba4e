// Cuts the frame into pieces at the senders' edges, and turns the search's result into symbols.
//
// With the real and imaginary parts of the senders' symbols in c, and their means in m, a piece
// has the metric 2 (z + R m) c - c R c, where z is the matched error and R the ways' products.
#include "ambc/code.h"
#include "own_clocks/state.h"

namespace ambc::own_clocks {
namespace {

constexpr Index kMostParts = 2 * kMostSenders;
constexpr int kMostBits = 4;
constexpr float kCertainLlr = 16;  // a bit's other value is then lost in single precision

// A sender's progress through its unknown symbols that lie in the frame.
struct Lane {
  bool is_unknown(Index n) const { return first <= n && n < stop && sender->unknown[n]; }

  const Searched* searched;
  Component* sender;
  int lowest_bit, bits;
  Index first, stop, next;  // `next` is the edge that is still to come
};

std::vector<Lane> lanes_of(Mixture::State& s, const std::vector<Searched>& searched) {
  std::vector<Lane> lanes;
  int state_bits = 0;
  expect(searched.size() <= s.senders.size(), "there are too many senders");
  for (const Searched& each : searched) {
    Component& sender = s.sender(each.sender);
    const int bits = bits_of(each.points);
    std::fill_n(each.llr, sender.count() * bits, 0.0f);
    Index first = 0, stop = sender.count();
    while (first < stop && (!sender.unknown[first] || sender.edge(first + 1) <= 0)) ++first;
    while (first < stop && (!sender.unknown[stop - 1] || sender.edge(stop - 1) >= s.samples))
      --stop;
    if (first == stop) continue;
    lanes.push_back({&each, &sender, state_bits, bits, first, stop, first});
    state_bits += bits;
  }
  expect(state_bits <= kMostStateBits, "there are too many hypotheses");
  s.pieces.states = std::max(kBlock, Index{1} << state_bits);
  return lanes;
}

// Each part of c, and then each product of two.
void list_features(const std::vector<Lane>& lanes, Pieces& p) {
  const Index parts = 2 * lanes.size(), states = p.states;
  p.terms = parts * (parts + 3) / 2;
  p.features.resize(p.terms * states);
  float* to = p.features.data();
  for (const Lane& lane : lanes) {
    for (Index state = 0; state < states; ++state) {
      const Complex point =
          lane.searched->points[state >> lane.lowest_bit & ((1 << lane.bits) - 1)];
      to[state] = point.real(), to[states + state] = point.imag();
    }
    to += 2 * states;
  }
  for (Index a = 0; a < parts; ++a)
    for (Index b = a; b < parts; ++b)
      for (Index state = 0; state < states; ++state)
        *to++ = p.features[a * states + state] * p.features[b * states + state];
}

// z and then R's upper triangle, in each sample.
std::vector<const float*> sample_terms(Mixture::State& s, const std::vector<Lane>& lanes) {
  const Index count = lanes.size(), parts = 2 * count;
  std::vector<const float*> rows;
  for (Index u = 0; u < count; ++u)
    s.match(*lanes[u].sender, s.scratch[u], s.scratch[count + u], s.scratch[parts].re);
  for (Index a = 0; a < parts; ++a) rows.push_back(s.scratch.part(a));
  const Row ways = s.scratch[parts];
  const auto turned = [&](Index a) { return s.scratch.part(parts + a); };
  rows.resize(parts * (parts + 3) / 2);
  Index spare = 2 * parts + 2;
  for (Index u = 0; u < count; ++u) {
    for (Index v = u; v < count; ++v) {
      Component &one = *lanes[u].sender, &other = *lanes[v].sender;
      Sample overlap = 0;
      for (Index i = 0; i < s.antennas; ++i)
        overlap += std::conj(one.to_antennas[i]) * other.to_antennas[i];
      multiply(ways, overlap, other.lit(), one.lit(), true, s.length);
      for (Index a = 2 * u; a < 2 * u + 2; ++a) {
        for (Index b = std::max(a, 2 * v); b < 2 * v + 2; ++b) {
          float* row = s.scratch.part(spare++);
          const float sign = a % 2 < b % 2 ? -1 : 1;
          less_product(row, sign, a % 2 == b % 2 ? ways.re : ways.im, turned(a), turned(b),
                       s.length);
          rows[parts + a * (2 * parts - a - 1) / 2 + b] = row;
        }
      }
    }
  }
  return rows;
}

// From a piece's z and R to its coefficients. `open` is 0 for a known symbol, which stays put.
template <Index kParts>
void weigh(const float* means, const float* open, float scale, float* terms) {
  float sums[kParts];
  std::copy_n(terms, kParts, sums);
  float* product = terms + kParts;
#pragma GCC unroll 10
  for (Index a = 0; a < kParts; ++a) {
    const float factor = scale * open[a];
    sums[a] += *product * means[a];
    *product++ *= -factor;
#pragma GCC unroll 10
    for (Index b = a + 1; b < kParts; ++b, ++product) {
      sums[a] += *product * means[b];
      sums[b] += *product * means[a];
      *product *= -2 * factor * open[b];
    }
    terms[a] = 2 * factor * sums[a];
  }
}

// Lists every edge in the order of time, with the piece that it ends.
void list_changes(Mixture::State& s, std::vector<Lane>& lanes) {
  // The lanes by their next edges. They mostly take turns, so the last served goes to the back.
  std::pair<double, int> queue[kMostSenders];
  const Index last = lanes.size() - 1;
  const auto enqueue = [&](Index place, double time, int lane) {
    for (; place && std::pair(time, lane) < queue[place - 1]; --place)
      queue[place] = queue[place - 1];
    queue[place] = {time, lane};
  };
  Index count = 0;
  for (Index u = 0; u <= last; ++u) {
    count += lanes[u].stop - lanes[u].first + 1;
    enqueue(u, lanes[u].sender->edge(lanes[u].first), u);
  }
  s.pieces.changes.resize(count), s.edges.resize(count + 1);
  for (Index piece = 0; piece < count; ++piece) {
    const auto [time, u] = queue[0];
    for (Index i = 0; i < last; ++i) queue[i] = queue[i + 1];
    Lane& lane = lanes[u];
    const Index n = lane.next++;
    const float* prior = lane.searched->prior;
    s.edges[piece + 1] = time;
    enqueue(last, n < lane.stop ? lane.sender->edge(n + 1) : HUGE_VAL, u);
    s.pieces.changes[piece] = {
        u, lane.lowest_bit, lane.bits,
        lane.is_unknown(n - 1) ? lane.searched->llr + (n - 1) * lane.bits : nullptr,
        prior && lane.is_unknown(n) ? prior + n * lane.bits : nullptr};
  }
  s.edges[0] = s.edges[1];
}

void cut(Mixture::State& s, std::vector<Lane>& lanes, double noise_var) {
  constexpr decltype(&weigh<2>) kWeigh[kMostSenders] = {weigh<2>, weigh<4>, weigh<6>, weigh<8>,
                                                        weigh<kMostParts>};
  Pieces& p = s.pieces;
  list_changes(s, lanes);
  p.make_room();
  const std::vector<const float*> rows = sample_terms(s, lanes);
  s.spans.set_edges(s.edges.data(), s.edges.size());
  s.spans.sum(rows.data(), rows.size(), p.coefficients.data(), p.stride());
  float means[kMostParts] = {}, open[kMostParts] = {}, *terms = p.coefficients.data();
  for (Lane& lane : lanes) lane.next = lane.first;
  for (const Change& change : p.changes) {
    kWeigh[lanes.size() - 1](means, open, 1 / noise_var, std::exchange(terms, terms + p.stride()));
    Lane& lane = lanes[change.lane];
    const Index n = lane.next++, part = 2 * change.lane;
    const bool unknown = lane.is_unknown(n);
    const Sample mean = unknown ? lane.sender->means[n] : 0;
    means[part] = mean.real(), means[part + 1] = mean.imag();
    open[part] = open[part + 1] = unknown;
  }
}

// The mean of `values` over the labels, where bit b is 1 with the chance ones[b].
template <int kBits, typename T>
T expected(const T* values, const float* ones) {
  if constexpr (kBits == 0) {
    return *values;
  } else {
    const T zero = expected<kBits - 1>(values, ones + 1);
    return zero + *ones * (expected<kBits - 1>(values + (1 << (kBits - 1)), ones + 1) - zero);
  }
}

float limit(float llr) { return std::min(std::max(llr, -kSureLlr), kSureLlr); }

// Takes the bits as independent, and then the prior out of their LLRs.
template <int kBits>
void believe(const Lane& lane, Component& sender) {
  Sample points[1 << kBits];
  float powers[1 << kBits];
  for (int label = 0; label < 1 << kBits; ++label)
    powers[label] = std::norm(points[label] = Sample(lane.searched->points[label]));
  const float* const prior = lane.searched->prior;
  for (Index n = lane.first; n < lane.stop; ++n) {
    if (!sender.unknown[n]) continue;
    float *const llr = lane.searched->llr + n * kBits, least = kSureLlr;
    int likeliest = 0;
    for (int b = 0; b < kBits; ++b)
      likeliest = 2 * likeliest + (llr[b] < 0), least = std::min(least, std::abs(llr[b]));
    sender.means[n] = points[likeliest], sender.doubts[n] = 0;
    if (least < kCertainLlr) {
      float ones[kBits];
      for (int b = 0; b < kBits; ++b) ones[b] = 1 / (1 + std::exp(limit(llr[b])));
      const Sample mean = sender.means[n] = expected<kBits>(points, ones);
      sender.doubts[n] = std::max(0.0f, expected<kBits>(powers, ones) - std::norm(mean));
    }
    for (int b = 0; b < kBits; ++b) llr[b] = limit(llr[b] - (prior ? prior[n * kBits + b] : 0));
  }
}

}  // namespace

int bits_of(const std::vector<Complex>& points) {
  int bits = 1;
  while (bits < kMostBits && points.size() > 1u << bits) ++bits;
  expect(points.size() == 1u << bits, "a constellation has 2, 4, 8 or 16 points");
  return bits;
}

void Mixture::decide(const std::vector<Searched>& searched, double noise_var) {
  expect(noise_var > 1e-30, "the noise's variance is too small");
  State& s = *state_;
  std::vector<Lane> lanes = lanes_of(s, searched);
  if (lanes.empty()) return;
  list_features(lanes, s.pieces);
  cut(s, lanes, noise_var);
  search_pieces(s.pieces);
  constexpr decltype(&believe<1>) kBelieve[kMostBits] = {believe<1>, believe<2>, believe<3>,
                                                         believe<kMostBits>};
  for (const Lane& lane : lanes) {
    kBelieve[lane.bits - 1](lane, *lane.sender);
    lane.sender->reshape();
  }
}

}  // namespace ambc::own_clocks
