#include "data_slots.h"

#include <cmath>
#include <numeric>

namespace ambc {
namespace {

constexpr double kBitsPerNat = 1.4426950408889634;
// A step moves the gap between two hypotheses by about its length per slot over sqrt(M). Slots wake
// this many times sooner than that.
constexpr double kCaution = 2.5;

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
  for (Index m = 0; m < layout_.antennas; ++m) {
    // (e - b e*) / (1 - |b|^2) is circular, with variance 1 / (1 + |b|^2).
    const Complex b = rx_images ? rx_images[m] : 0;
    const double scale = std::sqrt(kBitsPerNat * (1 + std::norm(b))) / (1 - std::norm(b));
    const double w[4] = {scale * (1 - b.real()), -scale * b.imag(), -scale * b.imag(),
                         scale * (1 + b.real())};
    std::copy_n(w, 4, metric_.whiten[m]);
    for (Index row = 0; row < layout_.columns; ++row) {
      const double* from = theta[row] + 2 * m;
      float* to = metric_.theta[row] + 2 * m;
      to[0] = w[0] * from[0] + w[1] * from[1];
      to[1] = w[2] * from[0] + w[3] * from[1];
    }
  }
}

void DataSlots::moved(double squared_length) {
  travelled_ += kCaution * std::sqrt(kBitsPerNat * std::abs(squared_length) /
                                     (layout_.data_len * layout_.antennas));
}

void DataSlots::add_posteriors(Matrix& gram, Matrix& cross) {
  unsettled_.clear();
  open_.count = lu_known_.count = 0;
  for (Index n = 0; n < layout_.data_len; ++n) {
    const State& state = states_[n];
    // Written to both chunks and kept in at most one: these branches would be unpredictable.
    const bool awake = !(state.wake > travelled_), lu_known = state.lu_wake > travelled_;
    open_.slot[open_.count] = lu_known_.slot[lu_known_.count] = n;
    lu_known_.lu_label[lu_known_.count] = state.hypothesis >> (layout_.tags * layout_.tag_bits);
    open_.count += awake & !lu_known;
    lu_known_.count += awake & lu_known;
    if (open_.count == kChunk) weigh(open_);
    if (lu_known_.count == kChunk) weigh(lu_known_);
  }
  weigh(open_);
  weigh(lu_known_);
  flush_decisions();
  unsettled_.add(settled_);
  unsettled_.spread(gram, cross);
}

void DataSlots::weigh(Chunk& chunk) {
  if (chunk.count == 0) return;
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
  chunk.count = 0;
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

void DataSlots::take_run(Index first) {
  open_.count = std::min(kChunk, layout_.data_len - first);
  std::iota(open_.slot, open_.slot + open_.count, first);
}

void DataSlots::add_decisions(Matrix& gram, Matrix& cross) {
  for (Index first = 0; first < layout_.data_len; first += kChunk) {
    take_run(first);
    evaluate(layout_, slots_, metric_, Want::kDecisions, open_, scratch_);
    for (Index i = 0; i < open_.count; ++i) queue_decision(first + i, open_.best[i], 1);
  }
  flush_decisions();
  settled_.spread(gram, cross);
}

double DataSlots::decide(std::uint8_t* labels, float* llr) {
  const int tags = layout_.tags, bits = layout_.tag_bits;
  double total = 0;
  for (Index first = 0; first < layout_.data_len; first += kChunk) {
    take_run(first);
    evaluate(layout_, slots_, metric_, llr ? Want::kSoftBits : Want::kDecisions, open_, scratch_);
    const Index count = open_.count;
    for (Index i = 0; i < count; ++i) {
      total += open_.distance[i];
      if (labels) {
        const int best = open_.best[i];
        *labels++ = best >> (tags * bits);
        for (int k = tags - 1; k >= 0; --k) *labels++ = (best >> (k * bits)) & ((1 << bits) - 1);
      }
      for (Index bit = 0; llr && bit < open_.llr.rows(); ++bit) *llr++ = open_.llr[bit][i];
    }
  }
  return total / (kBitsPerNat * layout_.data_len);
}

}  // namespace ambc
