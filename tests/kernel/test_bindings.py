"""What the bindings accept, and the front end's loops."""

import hashlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import ROOT
from support.links import PAPER, simulate

import ambc
from ambc import _kernel
from ambc.estimation.receiver import _receiver

LINK = simulate(PAPER, 6)
RX, TX = LINK.rx.astype(np.complex64), LINK.tx.astype(np.complex64)


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        read_only,
        misaligned,
        lambda x: np.repeat(x, 2, 1)[:, ::2],
        lambda x: x[::-1].copy()[::-1],
        lambda x: x.astype(complex),
        lambda x: x.astype(">c8"),
        np.ndarray.tolist,
    ],
)
def test_the_layout_and_precision_of_an_array_change_nothing(form):
    expected = ambc.receive(PAPER, RX, TX).theta
    assert np.array_equal(ambc.receive(PAPER, form(RX), form(TX)).theta, expected)
    assert np.array_equal(ambc.receive(PAPER, RX, form(TX)).theta, expected)


@pytest.mark.parametrize("batch", [(), (0,), (2, 0), (2, 3)])
def test_results_take_the_shape_of_the_batch(batch):
    rx, tx = (x[: int(np.prod(batch))].reshape(*batch, 312, 4) for x in (RX, TX))
    result = ambc.receive(PAPER, rx, tx, "structured", soft=True)
    assert result.theta.shape == (*batch, 4, 50)
    assert result.noise_var.shape == batch
    assert result.lu_symbols.shape == (*batch, 200)
    assert result.tag_symbols.shape == (*batch, 200, 2)
    assert result.tag_llr.shape == (*batch, 200, 2, 2)
    assert ambc.report(result).tx.gain.shape == (*batch, 5)


@pytest.mark.parametrize("method", ambc.METHODS)
def test_threads_and_batches_change_no_bit(method):
    together = ambc.receive(PAPER, RX, TX, method).theta
    assert np.array_equal(ambc.receive(PAPER, RX, TX, method, threads=4).theta, together)
    with ThreadPoolExecutor(4) as pool:
        alone = pool.map(
            lambda i: ambc.receive(PAPER, RX[i % 6], TX[i % 6], method).theta, range(24)
        )
    assert np.array_equal(list(alone), np.tile(together, (4, 1, 1)))


def test_the_kernel_knows_the_digest_of_its_sources():
    found = (ROOT.glob(f"{folder}/**/*") for folder in ("include", "lib", "python/bindings"))
    paths = sorted((p for each in found for p in each if p.suffix in (".h", ".cc")), key=str)
    digests = "".join(hashlib.sha256(path.read_bytes()).hexdigest() for path in paths)
    assert _kernel.source_digest == hashlib.sha256(digests.encode()).hexdigest()


def test_the_kernel_checks_shapes_itself():
    receiver = _receiver(PAPER)
    for rx, tx, extra in [
        (RX[0], TX[0], {}),
        (RX[:, 1:], TX[:, 1:], {}),
        (RX, TX[1:], {}),
        (RX, TX, {"noise_var": np.ones(5)}),
        (RX, TX, {"theta": np.ones((6, 4, 49))}),
        (RX, TX, {"method": "guess"}),
    ]:
        with pytest.raises(ValueError, match=r"shape|must be|unknown"):
            receiver.run(rx, tx, **extra)
    with pytest.raises(ValueError, match="sizes"):
        _kernel.SlotReceiver(
            4, 2, 200, False, RX[0, :, 0], RX[0, :5], RX[0], np.ones(4), np.ones(4)
        )


@pytest.mark.parametrize("antennas", [1, 3, 4, 7])
@pytest.mark.parametrize("slots", [0, 1, 67, 130])
def test_the_slots_means_match_numpy(antennas, slots):
    rng = np.random.default_rng(slots)
    sent = rng.normal(size=(slots + 4, 2 * antennas))
    samples, weights = sent.astype(np.float32).view(np.complex64), rng.random(5)
    expected = [weights @ samples[n : n + 5] for n in range(0, slots, 3)]
    assert np.allclose(
        _kernel.reduce_samples([samples], 3, weights), np.reshape(expected, (-1, antennas))
    )
