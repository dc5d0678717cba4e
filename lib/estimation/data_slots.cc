#include "estimation/data_slots.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace ambc {
namespace {

constexpr double kBitsPerNat = 1.4426950408889634;
constexpr Index kScanned = 256;  // slots whose wake is looked up at a time

}  // namespace

DataSlots::DataSlots(const Layout& layout)
    : layout_(layout),
      slots_(layout),
      metric_(layout),
      scratch_(layout),
      open_(layout),
      lu_known_(layout),
      decided_(layout),
      settled_(layout),
      unsettled_(layout),
      states_(layout.data_len),
      coordinates_(layout.data_terms.size()) {
  lu_known_.lu_known = true;
  std::fill_n(slots_.turns[0], layout.data_len, 1.0f);
}

Table<float>& DataSlots::reset(Carrier carrier) {
  for (std::size_t i = 0; i < layout_.lu_points.size(); ++i) {
    const Complex point = carrier.bend(layout_.lu_points[i]);
    slots_.lu_points[0][i] = point.real();
    slots_.lu_points[1][i] = point.imag();
  }
  if (carrier.offset != offset_) {
    offset_ = carrier.offset;
    slots_.turning = offset_ != 0;
    const Complex turn = carrier.turn();
    Complex phase = Carrier{offset_ * layout_.training_len}.turn();
    for (Index n = 0; n < layout_.data_len; ++n, phase *= turn) {
      slots_.turns[0][n] = phase.real();
      slots_.turns[1][n] = phase.imag();
    }
  }
  std::fill(states_.begin(), states_.end(), State{0, -1, -1, false});
  settled_.clear();
  travelled_ = 0;
  return slots_.rows;
}

void DataSlots::set_theta(const Matrix& theta, const Complex* rx_images) {
  const Index stride = theta.stride();
  // Calls `visit` with each run of theta's rows that data slots use, and the metric's for it.
  const auto each_run = [&](const auto& visit) {
    float* to = metric_.theta[0];
    for (Index term : layout_.data_terms) {
      for (auto [first, rows] :
           {Range{layout_.ap_row(term), layout_.width}, Range{layout_.lu_row(term), 2}})
        visit(theta[first], rows * stride, to), to += rows * stride;
    }
  };
  for (Index m = 0; m < layout_.antennas; ++m) {
    // (e - b e*) / (1 - |b|^2) is circular, with variance 1 / (1 + |b|^2).
    const Complex b = rx_images ? rx_images[m] : 0;
    const double scale = std::sqrt(kBitsPerNat * (1 + std::norm(b))) / (1 - std::norm(b));
    const double w[4] = {scale * (1 - b.real()), -scale * b.imag(), -scale * b.imag(),
                         scale * (1 + b.real())};
    std::copy_n(w, 4, metric_.whiten[m]);
    if (!rx_images) continue;
    each_run([&](const double* from, Index count, float* to) {
      for (Index i = 2 * m; i < count; i += stride) {
        to[i] = w[0] * from[i] + w[1] * from[i + 1];
        to[i + 1] = w[2] * from[i] + w[3] * from[i + 1];
      }
    });
  }
  if (rx_images) return;
  each_run([](const double* from, Index count, float* to) {
    for (Index i = 0; i < count; ++i) to[i] = std::sqrt(kBitsPerNat) * from[i];
  });
}

void DataSlots::moved(double squared_length, double caution) {
  travelled_ += caution * std::sqrt(kBitsPerNat * std::abs(squared_length) /
                                    (layout_.data_len * layout_.antennas));
}

// Calls `visit` with chunks of the slots whose `wake` has passed.
template <typename Visit>
void DataSlots::visit_awake(const Visit& visit) {
  const int lu_shift = layout_.tags * layout_.tag_bits;
  const float travelled = travelled_;
  const State* const states = states_.data();
  Index open = 0, known = 0;
  const auto flush = [&](Chunk& chunk, Index& count) {
    chunk.count = std::exchange(count, 0);
    if (chunk.count) visit(chunk);
  };
  // Each is written to both lists and kept in at most one: these branches would be unpredictable.
  for (Index first = 0, end = layout_.data_len; first < end; first += kScanned) {
    std::int32_t awake[kScanned], count = 0;
    for (Index n = first, stop = std::min(end, first + kScanned); n < stop; ++n)
      awake[count] = n, count += !(states[n].wake > travelled);
    for (Index i = 0; i < count; ++i) {
      const State& state = states[awake[i]];
      const bool lu_known = state.lu_wake > travelled;
      lu_known_.lu_label[known] = state.hypothesis >> lu_shift;
      open_.slot[open] = lu_known_.slot[known] = awake[i];
      open += !lu_known, known += lu_known;
      if (open == kChunk) flush(open_, open);
      if (known == kChunk) flush(lu_known_, known);
    }
  }
  flush(open_, open);
  flush(lu_known_, known);
}

