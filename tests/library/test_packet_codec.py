"""Packets, from payloads to symbols and from soft bits back."""

import binascii
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, gr_fec, run_command
from support.instruction_sets import on_each_instruction_set
from support.links import ORTHOGONAL, simulate

import ambc
from ambc import FrameFormat, PacketCodec, Scenario, _kernel

CODEC = PacketCodec(ORTHOGONAL)


def extrinsic_llr(fmt, llr, tag=None):
    """The kernel's, for QPSK tags: of all of them, or of `tag` alone."""
    blocks = llr.reshape(-1, fmt.data_len, fmt.tags if tag is None else 1, 2).astype("f4")
    return _kernel.PacketCode(fmt.data_len, 2).extrinsic(blocks, tag or 0).reshape(llr.shape)


def soft_bits(fmt, payloads, seed=0, **scenario):
    """Send each frame's payloads, one for each tag. Returns the receiver's `tag_llr`."""
    rng, codec, frames = np.random.default_rng(seed), PacketCodec(fmt), len(payloads)
    data = ambc.random_data(fmt, rng, frames)
    for tag, own in enumerate(zip(*payloads, strict=True)):
        data.tags[:, :, tag] = codec.encode(own, tag)
    sent = ambc.with_training(fmt, data)
    rx = ambc.draw_channel(fmt, Scenario(**scenario), rng, frames).apply(sent, rng)
    return ambc.receive(fmt, rx, sent.ap, "structured", soft=True).tag_llr


def signs(symbols):
    """QPSK symbols as LLRs of size 1."""
    return np.sign(np.stack([symbols.real, symbols.imag], -1))


def arrived(decoded, payloads):
    """How many packets arrived. None may be wrong."""
    pairs = zip(np.array(decoded, object).ravel(), np.array(payloads, object).ravel(), strict=True)
    right = [got == sent for got, sent in pairs if got is not None]
    assert all(right)
    return len(right)


def test_the_encoder_matches_gr_fecs_and_the_stated_format():
    body = b"\x02Hi" + bytes(17)
    bits = np.unpackbits(np.frombuffer(body + binascii.crc32(body).to_bytes(4, "little"), np.uint8))
    coded = np.append(gr_fec.encode(bits), [0] * 4)
    air = coded[np.arange(400) * 21 % 400] ^ gr_fec.whitening(1, 400)
    expected = ((1 - 2 * air[::2]) + 1j * (1 - 2 * air[1::2])) / 2**0.5
    assert np.allclose(PacketCodec(ORTHOGONAL).encode([b"Hi"], 1)[0], expected)


@settings(max_examples=25)
@given(st.sampled_from(["bpsk", "qpsk", "8psk"]), st.sampled_from([109, 200, 333, 2500]), st.data())
def test_any_payload_that_fits_comes_back(modulation, data_len, data):
    fmt = FrameFormat(data_len=data_len, training="orthogonal", tag_modulation=modulation)
    codec = PacketCodec(fmt)
    payloads = [[data.draw(st.binary(max_size=codec.capacity)) for _ in range(2)]]
    assert codec.decode(soft_bits(fmt, payloads, power_dbm=25)) == payloads


def soft_bits_of(block):
    labels = _kernel.PacketCode(200, 2).encode(np.frombuffer(block, np.uint8)[None], 0)
    return signs(ORTHOGONAL.tag_points[labels[0]])


@given(st.binary(min_size=24, max_size=24))
def test_a_block_of_noise_is_no_packet(block):
    assert CODEC.decode(soft_bits_of(block), 0) is None


@pytest.mark.parametrize(
    ("body", "payload"),
    [
        (b"\x02Hi" + bytes(17), b"Hi"),
        (b"\x13" + bytes(19), bytes(19)),
        (b"\x14" + bytes(19), None),
        (b"\x02Hi" + bytes(16) + b"!", None),
    ],
)
def test_a_packet_needs_its_crc_a_length_that_fits_and_zero_padding(body, payload):
    for wrong, expected in ((0, payload), (1, None), (1 << 31, None)):
        block = body + (binascii.crc32(body) ^ wrong).to_bytes(4, "little")
        assert CODEC.decode(soft_bits_of(block), 0) == expected


@pytest.mark.parametrize(("power_dbm", "least"), [(5, 0.99), (0, 0.95)])
def test_most_packets_arrive_with_both_tags_sending_and_no_fewer_than_by_gr_fec(power_dbm, least):
    rng = np.random.default_rng(1)
    payloads = [[rng.bytes(19), rng.bytes(19)] for _ in range(1500)]
    llr = soft_bits(ORTHOGONAL, payloads, power_dbm=power_dbm)
    theirs = arrived(gr_fec.decode(llr), payloads)
    assert arrived(CODEC.decode(llr), payloads) >= theirs >= least * 3000


