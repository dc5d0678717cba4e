#include "ambc/code.h"

#include "arrays.h"

namespace ambc {
namespace {

// The LLRs of some tags in some frames, (frames, slots, tags, bits).
struct Blocks {
  Blocks(const PacketCode& code, const Array<float>& llr) {
    require(llr.ndim() == 4, "llr must be (frames, slots, tags, bits)");
    frames = llr.shape(0), slots = code.slots(), tags = llr.shape(2), bits = code.symbol_bits();
    checked("llr", llr, shape());
  }

  Shape shape() const { return {frames, slots, tags, bits}; }
  py::ssize_t count() const { return frames * tags; }
  template <typename T>
  AirBits<T> at(T* all, py::ssize_t block) const {
    return {all + (block / tags * slots * tags + block % tags) * bits, tags * bits};
  }

  py::ssize_t frames, slots, tags, bits;
};

// Returns the blocks, (frames, tags, bytes), and a list for each frame of each tag's payload.
py::tuple decode(const PacketCode& code, const Array<float>& llr, int first_tag) {
  const Blocks in(code, llr);
  const py::ssize_t size = code.block_bytes();
  py::array_t<std::uint8_t> blocks(Shape{in.frames, in.tags, size});
  std::uint8_t* bytes = blocks.mutable_data();
  std::vector<int> lengths(in.count());
  without_gil([&, values = llr.data()] {
    PacketDecoder decoder(code);
    for (py::ssize_t i = 0; i < in.count(); ++i)
      lengths[i] = decoder.decode(in.at(values, i), first_tag + i % in.tags, bytes + i * size);
  });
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

py::array_t<float> extrinsic(const PacketCode& code, const Array<float>& llr, int first_tag) {
  const Blocks in(code, llr);
  py::array_t<float> result(in.shape());
  without_gil([&, values = llr.data(), out = result.mutable_data()] {
    PacketDecoder decoder(code);
    for (py::ssize_t i = 0; i < in.count(); ++i)
      decoder.extrinsic(in.at(values, i), first_tag + i % in.tags, in.at(out, i));
  });
  return result;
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
      .def("decode", &decode)
      .def("extrinsic", &extrinsic)
      .def("encode", &encode);
}

}  // namespace ambc
