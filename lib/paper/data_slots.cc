#include "paper/data_slots.h"

#include <cmath>
#include <cstring>
#include <numeric>

#include "paper/gather.h"

namespace ambc {

DataSlots::DataSlots(const Layout& layout)
    : layout_(layout),
      slots_(layout),
      metric_(layout),
      scratch_(layout),
      open_(layout),
      lu_known_(layout),
      settled_(layout),
      unsettled_(layout),
      hypotheses_(layout.data_len),
      wake_((layout.data_len + kChunk - 1) / kChunk * kChunk),
      lu_wake_(wake_.size()) {
  lu_known_.lu_known = true;
  std::fill_n(slots_.rotations[0], layout.data_len, 1.0f);
}

Table<float>& DataSlots::reset(Carrier carrier) {
  double peak = 0;
  for (std::size_t i = 0; i < layout_.lu_points.size(); ++i) {
    const Complex point = carrier.with_image(layout_.lu_points[i]);
    slots_.lu_points[0][i] = point.real();
    slots_.lu_points[1][i] = point.imag();
    peak = std::max(peak, std::norm(point));
  }
  lu_peak_ = std::sqrt(peak);
  if (carrier.offset != offset_) {
    offset_ = carrier.offset;
    slots_.rotating = offset_ != 0;
    const Complex rotation = carrier.rotation();
    Complex phase = Carrier{offset_ * layout_.training_len}.rotation();
    for (Index n = 0; n < layout_.data_len; ++n, phase *= rotation) {
      slots_.rotations[0][n] = phase.real();
      slots_.rotations[1][n] = phase.imag();
    }
  }
  std::fill(hypotheses_.begin(), hypotheses_.end(), 0);
  std::fill(lu_wake_.begin(), lu_wake_.end(), -1);
  settled_.clear();
  travelled_ = 0;
  return slots_.rows;
}

void DataSlots::set_theta(const Matrix& theta, const Complex* rx_images) {
  metric_.set(layout_, theta, rx_images);
}

void DataSlots::moved(double squared_length, double caution) {
  travelled_ += caution * std::sqrt(kBitsPerNat * std::abs(squared_length) /
                                    (layout_.data_len * layout_.antennas));
}

// Calls `visit` with chunks of the slots whose wake has passed.
template <typename Visit>
void DataSlots::visit_awake(const Visit& visit) {
  const auto flush = [&](Chunk& chunk) {
    if (!chunk.lu_known) metric_.find_lu_plane(layout_, lu_peak_);
    visit(chunk);
    chunk.count = 0;
  };
  const std::int32_t* const hypotheses = hypotheses_.data();
  const auto take = [&](Chunk& chunk, Index first, Places places) {
    Index count = chunk.count;
    if (count == 0 && places == first_places(kChunk)) {
      std::iota(chunk.slot, chunk.slot + kChunk, std::int32_t(first));
      std::copy_n(hypotheses + first, kChunk, chunk.before);
      chunk.count = kChunk;
      return flush(chunk);
    }
    for_each_place(places, [&](Index i) {
      chunk.slot[count] = first + i, chunk.before[count] = hypotheses[first + i];
      if (++count == kChunk) chunk.count = count, flush(chunk), count = 0;
    });
    chunk.count = count;
  };
  for (Index first = 0; first < layout_.data_len; first += kChunk) {
    const Places all = first_places(layout_.data_len - first);
    const auto [lu_known, asleep] = places_above(&lu_wake_[first], &wake_[first], travelled_);
    take(open_, first, all & ~lu_known);
    take(lu_known_, first, all & lu_known & ~asleep);
  }
  // The open chunk's spare lanes cost nothing.
  while (open_.count % kMaxLanes && lu_known_.count) {
    const Index from = --lu_known_.count, to = open_.count++;
    open_.slot[to] = lu_known_.slot[from], open_.before[to] = lu_known_.before[from];
  }
  if (open_.count) flush(open_);
  if (lu_known_.count) flush(lu_known_);
}

void DataSlots::sum_posteriors() {
  unsettled_.clear();
  uncertain_ = 0;
  visit_awake([this](Chunk& chunk) { weigh(chunk); });
}

void DataSlots::weigh(Chunk& chunk) {
  evaluate(layout_, slots_, metric_, Want::kMoments, chunk, scratch_);
  const float travelled = travelled_;
  const Index count = chunk.count;
  for (Index i = 0; i < count; ++i)
    hypotheses_[chunk.slot[i]] = chunk.best[i], wake_[chunk.slot[i]] = travelled + chunk.slack[i];
  for (Index i = 0; !chunk.lu_known && i < count; ++i)
    lu_wake_[chunk.slot[i]] = travelled + chunk.lu_slack[i];
  const Places all = first_places(count), changed = all & ~chunk.unchanged;
  for_each_place(changed & chunk.was_settled, [&](Index i) {
    settled_.add_decision(slots_, chunk.slot[i], chunk.before[i] - kSettledMark, -1);
  });
  settled_.add(slots_, chunk, changed & chunk.settled);
  unsettled_.add(slots_, chunk, all & ~chunk.settled);
  uncertain_ += count_places(all & ~chunk.sure);
}

double DataSlots::decide(float* llr) {
  // Soft bits need every slot. A decision, unlike a term of a sum, is seen on its own, so it gets a
  // wider margin.
  travelled_ = llr ? INFINITY : 2 * travelled_;
  double total = 0;
  visit_awake([&](Chunk& chunk) {
    evaluate(layout_, slots_, metric_, llr ? Want::kSoftBits : Want::kDecisions, chunk, scratch_);
    const Index count = chunk.count, bits = chunk.llr.rows();
    double sum = 0;
    for (Index i = 0; i < count; ++i)
      sum += chunk.distance[i], hypotheses_[chunk.slot[i]] = chunk.best[i];
    total += sum;
    if (llr) interleave(chunk.llr, count, llr + chunk.slot[0] * bits);  // the slots are in a row
  });
  return total / (kBitsPerNat * layout_.data_len);
}

void DataSlots::sum_decisions() {
  decide(nullptr);
  for (Index n = 0; n < layout_.data_len; ++n) settled_.add_decision(slots_, n, hypotheses_[n], 1);
  unsettled_.clear();
}

void DataSlots::write_labels(std::uint8_t* labels) const {
  const Index senders = 1 + layout_.tags, count = layout_.data_len;
  const std::int32_t* const hypotheses = hypotheses_.data();
  const Index known = layout_.labels.size();
  Index n = 0;
  // Each copy runs into the labels of the next slots.
  for (const auto* table = layout_.labels.data(); known && (count - n) * senders >= 8; ++n)
    std::memcpy(labels + n * senders, table[hypotheses[n] & (known - 1)].data(), 8);
  for (; n < count; ++n) layout_.split_labels(hypotheses[n], labels + n * senders);
}

}  // namespace ambc
