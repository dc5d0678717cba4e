#include "receiver/slot_pairs.h"

#include "receiver/scene.h"
#include "receiver/waveform.h"

namespace ambc::receiver {
namespace {

// A sender's Gram matrix is summed anew once its slots cover more or less by this share.
constexpr double kSameSamples = 0.01;

}  // namespace

// Fills `sums`, and the sender's responses along so many `axes`.
void SlotPairs::sum_all(Scene& scene, Rows all_sources, const Sender* sender, Index axes) {
  const Index antennas = scene.model.antennas, pairs = antennas * all_sources.count;
  const Index size = scene.stretches.size;
  Matrix* const tables[] = {&sums, &responses[0], &responses[1]};
  for (Index table = 0; table <= axes; ++table) make_room(*tables[table], run.count, pairs);
  make_room(carried_, std::size(tables) * scene.stretches.count(scene.length()), pairs);
  // The spans that begin before a sample. Each belongs to the stretch that it begins in.
  const auto begun = [&](Index at) {
    if (at >= scene.length()) return run.count;
    return at ? Index(std::clamp<double>(std::ceil((at - run.start) / run.period), 0, run.count))
              : 0;
  };
  const auto carries = [&](Index at) {
    return begun(at) && run.start + begun(at) * run.period > at;
  };

  const auto sum_stretch = [&](const Stretch& own) {
    const Index at = own.at, row = begun(at), count = begun(at + own.n) - row;
    const bool carry = carries(at);
    if (!count && !carry) return;
    const Rows sources = all_sources.from(at), spare = scene.scratch.from(own.spare);
    const Index samples = std::min(own.n, run.samples - at);
    const double start = run.start + row * run.period - at;
    const auto sum = [&](Index table, Rows signal) {
      signal = scene.discount(spare.some(0, antennas), signal, at, own.n);
      sum_pairs(signal, sources, {start, run.period, count, samples}, (*tables[table])[row]);
      if (carry)
        sum_pairs(signal, sources, {start - run.period, run.period, 1, samples},
                  carried_[at / size * std::size(tables) + table]);
    };
    sum(0, scene.swept_residual().from(at));
    for (Index axis = 0; axis < axes; ++axis) {
      const Sample step(sender->alphabet.step(axis, sender->image));
      const Rows plain = spare.some(antennas, antennas);
      for (Index i = 0; i < antennas; ++i) {
        const Sample gain = step * sender->to_antennas[i];
        combine(plain[i], &gain, as_rows(sender->illumination()).from(at), false, own.n);
      }
      sum(1 + axis, plain);
    }
  };
  const auto stretch_at = [&](double time) {
    return std::clamp<Index>(time, 0, scene.length() - 1) / size * size;
  };
  const Index last = stretch_at(run.start + run.count * run.period);
  scene.sweep(sum_stretch, stretch_at(run.start), last + size);
  for (Index at = stretch_at(run.start) + size; at <= last; at += size) {
    for (Index table = 0; table <= axes && carries(at); ++table)
      ambc::add_scaled(1, carried_[at / size * std::size(tables) + table], sums.stride(),
                       (*tables[table])[begun(at) - 1]);
  }
}

void SlotPairs::sum_residual(Scene& scene, const Run& spans) {
  run = spans;
  sum_all(scene, scene.illumination(), nullptr, 0);
}

void SlotPairs::sum(Scene& scene, Sender& sender, Index symbols) {
  const auto [low, high] = symbols_within(sender, scene.reach());
  first = low;
  run = {sender.edge(low), sender.period, std::max<Index>(0, std::min(symbols, high) - low),
         scene.reach()};
  sent.resize(run.count);
  for (Index n = 0; n < run.count; ++n) sent[n] = sender.sent(first + n);
  const auto unknown = sender.unknown.begin() + first;
  has_responses =
      sender.has_path() && std::find(unknown, unknown + run.count, 1) < unknown + run.count;
  sum_all(scene, scene.sources(sender), &sender, has_responses * sender.alphabet.axes);

  const Index at = std::clamp<Index>(run.start, 0, run.samples) / kBlock * kBlock;
  const Index n = blocks(std::clamp<Index>(sender.edge(low + run.count), at, run.samples)) - at;
  if (!(std::abs(n - sender.gram_samples) < kSameSamples * n)) {
    const Rows sources = scene.sources(sender).from(at);
    sender.gram.reset(sources.count, sources.count), sender.gram_samples = n;
    share_runs(sources.count, 1, scene.stretches.threads, [&](Index job, Index) {
      const Index j = sources.count - 1 - job;  // the longest row first
      inner_products(sources[j], sources.some(0, j + 1), sender.gram[j], n);
    });
  }
  gram = sender.gram;
}

double SlotPairs::slope(const Sender& sender, Small& slope) const {
  const Index antennas = sender.to_antennas.size(), sources = gram.rows();
  Matrix weights(2, run.count), total(2, 2 * antennas * sources);  // the real and imaginary parts
  const auto add = [&](const Matrix& rows, const auto& weight_of) {
    for (Index n = 0; n < run.count; ++n) {
      const Sample weight = weight_of(n, sender.sent(first + n), sender.variances[first + n]);
      weights[0][n] = weight.real(), weights[1][n] = weight.imag();
    }
    multiply_add(1, from_row(weights), 2, run.count, rows[0], total[0], total.stride());
  };
  double power = 0;
  add(sums, [&](Index, Sample symbol, float variance) {
    return power += std::norm(symbol) + variance, std::conj(symbol);
  });
  // What the symbols have changed by leaves the residual. Their variance shortens the path.
  for (Index axis = 0; has_responses && axis < sender.alphabet.axes; ++axis) {
    const Sample step(sender.alphabet.step(axis, sender.image)), inverse = 1.0f / step;
    add(responses[axis], [&](Index n, Sample symbol, float variance) {
      return -std::conj(((symbol - sent[n]) * inverse).real() * symbol + variance * step);
    });
  }
  slope.reset(antennas, sources);
  for (Index pair = 0; pair < slope.size(); ++pair) {
    const double *const real = total[0] + 2 * pair, *const imag = total[1] + 2 * pair;
    slope[0][pair] = {real[0] - imag[1], real[1] + imag[0]};
  }
  return power / std::max<Index>(1, run.count);
}

double SlotPairs::power(const Sender& sender) const {
  double energy = 0;
  for (std::size_t j = 0; j < sender.from_sources.size(); ++j) {
    for (std::size_t k = 0; k <= j; ++k) {
      const Complex gains(sender.from_sources[j] * std::conj(sender.from_sources[k]));
      energy += (j == k ? 1 : 2) * (gains * gram[j][k]).real();
    }
  }
  return energy / (std::max<Index>(1, run.count) * run.period * sender.to_antennas.size());
}

}  // namespace ambc::receiver
