"""The kernel's decoders against their NumPy twins, and those against every codeword."""

import itertools
import math
import zlib

import numpy as np
import pytest
from support import gr_fec
from support.instruction_sets import on_each_instruction_set

from ambc import _kernel
from ambc.reference import trellis

# Slots and bits a slot: the least block, the most fill, odd sizes, and several BCJR windows.
SIZES = [(108, 1), (123, 1), (55, 2), (41, 3), (200, 2), (509, 1), (175, 3), (263, 2), (1433, 3)]


class Air:
    """The interleaver and tag 3's whitening, from docs/packets.md."""

    def __init__(self, slots, bits):
        self.code, self.shape = _kernel.PacketCode(slots, bits), (1, slots, 1, bits)
        count, state, whitening = slots * bits, 1, []
        step = next(n for n in itertools.count() if n * n > count and math.gcd(n, count) == 1)
        for _ in range(21 + count):
            whitening.append((state >> 6 ^ state >> 5) & 1)
            state = state << 1 & 127 | whitening[-1]
        self.carried, self.signs = np.arange(count) * step % count, 1 - 2 * np.array(whitening[21:])
        self.input_bits = (count // 2 - 6) // 8 * 8

    def send(self, coded_llr, fill=0):
        padded = np.concatenate([coded_llr, np.full(len(self.carried) - len(coded_llr), fill)])
        return (padded[self.carried] * self.signs).reshape(self.shape).astype(np.float32)

    def codeword(self, rng):
        bits = rng.integers(0, 2, self.input_bits, np.uint8)
        return bits, 1.0 - 2 * gr_fec.encode(bits)


def soft_values(air, kind):
    rng = np.random.default_rng(air.input_bits)
    signs = air.codeword(rng)[1]
    noise = rng.normal(size=len(signs))
    llr = {
        "marginal": 2 * (signs + noise),
        "noise": 3 * noise,
        "tiny": 1e-12 * (signs + noise),
        "ties": np.round(noise),
        "saturated": 1e30 * signs,  # the fastest growth of the metrics
        "contrary": 60 * np.sign(noise),
        "holes": np.where(noise > 1, rng.choice([np.nan, np.inf, -np.inf], len(signs)), signs),
    }[kind]
    return llr.astype(np.float32)


@pytest.mark.parametrize(
    "kind", ["marginal", "noise", "tiny", "ties", "saturated", "contrary", "holes"]
)
@pytest.mark.parametrize(("slots", "bits"), SIZES)
def test_both_decoders_match_their_twins_on_every_instruction_set(slots, bits, kind):
    air = Air(slots, bits)
    llr = soft_values(air, kind)
    block = np.packbits(trellis.viterbi(trellis.quantise(llr)))
    expected, results = air.send(trellis.bcjr(trellis.sane(llr)), fill=60), []
    for name in on_each_instruction_set():
        assert np.array_equal(air.code.decode(air.send(llr), 3)[0][0, 0], block), name
        results.append(air.code.extrinsic(air.send(llr), 3))
        assert np.array_equal(results[-1], results[0]), name
    assert np.abs(results[0] - expected).max() < 1e-4 * np.abs(trellis.sane(llr)).max()


@pytest.mark.parametrize(("slots", "bits"), SIZES)
def test_the_encoder_matches_gr_fecs(slots, bits):
    air = Air(slots, bits)
    sent, signs = air.codeword(np.random.default_rng(slots))
    expected = (air.send(signs, fill=1)[:, :, 0] < 0) @ (1 << np.arange(bits)[::-1])
    assert np.array_equal(air.code.encode(np.packbits(sent)[None], 3), expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_twins_match_a_search_of_every_codeword(seed):
    inputs = np.array(list(itertools.product([0, 1], repeat=9)), np.uint8)
    words, llr = gr_fec.encode(inputs), 2 * np.random.default_rng(seed).normal(size=30)
    scores = -(words @ llr)
    assert np.array_equal(trellis.viterbi(llr), inputs[scores.argmax()])
    posterior = [scores[bit == 0].max() - scores[bit == 1].max() for bit in words.T]
    assert trellis.bcjr(llr) == pytest.approx(posterior - llr)


def test_the_kernel_checks_sizes_itself():
    code = _kernel.PacketCode(200, 2)
    for shape in [(200, 2, 2), (1, 199, 2, 2), (1, 200, 2, 3)]:
        for call in (code.decode, code.extrinsic, code.encode):
            with pytest.raises(ValueError, match=r"shape|must be"):
                call(np.zeros(shape), 0)
    for size in [(107, 1), (-200, -2), (200, 0), (2**31 - 1, 3)]:
        with pytest.raises(ValueError, match="size"):
            _kernel.PacketCode(*size)


@pytest.mark.parametrize(("slots", "bits"), [(200, 2), (175, 3), (5000, 1)])
@pytest.mark.parametrize("view", [np.s_[:], np.s_[::2, :, 1:], np.s_[::-1], np.s_[:0]])
def test_frames_are_taken_where_they_lie_and_by_any_threads(slots, bits, view):
    """Each block must come out as it does when it is alone in a call."""
    air, rng = Air(slots, bits), np.random.default_rng(slots)
    llr = rng.normal(0, 3, (23, slots, 3, bits)).astype(np.float32)[view]
    for _ in on_each_instruction_set():
        weak = _kernel.count_weak_bits(llr, 2.0)
        assert np.array_equal(weak, (np.abs(llr) < 2).sum((1, 3)))
    blocks, extrinsic = air.code.decode(llr, 1, 3)[0], air.code.extrinsic(llr, 1, 3)
    assert extrinsic.shape == llr.shape
    for frame, tag in np.ndindex(blocks.shape[:2]):
        alone = llr[frame, None, :, tag, None].copy()
        assert np.array_equal(air.code.decode(alone, 1 + tag)[0][0, 0], blocks[frame, tag])
        assert np.array_equal(air.code.extrinsic(alone, 1 + tag)[0, :, 0], extrinsic[frame, :, tag])


@pytest.mark.parametrize(("slots", "bits"), [(108, 1), (200, 2), (175, 3)])
def test_only_a_block_that_passes_its_crc_is_a_packet(slots, bits):
    air, rng = Air(slots, bits), np.random.default_rng(0)
    body = b"\1x".ljust(air.input_bits // 8 - 4, b"\0")
    sent = []
    for crc in (zlib.crc32(body), zlib.crc32(body) ^ 1):
        block = np.unpackbits(np.frombuffer(body + crc.to_bytes(4, "little"), np.uint8))
        sent.append(air.send(1.0 - 2 * gr_fec.encode(block), fill=1)[0])
    llr = sent + rng.normal(0, 0.5, np.shape(sent))
    assert (np.sign(llr[0]) != sent[0]).any()
    assert air.code.payloads(*air.code.decode(llr, 3)) == [[b"x"], [None]]
