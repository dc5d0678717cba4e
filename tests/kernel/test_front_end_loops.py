"""The front end's loops against plain NumPy, on every instruction set."""

from dataclasses import replace

import numpy as np
import pytest
from support.air import SMALL, TRAININGS, ap_slots, normal
from support.links import simulate

import ambc
from ambc import FrameFormat, _kernel
from ambc.frame.linear import lu_regressor, predict
from ambc.reader.decode import fit
from ambc.reader.decode.decided import decided_streams
from ambc.reader.frames import Frames
from ambc.reader.sync.columns import Columns
from ambc.reader.sync.correlation import inner


@pytest.fixture(params=ambc.instruction_sets())
def _each_instruction_set(request):
    chosen = ambc.instruction_set()
    ambc.use_instruction_set(request.param)
    yield
    ambc.use_instruction_set(chosen)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize("antennas", [1, 3, 5])
@pytest.mark.parametrize("length", [1, 2, 6, 7])
def test_the_kernels_slots_are_weighted_means(antennas, length):
    rng = np.random.default_rng(antennas)
    samples, weights = normal(rng, 670 + length, antennas).astype("c8"), rng.random(length)
    means = [weights @ samples[n : n + length] for n in range(0, 671, 5)]
    for given in (samples, Columns([stream.copy() for stream in samples.T])):
        runs = [given[: 95 + length], given[100:]]
        assert np.allclose(_kernel.reduce_samples(runs, 5, weights), means)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize("antennas", [1, 2, 3, 4, 16])
@pytest.mark.parametrize("count", [0, 3, 40_001])
def test_separate_streams_give_the_same_bits_as_an_array_on_any_threads(antennas, count):
    rng = np.random.default_rng(count)
    samples, weights = normal(rng, count, antennas).astype("c8"), rng.random(9)
    columns = Columns([np.append(stream[:1], stream)[1:] for stream in samples.T], threads=3)
    assert np.array_equal(columns.join(), samples)
    assert np.array_equal(columns[2:-1].join(), samples[2:-1])
    means = _kernel.reduce_samples([samples], 8, weights)
    for run in (samples, columns):
        assert np.array_equal(_kernel.pick_samples([run, run], 5, 3), np.vstack([samples[::5]] * 2))
        assert np.array_equal(_kernel.reduce_samples([run], 8, weights, 3), means)


@pytest.mark.parametrize("lu", ["qpsk", "16qam"])
@pytest.mark.parametrize("silent", ["nobody", "a bad frame", "sleepers"])
def test_the_decided_streams_are_the_results_symbols(lu, silent):
    fmt, rng = (
        FrameFormat(2, 2, 37, lu_modulation=lu, tag_modulation="8psk"),
        np.random.default_rng(0),
    )
    link = simulate(fmt, 5)
    result = ambc.receive(fmt, link.rx, link.tx)
    result.fault[3] = silent != "nobody"
    result = replace(result, present=rng.random((5, 3)) < 0.6 if silent == "sleepers" else None)
    symbols = np.dstack([result.lu_symbols, result.tag_symbols]).reshape(-1, 3, 1).astype("c8")
    assert symbols.all() == (silent == "nobody")
    for sender, stream in enumerate(decided_streams(result)):
        assert np.array_equal(stream.join(), symbols[:, sender])
        assert np.array_equal(stream[3:-40].join(), symbols[3:-40, sender])
        assert not len(stream[:0].join())
        with pytest.raises(ValueError, match="wrong shape"):
            stream.join(np.empty((len(stream) - 1, 1), "c8"))


def test_streams_that_do_not_suit_each_other_are_refused():
    stream = np.ones(9, "c8")
    with pytest.raises(ValueError, match="wrong shape"):
        Columns([stream, stream[1:]]).join()
    with pytest.raises(ValueError, match="wrong shape"):
        Columns([stream]).join(np.empty((8, 1), "c8"))
    with pytest.raises(ValueError, match="antennas"):
        _kernel.pick_samples([Columns([stream]), Columns([stream, stream])], 1)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize("dtype", ["c8", "c16"])
