#include "ambc/code.h"

#include "arrays.h"

namespace ambc {
namespace {

// `llr` is (frames, slots, tags, bits).
SoftBits soft_bits(const Rows<float>& llr, const PacketCode* code, int first_tag) {
  const Shape shape = llr.shape();
  require(!code || (shape[1] == code->slots() && shape[3] == code->symbol_bits()),
          "llr has the wrong shape");
  return {llr.data, shape[0], shape[1], shape[2], shape[3], llr.step(0), llr.step(1), first_tag};
}

// Returns the blocks, (frames, tags, bytes), and a list for each frame of each tag's payload.
py::tuple decode(const PacketCode& code, const py::array& llr, int first_tag, int threads) {
  const Rows<float> rows(llr, 4, 2);
  const SoftBits in = soft_bits(rows, &code, first_tag);
  const py::ssize_t size = code.block_bytes();
  py::array_t<std::uint8_t> blocks(Shape{in.frames, in.tags, size});
  std::uint8_t* bytes = blocks.mutable_data();
  std::vector<int> lengths(in.frames * in.tags);
  without_gil([&] { decode_frames(code, in, threads, bytes, lengths.data()); });
  py::list frames;
  for (py::ssize_t frame = 0; frame < in.frames; ++frame) {
    py::list payloads;
    for (py::ssize_t i = frame * in.tags; i < (frame + 1) * in.tags; ++i) {
      const auto* payload = reinterpret_cast<const char*>(bytes + i * size + code.payload_offset());
      payloads.append(lengths[i] < 0 ? py::object(py::none()) : py::bytes(payload, lengths[i]));
    }
    frames.append(payloads);
  }
  return py::make_tuple(blocks, frames);
}

template <auto kFill>
py::array_t<float> for_each_bit(const PacketCode& code, const py::array& llr, int first_tag,
                                int threads) {
  const Rows<float> rows(llr, 4, 2);
  const SoftBits in = soft_bits(rows, &code, first_tag);
  py::array_t<float> result(rows.shape());
  without_gil([&, out = result.mutable_data()] { kFill(code, in, threads, out); });
  return result;
}

py::array_t<std::int32_t> count_weak(const py::array& llr, float limit) {
  const Rows<float> rows(llr, 4, 2);
  const SoftBits in = soft_bits(rows, nullptr, 0);
  py::array_t<std::int32_t> counts(Shape{in.frames, in.tags});
  without_gil([&, to = counts.mutable_data()] { count_weak_bits(in, limit, to); });
  return counts;
}

py::array_t<std::uint8_t> encode(const PacketCode& code, const Array<std::uint8_t>& blocks,
                                 int tag) {
  require(blocks.ndim() == 2, "blocks must be (frames, bytes)");
  const py::ssize_t frames = blocks.shape(0), size = code.block_bytes(), slots = code.slots();
  const std::uint8_t* bytes = checked("blocks", blocks, {frames, size});
  py::array_t<std::uint8_t> labels(Shape{frames, slots});
  without_gil([&, out = labels.mutable_data()] {
    for (py::ssize_t i = 0; i < frames; ++i) code.encode(bytes + i * size, tag, out + i * slots);
  });
  return labels;
}

}  // namespace

void bind_code(py::module_& module) {
  py::class_<PacketCode>(module, "PacketCode")
      .def(py::init<int, int>())
      .def("decode", &decode, "llr"_a, "first_tag"_a, "threads"_a = 1)
      .def("extrinsic", &for_each_bit<extrinsic_frames>, "llr"_a, "first_tag"_a, "threads"_a = 1)
      .def("confirm", &for_each_bit<confirm_frames>, "llr"_a, "first_tag"_a, "threads"_a = 1)
      .def("encode", &encode);
  module.def("count_weak_bits", &count_weak);
}

}  // namespace ambc
