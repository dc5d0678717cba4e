#include "ambc/code.h"

#include "pass.h"

namespace ambc {
namespace {

// `llr` is (frames, slots, tags, bits).
SoftBits soft_bits(const Rows<float>& llr, const PacketCode* code, int first_tag) {
  const Shape shape = llr.shape();
  require(!code || (shape[1] == code->slots() && shape[3] == code->symbol_bits()),
          "llr has the wrong shape");
  return {llr.data, shape[0], shape[1], shape[2], shape[3], llr.step(0), llr.step(1), first_tag};
}

// Returns the blocks, (frames, tags, bytes), and the lengths of their payloads.
py::tuple decode(const py::object& self, const py::array& llr, int first_tag, const Crew& crew) {
  const auto& code = self.cast<const PacketCode&>();
  const auto rows = rows_for<float>(crew, llr, 4, 2);
  const SoftBits all = soft_bits(rows, &code, first_tag);
  py::array_t<std::uint8_t> blocks(Shape{all.frames, all.tags, code.block_bytes()});
  py::array_t<int> lengths(Shape{all.frames, all.tags});
  const auto work = [all, &code, bytes = blocks.mutable_data(), found = lengths.mutable_data()](
                        py::ssize_t first, py::ssize_t count, int threads) {
    SoftBits in = all;
    in.llr += first * all.frame_step, in.frames = count;
    const py::ssize_t at = first * all.tags;
    decode_frames(code, in, threads, bytes + at * code.block_bytes(), found + at);
  };
  hand_to(crew, all.frames, work, self, rows.array(), blocks, lengths);
  return py::make_tuple(blocks, lengths);
}

// From what `decode` returns, a list for each frame of each tag's payload or None.
py::list payloads(const PacketCode& code, const Array<std::uint8_t>& blocks,
                  const Array<int>& lengths) {
  require(lengths.ndim() == 2, "lengths must be (frames, tags)");
  const py::ssize_t tags = lengths.shape(1), size = code.block_bytes();
  const std::uint8_t* block = checked("blocks", blocks, {lengths.shape(0), tags, size});
  py::list frames;
  for (py::ssize_t frame = 0; frame < lengths.shape(0); ++frame) {
    py::list own;
    for (py::ssize_t tag = 0; tag < tags; ++tag, block += size) {
      const int length = *lengths.data(frame, tag);
      require(length <= size - code.payload_offset(), "a payload is longer than its block");
      const auto* payload = reinterpret_cast<const char*>(block + code.payload_offset());
      own.append(length < 0 ? py::object(py::none()) : py::bytes(payload, length));
    }
    frames.append(own);
  }
  return frames;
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
      .def("payloads", &payloads)
      .def("extrinsic", &for_each_bit<extrinsic_frames>, "llr"_a, "first_tag"_a, "threads"_a = 1)
      .def("encode", &encode);
  module.def("count_weak_bits", &count_weak);
}

}  // namespace ambc
