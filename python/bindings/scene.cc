// One scene with each of its steps on its own, so that tests can hold them to ambc.reference.scene.
#include <deque>

#include "arrays.h"
#include "receiver/acquire/acquisition.h"
#include "receiver/acquire/searches.h"

namespace ambc {
namespace {

using receiver::Sample;
using receiver::Sender;
using receiver::Values;

class OpenScene {
 public:
  // `signals` is (3, samples, antennas): the residual, the illumination and the total.
  OpenScene(const Array<Sample>& signals, const Array<float>& weights, Index sps, int orders,
            Index senders, Index bits)
      : model_(model_of(signals, sps)),
        signals_(model_.antennas, model_.samples),
        work_(model_, senders, bits),
        senders_left_(senders),
        bits_left_(bits) {
    require(0 <= orders && orders <= 16, "the orders are out of range");
    const Sample* from = signals.data();
    for (const auto& rows :
         std::vector<receiver::Rows>{signals_.residual, signals_.illumination, signals_.total})
      for (Index k = 0; k < model_.samples; ++k)
        for (Index i = 0; i < model_.antennas; ++i) rows[i].set(k, *from++);
    std::copy_n(checked("weights", weights, {model_.samples}), model_.samples, signals_.weights[0]);
    work_.scene.begin(signals_, model_.samples, orders);
  }

  // The first sender is the LU.
  void add(const Array<Complex>& points, const Array<Complex>& path, double start, double period,
           double carrier, Complex image, const Array<Sample>& means, const Array<bool>& unknown,
           const Array<float>& prior_llr) {
    const Index count = means.size(), size = points.size();
    require(2 <= size && size <= receiver::kMostPoints && !(size & (size - 1)),
            "a constellation has 2, 4, 8 or 16 points");
    require(!model_.in_step() || count == model_.samples, "senders in step fill the window");
    const bool is_lu = senders_.empty();
    const Index bits = __builtin_ctz(size);
    require(--senders_left_ >= 0 && (bits_left_ -= bits) >= 0, "the scene is full");
    checked("path", path, {model_.antennas, is_lu ? 1 : model_.antennas});
    checked("unknown", unknown, {count}), checked("prior_llr", prior_llr, {count, bits});
    const receiver::Identity id{is_lu ? receiver::Identity::kLu : receiver::Identity::kTag, 0};
    Sender& sender =
        senders_.emplace_back(id, values(points), count, model_.antennas, model_.samples);
    sender.reset({image, carrier}, period), sender.place(start, period);
    for (Index n = 0; n < count; ++n) {
      sender.send(n, means.at(n));
      sender.unknown[n] = unknown.at(n), sender.has_unknown |= unknown.at(n);
      for (Index bit = 0; bit < bits; ++bit) sender.prior_llr[bit][n] = prior_llr.at(n, bit);
    }
    sender.has_prior_llr = true, sender.set_path(values(path));
    work_.scene.add(sender);
  }

  void set_noise(double variance, double phase_ratio) {
    work_.scene.set_noise({variance, 0, phase_ratio});
  }

  py::tuple fit_noise() {
    work_.fit.noise();
    return py::make_tuple(work_.scene.noise().variance, work_.scene.noise().phase_power);
  }
  double measure_interference() {
    work_.scene.measure_interference();
    return work_.scene.interference().power();
  }
  void fit_motion() { work_.fit.motion(0); }
  void fit_pulse(std::size_t place) { receiver::fit_pulse(work_.scene, senders_.at(place)); }
  Values fit_path(std::size_t place) {
    work_.fit.path(senders_.at(place));
    return senders_.at(place).path();
  }
  // Returns the start, the period, the carrier and the image.
  py::tuple fit_sender(std::size_t place) {
    Sender& sender = senders_.at(place);
    work_.fit.sender(sender);
    return py::make_tuple(sender.start, sender.period, sender.carrier, sender.image);
  }

  // The discounted residual, the senders' sum and what is expected, shaped like the signals.
  py::array_t<Sample> read() {
    py::array_t<Sample> out(Shape{3, model_.samples, model_.antennas});
    work_.scene.read({out.mutable_data(0), out.mutable_data(1), out.mutable_data(2), nullptr},
                     model_.samples);
    return out;
  }

  // Each symbol's matched sum and energy, and each edge's slope.
  py::tuple match_symbols(std::size_t place) {
    Sender& sender = senders_.at(place);
    work_.fit.match_symbols(sender);
    std::vector<Sample> matched;
    for (Index n = 0; n < sender.symbols; ++n) matched.push_back(sender.matched(n));
    const std::vector<float> energy(sender.sums.energy(), sender.sums.energy() + sender.symbols);
    return py::make_tuple(matched, energy, sender.sums.edge_slope);
  }

  std::vector<float> match_training(const Values& pilots, Index first, Index count,
                                    const std::vector<double>& periods) {
    require(count > 0 && !periods.empty(), "there is nothing to search");
    return receiver::match_training(work_.scene, pilots, first, count, periods);
  }
  std::vector<float> match_data(std::size_t place, double start, double period, Index count) {
    Sender& sender = senders_.at(place);
    return receiver::TimingScores(work_.scene, sender)
        .at(sender.symbols, {{start, period}}, count, 1);
  }

  // Each sender's LLRs, (symbols, bits).
  py::list detect(double noise_var) {
    work_.detector->detect(work_.scene.senders(), noise_var, receiver::Effort::kFull);
    py::list all;
    for (const Sender& sender : senders_) {
      py::array_t<float> llr(Shape{sender.symbols, sender.alphabet.bits});
      for (Index n = 0; n < sender.symbols; ++n)
        for (Index bit = 0; bit < sender.alphabet.bits; ++bit)
          llr.mutable_at(n, bit) = sender.llr[bit][n];
      all.append(llr);
    }
    return all;
  }

 private:
  static receiver::Model model_of(const Array<Sample>& signals, Index sps) {
    require(signals.ndim() == 3 && signals.shape(0) == 3 && signals.size() > 0 &&
                signals.shape(2) <= receiver::kMostAntennas && sps > 0,
            "signals must be (3, samples, antennas)");
    return {signals.shape(2), signals.shape(1), sps, /*from_radio=*/true, /*lu_illuminates=*/false};
  }

  const receiver::Model model_;
  receiver::Signals signals_;
  std::deque<Sender> senders_;
  receiver::Workspace work_;
  Index senders_left_, bits_left_;
};

}  // namespace

void bind_scene(py::module_& module) {
  py::class_<OpenScene>(module, "Scene")
      .def(py::init<const Array<Sample>&, const Array<float>&, Index, int, Index, Index>())
      .def("add", &OpenScene::add)
      .def("set_noise", &OpenScene::set_noise)
      .def("fit_noise", &OpenScene::fit_noise)
      .def("measure_interference", &OpenScene::measure_interference)
      .def("fit_motion", &OpenScene::fit_motion)
      .def("fit_pulse", &OpenScene::fit_pulse)
      .def("fit_path", &OpenScene::fit_path)
      .def("fit_sender", &OpenScene::fit_sender)
      .def("read", &OpenScene::read)
      .def("match_symbols", &OpenScene::match_symbols)
      .def("match_training", &OpenScene::match_training)
      .def("match_data", &OpenScene::match_data)
      .def("detect", &OpenScene::detect);
}

}  // namespace ambc
