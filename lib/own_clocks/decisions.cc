// Cuts the frame into pieces at the senders' edges, and turns the search's result into symbols.
//
// With the real and imaginary parts of the senders' symbols in c, and their means in m, a piece
// has the metric 2 (z + R m) c - c R c, where z is the matched error and R the ways' products.
#include "ambc/code.h"
#include "own_clocks/state.h"

namespace ambc::own_clocks {
namespace {

constexpr Index kMostParts = 2 * kMostSenders;
constexpr Index kMostTerms = kMostParts * (kMostParts + 3) / 2;
constexpr int kMostBits = 4;

// A sender's progress through its unknown symbols that lie in the frame.
struct Lane {
  bool is_unknown(Index n) const { return first <= n && n < stop && sender->unknown[n]; }

  const Searched* searched;
  Sender* sender;
  int lowest_bit, bits;
  Index first, stop, next;  // `next` is the edge that is still to come
};

std::vector<Lane> lanes_of(Mixture::State& s, const std::vector<Searched>& searched) {
  std::vector<Lane> lanes;
  int state_bits = 0;
  expect(searched.size() <= s.senders.size(), "there are too many senders");
  for (const Searched& each : searched) {
    Sender& sender = s.sender(each.sender);
    int bits = 1;
    while (bits < kMostBits && each.points.size() > 1u << bits) ++bits;
    expect(each.points.size() == 1u << bits, "a constellation has 2, 4, 8 or 16 points");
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
  for (Index u = 0; u < count; ++u) s.match(*lanes[u].sender, s.scratch[u], s.scratch[count + u]);
  for (Index a = 0; a < parts; ++a) rows.push_back(s.scratch.part(a));
  const Row ways = s.scratch[parts];
  const auto turned = [&](Index a) { return s.scratch.part(parts + a); };
  rows.resize(parts * (parts + 3) / 2);
  Index spare = 2 * parts + 2;
  for (Index u = 0; u < count; ++u) {
    for (Index v = u; v < count; ++v) {
      Sender &one = *lanes[u].sender, &other = *lanes[v].sender;
      Complex overlap = 0;
      for (Index i = 0; !one.to_antennas.empty() && i < Index(other.to_antennas.size()); ++i)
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

// From a piece's z and R to its coefficients. A known symbol stays at its mean.
void weigh(const std::vector<Lane>& lanes, float scale, float* terms) {
  const Index parts = 2 * lanes.size();
  float means[kMostParts], open[kMostParts];
  for (std::size_t u = 0; u < lanes.size(); ++u) {
    const bool unknown = lanes[u].is_unknown(lanes[u].next - 1);
    const Sample mean(unknown ? lanes[u].sender->means[lanes[u].next - 1] : 0);
    means[2 * u] = mean.real(), means[2 * u + 1] = mean.imag();
    open[2 * u] = open[2 * u + 1] = unknown;
  }
  float* product = terms + parts;
  for (Index a = 0; a < parts; ++a) {
    float sum = terms[a] + *product * means[a];
    const float factor = scale * open[a];
    *product++ *= -factor;
    for (Index b = a + 1; b < parts; ++b, ++product) {
      sum += *product * means[b];
      terms[b] += *product * means[a];
      *product *= -2 * factor * open[b];
    }
    terms[a] = 2 * factor * sum;
  }
}

void cut(Mixture::State& s, std::vector<Lane>& lanes, double noise_var) {
  Pieces& p = s.pieces;
  const auto time = [](const Lane& lane) {
    return lane.next > lane.stop ? HUGE_VAL : lane.sender->edge(lane.next);
  };
  const auto earliest = [&]() -> Lane& {
    const auto sooner = [&](const Lane& a, const Lane& b) { return time(a) < time(b); };
    return *std::min_element(lanes.begin(), lanes.end(), sooner);
  };
  Index count = 0;
  for (const Lane& lane : lanes) count += lane.stop - lane.first + 1;
  p.changes.resize(count);
  p.coefficients.resize(count * p.terms);
  Spans spans(sample_terms(s, lanes), s.samples, time(earliest()));
  for (Index piece = 0; piece < count; ++piece) {
    Lane& lane = earliest();
    float terms[kMostTerms];
    spans.sum_up_to(time(lane), terms);
    weigh(lanes, 1 / noise_var, terms);
    std::copy_n(terms, p.terms, &p.coefficients[piece * p.terms]);
    const Index n = lane.next++;
    const float* prior = lane.searched->prior;
    p.changes[piece] = {lane.lowest_bit, lane.bits,
                        lane.is_unknown(n - 1) ? lane.searched->llr + (n - 1) * lane.bits : nullptr,
                        prior && lane.is_unknown(n) ? prior + n * lane.bits : nullptr};
  }
}

// Takes the bits as independent, and then the prior out of their LLRs.
void believe(const Lane& lane, Sender& sender) {
  const std::vector<Complex>& points = lane.searched->points;
  for (Index n = lane.first; n < lane.stop; ++n) {
    if (!lane.is_unknown(n)) continue;
    float* llr = lane.searched->llr + n * lane.bits;
    double chances[1 << kMostBits] = {1};
    for (int b = 0; b < lane.bits; ++b) {
      const double one = 1 / (1 + std::exp(std::clamp(llr[b], -kSureLlr, kSureLlr)));
      for (int label = (1 << b) - 1; label >= 0; --label) {
        chances[2 * label + 1] = chances[label] * one;
        chances[2 * label] = chances[label] * (1 - one);
      }
      if (lane.searched->prior) llr[b] -= lane.searched->prior[n * lane.bits + b];
      llr[b] = std::clamp(llr[b], -kSureLlr, kSureLlr);
    }
    Complex mean = 0;
    double power = 0;
    for (std::size_t label = 0; label < points.size(); ++label)
      mean += chances[label] * points[label], power += chances[label] * std::norm(points[label]);
    sender.means[n] = mean;
    sender.doubts[n] = std::max(0.0, power - std::norm(mean));
  }
}

}  // namespace

void Mixture::decide(const std::vector<Searched>& searched, double noise_var) {
  expect(noise_var > 1e-30, "the noise's variance is too small");
  State& s = *state_;
  std::vector<Lane> lanes = lanes_of(s, searched);
  if (lanes.empty()) return;
  list_features(lanes, s.pieces);
  cut(s, lanes, noise_var);
  search_pieces(s.pieces);
  for (const Lane& lane : lanes) {
    s.update(lane.searched->sender, [&](Sender& sender) {
      believe(lane, sender);
      shape(sender, s.samples);
    });
  }
}

}  // namespace ambc::own_clocks