@pytest.mark.parametrize(("modulation", "data_len"), [("bpsk", 109), ("qpsk", 333), ("8psk", 1501)])
def test_gr_fec_gives_the_same_payloads_at_odd_lengths(modulation, data_len):
    fmt = FrameFormat(data_len=data_len, training="orthogonal", tag_modulation=modulation)
    codec, rng = PacketCodec(fmt), np.random.default_rng(2)
    payloads = [[rng.bytes(codec.capacity), b""] for _ in range(6)]
    llr = soft_bits(fmt, payloads, power_dbm=12)
    assert gr_fec.decode(llr) == payloads
    for name in on_each_instruction_set():
        assert codec.decode(llr) == payloads, name


def test_decode_takes_all_tags_or_one_and_many_frames_or_one():
    payloads = [[b"a", b"b"], [b"", b"\0"], [b"c", b"d"]]
    llr = soft_bits(ORTHOGONAL, payloads, power_dbm=20)
    assert CODEC.decode(llr[1]) == payloads[1]
    assert CODEC.decode(llr[:, :, 1], 1) == [b"b", b"\0", b"d"]
    assert CODEC.decode(llr[:, :, 1], 0) == [None] * 3
    assert CODEC.decode(llr[2, :, 0].tolist(), tag=0) == b"c"
    assert CODEC.decode(llr[:0]) == CODEC.decode(llr[:0, :, 0], 0) == []
    assert pickle.loads(pickle.dumps(CODEC)).decode(llr) == payloads


@pytest.mark.parametrize("scale", [1e-20, 1, 1e30, 1e300])
def test_the_scale_of_clean_soft_bits_does_not_matter(scale):
    assert CODEC.decode(scale * signs(CODEC.encode([b"Hi"], 1)), 1) == [b"Hi"]


@pytest.mark.parametrize("value", [0, 1e-44, np.nan, np.inf, -np.inf])
def test_soft_bits_that_say_nothing_give_no_packet_and_spoil_no_other(value):
    llr = np.stack([signs(CODEC.encode([b"Hi"] * 3, tag)) for tag in range(2)], 2)
    llr[0], llr[1, :, 0], llr[2, 7] = value, value, value
    for _ in on_each_instruction_set():
        assert CODEC.decode(llr.astype("f4")) == [[None, None], [None, b"Hi"], [b"Hi", b"Hi"]]
        assert np.isfinite(extrinsic_llr(ORTHOGONAL, llr.astype("f4"))).all()


@pytest.mark.parametrize(
    ("llr", "tag", "message"),
    [
        (None, None, "soft=True"),
        (np.zeros((3, 200, 2)), None, r"must be \(200, 2, 2\).*pass tag"),
        (np.zeros((3, 200, 2, 2)), 0, r"must be \(200, 2\)"),
        (np.zeros((200, 2)), 2, "numbered 0 to 1"),
        (np.zeros((200, 2), complex), 0, "real numbers"),
    ],
)
def test_wrong_soft_bits_are_refused_with_the_remedy(llr, tag, message):
    with pytest.raises(ambc.InputError, match=message):
        CODEC.decode(llr, tag)


def test_extrinsic_values_restore_erased_slots_and_ignore_a_bits_own():
    sent = np.stack([signs(CODEC.encode([b"Hi", b"Ho"], tag)) for tag in range(2)], 2)
    llr = sent.copy()
    llr[:, 50:80] = 0
    extrinsic = extrinsic_llr(ORTHOGONAL, llr)
    assert np.array_equal(np.sign(extrinsic), sent)
    llr[1, 100, 1, 0] *= -5
    assert extrinsic_llr(ORTHOGONAL, llr[1, :, 1], 1)[100, 0] == extrinsic[1, 100, 1, 0]


@pytest.mark.slow
def test_the_longest_frame_decodes():
    fmt = FrameFormat(1, 1, 2_000_001, "orthogonal")
    codec, rng = PacketCodec(fmt), np.random.default_rng(0)
    payload = rng.bytes(codec.capacity)
    sent = signs(codec.encode([payload], 0))
    llr = 8 * (sent + 0.45 * rng.normal(size=sent.shape))
    assert codec.decode(llr, 0) == [payload]
    assert np.array_equal(np.sign(extrinsic_llr(fmt, llr, 0)), sent)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_no_packet_appears_in_100000_frames_without_tags():
    for seed in range(1000):
        link = simulate(ORTHOGONAL, 100, seed, reflection=0)
        result = ambc.receive(ORTHOGONAL, link.rx, link.tx, "structured", soft=True)
        assert CODEC.decode(result.tag_llr) == [[None, None]] * 100


def test_the_c_encoder_and_the_worked_example_agree_with_the_library(tmp_path):
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror"
    run_command("cc", *flags, "-o", tmp_path / "encoder", ROOT / "examples/tag_encoder.c")
    for tag, text in ((0, ""), (0, "nineteen bytes long"), (1, "Hi")):
        labels = run_command(tmp_path / "encoder", tag, text).stdout.strip()
        expected = PacketCodec(ORTHOGONAL).encode([text.encode()], tag)[0]
        assert np.array_equal(ORTHOGONAL.tag_points[list(map(int, labels))], expected)
    assert " ".join(labels[:16]) in (ROOT / "docs/packets.md").read_text()
