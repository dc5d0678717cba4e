"""Packets, as PDUs into and out of the blocks."""

import pmt
import pytest
from support.flowgraphs import Harness, run
from support.links import ORTHOGONAL

import ambc
from ambc import Scenario
from ambc_apps.loopback import Loopback
from gnuradio import ambc as blocks
from gnuradio import blocks as stock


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
    assert all(fields.get("time_s") is None for fields, _ in top.messages("packets"))


@pytest.mark.parametrize("rate_hz", [None, 2e5])
def test_a_packet_has_a_time_only_if_the_reader_was_told_the_rate(rate_hz):
    generator = blocks.frame_generator(ORTHOGONAL, 2, messages=["a", None])
    sent = Harness(generator, [], [1, 4, 2]).outputs()
    signals = Harness(blocks.channel_emulator(ORTHOGONAL), sent, [4, 4]).outputs()
    told = {"sample_rate_hz": rate_hz} if rate_hz else {}
    reader = blocks.reader(ORTHOGONAL, packets=True, vectors=True, **told)
    top = Harness(reader, signals, [], ["packets"])
    top.outputs()
    assert top.messages("packets")[1][0].get("time_s") == (rate_hz and 312 / rate_hz)
