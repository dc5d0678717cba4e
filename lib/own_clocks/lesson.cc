#include "ambc/lesson.h"

#include <utility>

#include "ambc/chains.h"
#include "common/linalg.h"
#include "common/threads.h"

namespace ambc::own_clocks {
namespace {

using Complex = std::complex<double>;
constexpr Index kRun = 128;  // slots at a time, so that they stay in cache

Complex* values(Matrix& rows, Index row = 0) { return reinterpret_cast<Complex*>(rows[row]); }

// Some data slots in double precision. The rows' padding counts as further outputs, which are zero.
struct Run {
  explicit Run(const Lesson& in)
      : in(in),
        error(kRun, 2 * in.outputs),
        arrived(kRun, 2 * in.outputs),
        near(kRun, in.near()),
        width(error.stride() / 2) {}

  // Calls visit(frame, first data slot) with each run of these frames in place.
  template <typename Visit>
  void each(Index first, Index frames, const Visit& visit) {
    for (Index frame = first; frame < first + frames; ++frame) {
      for (Index slot = 0; slot < in.data_len; slot += kRun) {
        count = std::min(kRun, in.data_len - slot);
        start = (frame * in.slots + in.first + slot) * in.outputs;
        load(in.error, error), load(in.total, arrived);
        for (Index i = 0; i < count * error.stride(); ++i) arrived[0][i] -= error[0][i];
        const Index sent = frame * (in.data_len + 2 * in.margin) + in.margin + slot;
        for (Index n = 0; n < count; ++n) {
          Complex* to = values(near, n);
          for (const Index lag : in.lags)
            to = std::copy_n(in.sent + (sent + n + lag) * in.antennas, in.antennas, to);
        }
        visit(frame, slot);
      }
    }
  }

  void load(const std::complex<float>* signal, Matrix& to) const {
    widen(reinterpret_cast<const float*>(signal + start), count, 2 * in.outputs, 1, to);
  }
  void pass(const std::vector<Chain>& chains, Matrix& signal) const {
    through_chains(chains, values(signal), count, values(signal));
  }

  const Lesson& in;
  Matrix error, arrived, near;
  const Index width;
  Index count = 0, start = 0;
};

// Returns the end of what it wrote.
double* copy_rows(const Matrix& from, Index columns, double* to) {
  for (Index row = 0; row < from.rows(); ++row) to = std::copy_n(from[row], columns, to);
  return to;
}

// Writes the arrays of LessonSums end to end.
void sum_frames(const Lesson& in, Index first, Index frames, double* to) {
  const Index size = in.near(), parts = 2 * in.outputs;
  Run run(in);
  Matrix senders(kRun, parts), products(LessonSums::kProducts, parts), more(1, parts);
  Matrix near(size, size), cubes(size, parts), errors(size, parts);
  const std::vector<Chain> cube(run.width, {0, 0, /*cubic=*/1, /*gain=*/1, /*linear=*/0});
  run.each(first, frames, [&](Index, Index) {
    run.load(in.senders, senders), run.pass(cube, run.arrived);
    Index row = 0;
    const auto add = [&](Matrix& x, Matrix& y, bool conjugate) {
      sum_chains(values(x), values(y), run.count, run.width, conjugate, values(more));
      for (Index i = 0; i < parts; ++i) products[row][i] += more[0][i];
      ++row;
    };
    add(run.error, run.error, true), add(senders, senders, true), add(senders, run.error, false);
    add(run.arrived, run.arrived, true), add(run.arrived, run.error, true);
    for (auto [from, to] :
         {std::pair{&run.near, &near}, {&run.arrived, &cubes}, {&run.error, &errors}})
      multiply_add(1, transposed(run.near), size, run.count, (*from)[0], (*to)[0], to->stride());
  });
  to = copy_rows(near, size, copy_rows(products, parts, to));
  copy_rows(errors, parts, copy_rows(cubes, parts, to));
}

}  // namespace

void sum_lesson(const Lesson& in, int threads, const LessonSums& out) {
  const Index size = in.near(), parts = 2 * in.outputs;
  std::vector<double> sums((out.kProducts + 2 * size) * parts + size * size);
  sum_in_parts(in.frames, 1, sums.size(), threads, sums.data(),
               [&](Index first, Index frames, double* to) { sum_frames(in, first, frames, to); });
  const double* from = sums.data();
  const auto hand_out = [&](Index count, void* to) {
    std::copy_n(std::exchange(from, from + count), count, static_cast<double*>(to));
  };
  hand_out(out.kProducts * parts, out.products), hand_out(size * size, out.near);
  hand_out(size * parts, out.cubes), hand_out(size * parts, out.errors);
}

void take_bend(const Lesson& in, const Complex* linear, const Complex* steps, const Complex* b,
               int threads, Complex* out) {
  Matrix taps(in.near(), 2 * in.outputs);
  std::vector<Chain> bends(taps.stride() / 2), images(bends.size());
  for (Index i = 0; i < in.outputs; ++i) {
    bends[i].cubic = steps[i], bends[i].linear = 0, images[i].image = b[i];
    for (Index row = 0; row < taps.rows(); ++row)
      values(taps, row)[i] = steps[i] * linear[row * in.outputs + i];
  }
  const Index step = (in.data_len + 2 * in.margin) * in.outputs, data = in.data_len * in.outputs;
  for (Index frame = 1; frame < in.frames; ++frame)
    std::fill(out + (frame - 1) * step + data, out + frame * step, 0);
  const auto take = [&](Run& run, Index frame, Index slot) {
    Matrix& error = run.error;
    run.pass(bends, run.arrived);
    for (Index i = 0; i < run.count * error.stride(); ++i) error[0][i] -= run.arrived[0][i];
    multiply_add(1, from_row(run.near), run.count, taps.rows(), taps[0], error[0], error.stride());
    run.pass(images, error);
    for (Index n = 0; n < run.count; ++n)
      std::copy_n(values(error, n), in.outputs, out + frame * step + (slot + n) * in.outputs);
  };
  share_jobs(in.frames, threads, [&](Jobs& frames) {
    Run run(in);
    for (std::size_t frame; frames.take(frame);)
      run.each(frame, 1, [&](Index at, Index slot) { take(run, at, slot); });
  });
}

}  // namespace ambc::own_clocks