@pytest.mark.parametrize(
    "view", [np.s_[:], np.s_[::2, 5:], np.s_[::-1, :0], np.s_[:, ::2], np.s_[:1, :, 1:], np.s_[:0]]
)
def test_the_kernels_inner_products_are_means_over_any_view(dtype, view):
    x, y = (1e25 * normal(np.random.default_rng(0), 2, 5, 23, 3)).astype(dtype)
    products = (x[view].astype(complex) * y[view].conj()).real
    means = products.sum((1, 2)) / max(1, products.shape[1] * products.shape[2])
    assert np.allclose(inner(x[view], y[view].copy()), means)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize("antennas", [1, 4, 5])
def test_the_kernels_probe_gives_each_groups_energy(antennas):
    rng = np.random.default_rng(antennas)
    rx, rows = normal(rng, 19, 40, antennas).astype("c8"), rng.normal(size=(13, 31))
    training = rx[:, :31].astype(complex)
    along = (np.abs(rows @ training) ** 2).sum(2)
    groups = [part.sum(1) for part in np.split(along, [2, 2], 1)]
    expected = np.column_stack([*groups, (np.abs(training) ** 2).sum((1, 2))])
    assert np.allclose(_kernel.probe_trainings(rx, rows, [2, 2, 13], 2), expected)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize("fmt", [SMALL, *TRAININGS, FrameFormat(5, 1, 33, "orthogonal")], ids=str)
def test_the_kernels_match_is_the_share_of_energy_in_common(fmt):
    rng, pilots = np.random.default_rng(0), fmt.pilots.ap
    sent = ap_slots(fmt, 6) * normal(rng, fmt.antennas) * 1e-20
    sent[1, :, 1:] += 3e-21 * normal(rng, fmt.frame_len, fmt.antennas - 1)
    trainings = sent[:, : fmt.training_len]
    common = np.abs((trainings * pilots.conj()).sum(1)) ** 2
    shares = common / (np.abs(trainings) ** 2).sum(1) / (np.abs(pilots) ** 2).sum(0)
    sent[3], sent[4] = (np.roll(sent[0], shift, 0) for shift in (1, -1))
    sent[2], sent[5, 3, -1] = 0, np.inf
    sent = np.concatenate([sent, sent[[1, 1, 1]]])  # the last differs in its very last value
    sent[-1, fmt.training_len - 1, -1] += complex(0, np.inf)
    found = _kernel.match_trainings(sent.reshape(-1, fmt.antennas), fmt.frame_len, pilots)
    clean, noisy = shares[:2].mean(1)
    assert np.allclose(found, [clean, noisy, 0, 0, 0, np.nan, noisy, noisy, np.nan], equal_nan=True)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize(
    "fmt", [FrameFormat(5, 2, 77), FrameFormat(1, 3, 33, "orthogonal", tag_modulation="bpsk")]
)
@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize("scale", [1, 1e-25])
def test_the_kernels_fit_is_that_of_the_linear_form(fmt, step, scale):
    link = simulate(fmt, 2, self_interference_db=-60)
    frames = Frames(0, (scale * link.rx).astype("c8"), (link.tx / scale).astype("c8"), 0.001, 0.1j)
    result = ambc.receive(fmt, frames.rx, frames.tx)
    decided, data = result.frames(frames.tx), slice(fmt.training_len, None, step)
    decided = replace(decided, lu=lu_regressor(decided.lu, 0.001, 0.1j))
    silent = replace(decided, lu=0 * decided.lu, tags=0 * decided.tags)
    leak, whole = (predict(fmt, result.theta, sent)[:, data] for sent in (silent, decided))
    rx = frames.rx[:, data].astype(complex)
    senders, error = whole - leak, rx - whole
    pairs = [(leak, leak), (senders, senders), (error, error), (error[:, 1:], leak[:, :-1])]
    pairs += [(error[:, :-1], leak[:, 1:]), (rx, leak)]
    means = np.array([(x * y.conj()).real.sum((1, 2)) for x, y in pairs]) / rx[0].size
    found = fit.means(fmt, fit.sums(frames, result, step), step)
    assert np.allclose(found, means, 1e-4, 1e-6 * means[2].min())
