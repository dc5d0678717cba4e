"""Finds the frames in what was sent, and their delay in what was received."""

import numpy as np

from ambc.frame.format import FrameFormat

_FALSE_LOCK = 1e-10  # for one delay
_MATCHED = 0.91  # the share of its energy that a training has in common with the format's


def _correlate(long: np.ndarray, short: np.ndarray) -> np.ndarray:
    """sum_n conj(short[n]) long[lag + n] along the last axis, at every lag that fits."""
    from scipy import fft  # a third of a second that most commands do not need

    size = fft.next_fast_len(long.shape[-1])
    long_spectra, short_spectra = (
        fft.fft(x.astype(np.complex64, "C"), size) for x in (long, short)
    )
    lags = long.shape[-1] - short.shape[-1] + 1
    return fft.ifft(long_spectra * short_spectra.conj(), overwrite_x=True)[..., :lags]


def _normalised(signal: np.ndarray) -> np.ndarray:
    """Finite and with a peak of 1, so that single precision can correlate it."""
    signal = np.where(np.isfinite(signal), signal, 0).astype(complex)
    return signal / (np.abs(signal).max(initial=0) or 1)


def _window_sums(values: np.ndarray, length: int) -> np.ndarray:
    total = np.cumsum(values, axis=-1, dtype=float)
    total = np.concatenate([np.zeros_like(total[..., :1]), total], -1)
    return total[..., length:] - total[..., :-length]


def find_frame_start(fmt: FrameFormat, sps: int, tx: np.ndarray) -> int | None:
    """The first sample of the first whole training in the transmitted samples, if there is one."""
    if len(tx) < fmt.training_len * sps:
        return None
    tx = _normalised(tx)
    steps = np.linalg.norm(np.diff(tx, axis=0, prepend=tx[:1]), axis=1)
    phase = int(steps[: len(tx) // sps * sps].reshape(-1, sps).sum(0).argmax())
    slots = tx[phase + sps // 2 :: sps]
    if len(slots) < fmt.training_len:
        return None
    pilots = fmt.pilots.ap
    energy = _window_sums(np.abs(slots.T) ** 2, len(pilots)) * (np.abs(pilots) ** 2).sum(0)[:, None]
    floor = 1e-6 * energy.max(1, keepdims=True) + 1e-30
    match = (np.abs(_correlate(slots.T, pilots.T)) ** 2 / np.maximum(energy, floor)).mean(0)
    best = int(match.argmax())
    if match[best] < _MATCHED:
        return None
    earlier = np.arange(best % fmt.frame_len, best + 1, fmt.frame_len)
    return phase + sps * int(earlier[match[earlier] >= _MATCHED][0])


def find_lag(
    fmt: FrameFormat, sps: int, rx: np.ndarray, sent: np.ndarray, first_slot: int
) -> float | None:
    """Where `rx` begins among the samples of `sent`, or None if it is not there.

    `sent` holds slots, of which the first is `first_slot` of the stream. Only data slots count,
    because the training repeats in every frame and would match at each of them.
    """
    from scipy.special import gammainccinv

    is_data = (first_slot + np.arange(len(sent))) % fmt.frame_len >= fmt.training_len
    reference = np.repeat(_normalised(sent[:, :8]) * is_data[:, None], sps, 0)
    rx = _normalised(rx)
    rx = rx - rx.mean(0)
    rx = rx[:, np.argsort(-np.linalg.norm(rx, axis=0))[:4]]
    if len(reference) < len(rx) + 2 or not rx.any() or not reference.any():
        return None
    power = (np.abs(_correlate(reference.T, rx.T[:, None])) ** 2).sum((0, 1))
    # By chance, a correlation's power is at most this: all of rx's energy in held slots.
    sent_power = (np.abs(reference[::sps][is_data]) ** 2).sum(1)
    chance = np.linalg.norm(rx) ** 2 * sps * sent_power[sent_power > 0].mean()
    peak = int(np.argmax(power))
    terms = reference.shape[1]
    threshold = gammainccinv(terms, _FALSE_LOCK) / terms * chance
    if power[peak] < threshold or not 0 < peak < len(power) - 1:
        return None
    before, top, after = np.sqrt(power[peak - 1 : peak + 2].astype(float))
    return peak + float((after - before) / (2 * (2 * top - before - after) or 1))


def window(start: float, length: float) -> tuple[int, np.ndarray]:
    """The first sample and the weights that average over a span with fractional ends."""
    first = int(np.floor(start + 0.5))
    edges = np.arange(first, np.ceil(start + length + 0.5) + 1) - 0.5
    return first, np.diff(np.clip(edges, start, start + length)) / length
