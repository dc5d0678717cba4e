"""Packets, from payloads through gr-fec's decoder to PDUs."""

import binascii

import numpy as np
import pmt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, run_command
from support.flowgraphs import Harness, run
from support.links import ORTHOGONAL, simulate

import ambc
from ambc import FrameFormat, PacketCodec, Scenario
from ambc_apps.loopback import Loopback
from gnuradio import ambc as blocks
from gnuradio import blocks as stock
from gnuradio import fec, gr
from gnuradio.ambc.receive.packets import PacketDecoder


def deliver(fmt, payloads, seed=0, **scenario):
    """Send each tag's payloads, one a frame. Returns the packets that arrive."""
    rng, codec, frames = np.random.default_rng(seed), PacketCodec(fmt), len(payloads[0])
    data = ambc.random_data(fmt, rng, frames)
    for tag, own in enumerate(payloads):
        data.tags[:, :, tag] = codec.encode(own, tag)
    sent = ambc.with_training(fmt, data)
    rx = ambc.draw_channel(fmt, Scenario(**scenario), rng, frames).apply(sent, rng)
    result = ambc.receive(fmt, rx, sent.ap, "structured", soft=True)
    return PacketDecoder(fmt, 1e6).decode(result, np.arange(frames))


def test_the_encoder_matches_gr_fecs_and_the_stated_format():
    body = b"\x02Hi" + bytes(17)
    bits = np.unpackbits(np.frombuffer(body + binascii.crc32(body).to_bytes(4, "little"), np.uint8))
    code = fec.cc_encoder.make(192, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    top, sink = gr.top_block(), stock.vector_sink_b()
    top.connect(stock.vector_source_b(bits.tolist()), fec.encoder(code, 1, 1), sink)
    run(top)
    coded, state, whitening = [*sink.data(), 0, 0, 0, 0], 1, []
    for _ in range(407):
        whitening.append((state >> 6 ^ state >> 5) & 1)
        state = state << 1 & 127 | whitening[-1]
    air = np.array([coded[place * 21 % 400] ^ whitening[7 + place] for place in range(400)])
    expected = ((1 - 2 * air[::2]) + 1j * (1 - 2 * air[1::2])) / 2**0.5
    assert np.allclose(PacketCodec(ORTHOGONAL).encode([b"Hi"], 1)[0], expected)


@settings(max_examples=25)
@given(st.sampled_from(["bpsk", "qpsk", "8psk"]), st.sampled_from([109, 200, 333, 2500]), st.data())
def test_any_payload_that_fits_comes_back(modulation, data_len, data):
    fmt = FrameFormat(data_len=data_len, training="orthogonal", tag_modulation=modulation)
    payloads = [[data.draw(st.binary(max_size=PacketCodec(fmt).capacity))] for _ in range(2)]
    assert [[packet.payload] for packet in deliver(fmt, payloads, power_dbm=25)] == payloads


@given(st.binary(min_size=24, max_size=24))
def test_a_block_of_noise_is_no_packet(block):
    assert PacketCodec(ORTHOGONAL).parse(block) is None


@pytest.mark.parametrize(("power_dbm", "least"), [(5, 0.99), (0, 0.95)])
def test_most_packets_arrive_with_both_tags_sending(power_dbm, least):
    rng = np.random.default_rng(1)
    payloads = [[rng.bytes(19) for _ in range(1500)] for _ in range(2)]
    packets = deliver(ORTHOGONAL, payloads, power_dbm=power_dbm)
    assert all(packet.payload == payloads[packet.tag][packet.frame] for packet in packets)
    assert len(packets) >= least * 3000


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_no_packet_appears_in_100000_frames_without_tags():
    decoder = PacketDecoder(ORTHOGONAL, 1e6)
    for seed in range(1000):
        link = simulate(ORTHOGONAL, 100, seed, reflection=0)
        result = ambc.receive(ORTHOGONAL, link.rx, link.tx, "structured", soft=True)
        assert decoder.decode(result, np.arange(100)) == []


def pdu(payload, **fields):
    return pmt.cons(pmt.to_pmt(fields), pmt.init_u8vector(len(payload), list(payload)))


def test_pdus_go_in_and_come_out_with_their_figures():
    scenario = Scenario(power_dbm=20, tag_distance_m=(2, 2.5), nakagami_m=1e6)
    top = Loopback(ORTHOGONAL, scenario, frames=6, slot_rate_hz=1e5)
    reader, store = top.add_reader("structured", packets=True).receivers[0], stock.message_debug()
    top.msg_connect(reader, "packets", store, "store")
    refused = [pdu(bytes(20)), pdu(b"x", tag=2), pmt.intern("text")]
    for message in (pdu(b"one"), *refused, pdu(b"", tag=1), pdu(b"\x00\xff", tag=1)):
        top.generator.to_basic_block()._post(pmt.intern("payloads"), message)
    run(top)
    received = [store.get_message(i) for i in range(store.num_messages())]
    fields = [pmt.to_python(pmt.car(message)) for message in received]
    assert [bytes(pmt.u8vector_elements(pmt.cdr(m))) for m in received] == [
        b"one",
        b"",
        b"\x00\xff",
    ]
    assert [(f["tag"], f["frame"], f["time_s"]) for f in fields] == [
        (0, 0, 0),
        (1, 0, 0),
        (1, 1, 312 / 1e5),
    ]
    expected = ambc.link_budget(ORTHOGONAL, scenario).tag_lit_by_ap_dbm
    assert [f["rssi_db"] for f in fields[:2]] == pytest.approx(expected, abs=1.5)
    assert [f["snr_db"] for f in fields[:2]] == pytest.approx(expected + 80, abs=2)
    assert top.generator.refused == 3
    assert reader.status["packets"].tolist() == [1, 2]
    assert reader.status["delivery_rate"] == pytest.approx([1 / 6, 2 / 6])


def test_a_long_payload_is_refused_with_the_size_that_fits():
    with pytest.raises(ValueError, match="has 20 bytes, but 19 fit"):
        blocks.frame_generator(ORTHOGONAL).send(bytes(20))


def test_the_detector_decodes_packets_too():
    sent = Harness(
        blocks.frame_generator(ORTHOGONAL, 4, messages=["é", None]), [], [1, 4, 2]
    ).outputs()
    signals = Harness(blocks.channel_emulator(ORTHOGONAL), sent, [4, 4, 200]).outputs()
    top = Harness(blocks.ml_detector(ORTHOGONAL, packets=True), signals, [1] * 3, ["packets"])
    top.outputs()
    assert [bytes(payload) for _, payload in top.messages("packets")] == ["é".encode()] * 4


def test_the_c_encoder_and_the_worked_example_agree_with_the_library(tmp_path):
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror"
    run_command("cc", *flags, "-o", tmp_path / "encoder", ROOT / "examples/tag_encoder.c")
    for tag, text in ((0, ""), (0, "nineteen bytes long"), (1, "Hi")):
        labels = run_command(tmp_path / "encoder", tag, text).stdout.strip()
        expected = PacketCodec(ORTHOGONAL).encode([text.encode()], tag)[0]
        assert np.array_equal(ORTHOGONAL.tag_points[list(map(int, labels))], expected)
    assert " ".join(labels[:16]) in (ROOT / "docs/packets.md").read_text()