void DataSlots::add_posteriors(const Equations& training, Equations& total) {
  unsettled_.clear();
  visit_awake([this](Chunk& chunk) { weigh(chunk); });
  flush_decisions();
  settled_.spread(unsettled_, training, total);
}

void DataSlots::weigh(Chunk& chunk) {
  evaluate(layout_, slots_, metric_, Want::kMoments, chunk, scratch_);
  std::uint8_t settled[kChunk], unsettled[kChunk];
  Index settled_count = 0, unsettled_count = 0;
  for (Index i = 0; i < chunk.count; ++i) {
    State& state = states_[chunk.slot[i]];
    const bool settles = chunk.slack[i] > 0;
    const bool unchanged = state.settled & settles & (state.hypothesis == chunk.best[i]);
    if (state.settled & !unchanged) queue_decision(chunk.slot[i], state.hypothesis, -1);
    settled[settled_count] = unsettled[unsettled_count] = i;
    settled_count += settles & !unchanged;
    unsettled_count += !settles;
    if (!chunk.lu_known) state.lu_wake = travelled_ + chunk.lu_slack[i];
    state = {chunk.best[i], std::min(travelled_ + chunk.slack[i], state.lu_wake), state.lu_wake,
             settles};
  }
  settled_.add(slots_, chunk, settled, settled_count);
  unsettled_.add(slots_, chunk, unsettled, unsettled_count);
}

void DataSlots::queue_decision(std::int32_t slot, int hypothesis, float weight) {
  layout_.coordinates(hypothesis, coordinates_.data());
  const int label = hypothesis >> (layout_.tags * layout_.tag_bits);
  const std::complex<float> s =
      std::complex<float>(slots_.lu_points[0][label], slots_.lu_points[1][label]) *
      std::complex<float>(slots_.turns[0][slot], slots_.turns[1][slot]);
  const float re = s.real(), im = s.imag();
  const float products[kLuProducts] = {1, re, im, re * re, re * im, im * im};
  float* to = decided_.moments[0] + decided_.count;
  for (const Layout::Moment& m : layout_.moments) {
    const float value = weight * coordinates_[m.a] * coordinates_[m.b];
    for (Index k = 0; k < kLuProducts; ++k) to[k * kChunk] = value * products[k];
    to += kLuProducts * kChunk;
  }
  decided_.slot[decided_.count++] = slot;
  if (decided_.count == kChunk) flush_decisions();
}

void DataSlots::flush_decisions() {
  std::uint8_t all[kChunk];
  std::iota(all, all + kChunk, 0);
  settled_.add(slots_, decided_, all, decided_.count);
  decided_.count = 0;
}

double DataSlots::decide(float* llr) {
  // Soft bits need every hypothesis of every slot. A decision, unlike a term of a sum, is seen on
  // its own, so it gets a wider margin.
  travelled_ = llr ? INFINITY : 2 * travelled_;
  double total = 0;
  visit_awake([&](Chunk& chunk) {
    evaluate(layout_, slots_, metric_, llr ? Want::kSoftBits : Want::kDecisions, chunk, scratch_);
    for (Index i = 0, bits = chunk.llr.rows(); i < chunk.count; ++i) {
      total += chunk.distance[i];
      states_[chunk.slot[i]].hypothesis = chunk.best[i];
      for (Index bit = 0; llr && bit < bits; ++bit)
        llr[chunk.slot[i] * bits + bit] = chunk.llr[bit][i];
    }
  });
  return total / (kBitsPerNat * layout_.data_len);
}

void DataSlots::add_decisions(const Equations& training, Equations& total) {
  decide(nullptr);
  for (Index n = 0; n < layout_.data_len; ++n) queue_decision(n, states_[n].hypothesis, 1);
  flush_decisions();
  unsettled_.clear();
  settled_.spread(unsettled_, training, total);
}

void DataSlots::write_labels(std::uint8_t* labels) const {
  const int tags = layout_.tags, bits = layout_.tag_bits;
  for (const State& state : states_) {
    const int best = state.hypothesis;
    *labels++ = best >> (tags * bits);
    for (int k = tags - 1; k >= 0; --k) *labels++ = (best >> (k * bits)) & ((1 << bits) - 1);
  }
}

}  // namespace ambc
