// The window that slides: each new hop passes the canceller's filter, and the oldest is handed out.
#include "ambc/bursts.h"

#include "cancel/streams.h"
#include "cancel/window.h"
#include "receiver/loop.h"

namespace ambc::receiver {
namespace {

// A window that has this share of its samples shows the noise well enough for the next.
constexpr double kWellHeard = 0.9;

const BurstFormat& checked(const BurstFormat& format) {
  const Index slots = format.known.size();
  expect(0 < format.antennas && format.antennas <= kMostAntennas && format.sps >= 4 &&
             format.hops > 0 && format.motion_step > 0,
         "a size is out of range");
  expect(format.hop > 0 && format.hop % kCheckedBlock == 0, "a hop must be whole blocks");
  expect(format.points.size() == 2 || format.points.size() == 4, "tags send BPSK or QPSK");
  expect(16 <= format.preamble_len && format.preamble_len < slots, "the preamble is out of range");
  expect(0 <= format.clock_range && format.clock_range < 0.5, "the clocks' range is too wide");
  return format;
}

// A block, as the filter takes it.
Format block_format(const BurstFormat& format) {
  Format block{};
  block.antennas = format.antennas, block.sps = 1, block.slots = kCheckedBlock;
  return block;
}

std::vector<Index> data_slots(const BurstFormat& format) {
  std::vector<Index> places;
  for (std::size_t n = 0; n < format.known.size(); ++n)
    if (format.known[n] == 0.0) places.push_back(n);
  return places;
}

}  // namespace

struct BurstReceiver::State {
  explicit State(BurstFormat given)
      : format(std::move(given)),
        layout(block_format(checked(format))),
        samples(format.hop * format.hops),
        newest(format.antennas, format.hop),
        work({format.antennas, samples, format.sps, /*from_radio=*/true, /*lu_illuminates=*/false,
              /*wideband=*/true, format.threads},
             1, 1),
        background(work.scene, work.fit, format.hop, format.motion_step,
                   std::max(format.hop, samples - format.hop / 2)),
        bursts(format, work, background),
        code(data_slots(format).size(), __builtin_ctz(format.points.size())),
        loop(work, &code, data_slots(format)) {}

  void check(Index first, Index count, double* left, double* moved, double* leak) const {
    const Index antennas = format.antennas, n = kCheckedBlock;
    Small gram(antennas, antennas);
    Cholesky factor;
    Complex paths[kMostAntennas];
    for (Index b = first; b < first + count; ++b) {
      const Rows sources = newest.illumination.from(b * n), residual = newest.residual.from(b * n);
      for (Index m = 0; m < antennas; ++m)
        inner_products(sources[m], sources.some(0, m + 1), gram[m], n);
      factor.factorise(gram);
      double whole = 0, explained = 0, predicted = 0;
      for (Index i = 0; i < antennas; ++i) {
        const Row total = newest.total[i].from(b * n);
        const double own = inner_product(residual[i], residual[i], n).real();
        inner_products(residual[i], sources, paths, n), factor.solve(paths);
        whole += own, explained += energy(paths, antennas);
        predicted += own + inner_product(total, total, n).real() -
                     2 * inner_product(total, residual[i], n).real();
      }
      const double share = 1.0 / (n * antennas);
      left[b] = share * (whole - explained), moved[b] = share * explained;
      leak[b] = share * predicted;
    }
  }

  void weigh(const bool* used) {
    std::copy_n(used, format.hop, newest.weights[0]);
    for (const bool* at = used; (at = std::find(at, used + format.hop, false)) < used + format.hop;
         ++at) {
      for (const Rows& rows :
           std::initializer_list<Rows>{newest.residual, newest.illumination, newest.total})
        for (Index i = 0; i < rows.count; ++i) rows[i].set(at - used, 0);
    }
  }

  const BurstFormat format;
  const Format layout;
  const Index samples;
  std::optional<WindowFilter> filter;
  Signals newest;
  Workspace work;
  SlidingBackground background;
  Bursts bursts;
  const PacketCode code;
  Loop loop;
  double heard = 0;  // the share of the counted samples that are not missing
};

BurstReceiver::BurstReceiver(BurstFormat format)
    : state_(std::make_unique<State>(std::move(format))) {}
BurstReceiver::~BurstReceiver() = default;

const BurstFormat& BurstReceiver::format() const { return state_->format; }
const Filter* BurstReceiver::filter() const {
  return state_->filter ? &state_->filter->filter : nullptr;
}

void BurstReceiver::set_filter(Filter filter) {
  state_->filter.emplace(state_->layout, std::move(filter));
}

void BurstReceiver::cancel(const Sample* rx, const Sample* tx, const Shaping& shaping, double* left,
                           double* moved, double* leak) {
  State& s = *state_;
  expect(s.filter.has_value(), "there is no filter");
  const Filter& filter = s.filter->filter;
  const Index antennas = s.format.antennas, margins = 2 * filter.margin;
  expect(filter.streams == antennas * (1 + shaping.filters),
         "the shaping does not suit the filter");
  share_evenly(s.format.hop / kCheckedBlock, s.format.threads, [&](Index first, Index count) {
    constexpr Index kAtOnce = 4;  // blocks
    Streams streams(antennas, shaping, kAtOnce * kCheckedBlock + margins);
    for (Index block = first; block < first + count; block += kAtOnce) {
      const Index some = std::min(kAtOnce, first + count - block), at = block * kCheckedBlock;
      const Rows sent = streams.of(tx + at * antennas, some * kCheckedBlock + margins);
      s.filter->cancel(rx + at * antennas, sent, some, s.newest, at);
      s.check(block, some, left, moved, leak);
    }
  });
}

Hop BurstReceiver::push(const bool* used, double effort) {
  expect(0 <= effort && effort <= 1, "the effort is out of range");
  State& s = *state_;
  Hop hop{};
  s.weigh(used);
  Scene& scene = s.work.scene;
  const bool unsure = scene.interference() || s.heard < kWellHeard;
  s.bursts.slide(hop, unsure, effort), s.background.slide(s.newest, s.format.hop);
  const Index counted = s.background.counted;
  const double heard = s.heard = std::max(1.0, sum(scene.root_weights(), counted)) / counted;
  if (effort) {
    if (unsure) s.background.measure(/*bursts=*/false);
    s.loop.run(s.bursts);
  }
  s.background.measure(/*bursts=*/true);
  hop.noise_var = scene.noise().variance / heard;
  hop.phase_power = scene.noise().phase_power / s.format.antennas / heard;
  hop.interference_power = scene.interference().power() / heard;
  hop.narrowband_power = s.background.narrowband.power() / heard;
  return hop;
}

void BurstReceiver::read(const Settled& out) {
  State& s = *state_;
  expect(s.filter.has_value(), "there is no filter");
  s.work.scene.read({out.error, nullptr, out.expected, out.residual}, s.format.hop,
                    s.filter->filter.chains.rx_scale);
  s.background.motion.read(out.motion);
}

}  // namespace ambc::receiver
