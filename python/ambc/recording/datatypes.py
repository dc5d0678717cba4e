"""Sample types: their names, and which one a file of bare samples holds."""

import re

import numpy as np

from ambc.common.errors import InputError
from ambc.recording.storage import Blob

ALIASES = {
    "cf32": "cf32", "fc32": "cf32", "complex64": "cf32",
    "cf64": "cf64", "fc64": "cf64", "complex128": "cf64",
    "ci32": "ci32", "sc32": "ci32", "cs32": "ci32",
    "ci16": "ci16", "sc16": "ci16", "cs16": "ci16",
    "ci8": "ci8", "sc8": "ci8", "cs8": "ci8",
    "cu32": "cu32", "cu16": "cu16", "cu8": "cu8",
}  # fmt: skip
"""SigMF's names for complex samples, and those of UHD, SoapySDR and NumPy."""

_FLOATS = ("cf32_le", "cf32_be", "cf64_le", "cf64_be")
_EXCERPTS, _EXCERPT_BYTES = 16, 2**13
_FEWEST_BYTES = 256
"""That are not silent. Fewer say too little about their type."""
_LONGEST_SILENCE_BYTES = 2**30
_FLOAT_SPREAD_OCTAVES = 16
"""Between an excerpt's usual and its largest values. Other bytes read as floats span hundreds."""
_LEVEL_RATIO = 4
"""I and Q are closer in level than this; the high and the low part of a weak signal are not."""
_RANDOM, _SHAPED = 0.08, 0.16
"""`_unevenness` of an excerpt's random bytes is about 0.04; that of a signal's top ones is more."""
_LOUDEST_RMS = 0.72
"""Of full scale. Unsigned samples that are read as signed ones lie near both ends."""


def component_type(datatype: object) -> np.dtype:
    """The type of I and of Q in a SigMF datatype; little-endian unless it says otherwise."""
    match = re.fullmatch(r"([a-z]+\d+)(_le|_be)?", str(datatype).strip().lower())
    if match and re.fullmatch(r"r[fiu]\d+", match[1]):
        raise InputError(
            f"the datatype {datatype} is real-valued, but the reader needs complex (I/Q) samples"
        )
    if not match or match[1] not in ALIASES:
        raise InputError(
            f"the datatype is {datatype!r:.40}, but must be cf32, cf64, ci32, ci16, ci8, cu32, "
            "cu16 or cu8, with _le or _be for the byte order"
        )
    name, order = ALIASES[match[1]], ">" if match[2] == "_be" else "<"
    return np.dtype(f"{order}{name[1]}{int(name[2:]) // 8}")


def to_samples(data: bytes, component: np.dtype) -> np.ndarray:
    """Complex64 values, with integers scaled so that full scale is 1."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.frombuffer(data, component).astype(np.float32)
    if component.kind != "f":
        full_scale = np.float32(2 ** (8 * component.itemsize - 1))
        if component.kind == "u":
            values -= full_scale
        values /= full_scale
    return values.view(np.complex64)


def _excerpts(blob: Blob) -> list[bytes]:
    """Pieces from all over the file that are not silent, each from a sample's start."""

    def sounds(piece: bytes) -> bool:
        return np.count_nonzero(np.frombuffer(piece, np.uint8)) >= _FEWEST_BYTES // 4

    size = min(_EXCERPT_BYTES, blob.size // 16 * 16)
    if size < _FEWEST_BYTES:
        return []
    spread = {(blob.size - size) * n // (_EXCERPTS - 1) // 16 * 16 for n in range(_EXCERPTS)}
    found = []
    with blob.open() as stream:
        for byte in sorted(spread):
            stream.seek(byte)
            if sounds(piece := stream.read(size)):
                found.append(piece)
        if not found:
            for byte in range(0, min(blob.size - size, _LONGEST_SILENCE_BYTES), 4 * size):
                stream.seek(byte)
                if sounds(piece := stream.read(size)):
                    return [piece]
    return found


def _are_floats(excerpt: bytes, component: np.dtype) -> bool:
    values = np.frombuffer(excerpt, component)
    # A NaN that a program wrote has no payload; one made of other bytes nearly always has.
    bits = values.view(component.str.replace("f", "u"))
    plain_nan = np.array(np.nan, component).view(bits.dtype)
    with np.errstate(invalid="ignore"):
        values = values[(values != 0) & ~np.isinf(values) & (bits * 2 != plain_nan * 2)]
        if not len(values):
            return True
        if np.mean(np.abs(values) >= np.finfo(np.float32).tiny) < 0.95:
            return False
        octaves = np.frexp(values)[1]
        sides = [octaves[side] for side in (values > 0, values < 0) if side.mean() > 0.1]
    levels = [np.quantile(side, 0.7) for side in sides] + [np.quantile(octaves, 0.995)]
    return bool(np.ptp(levels) <= _FLOAT_SPREAD_OCTAVES)


def _has_one_modulus(excerpt: bytes, component: np.dtype) -> bool:
    """As the AP's waveform has, whose few values have no telling statistics."""
    samples = to_samples(excerpt, component)
    step = 0 if component.kind == "f" else 2.0 ** (1 - 8 * component.itemsize)
    with np.errstate(all="ignore"):
        moduli = np.abs(samples).astype(float)
        sent = moduli > max(8 * step, 0.02 * moduli.max())
    if not np.isfinite(moduli).all():
        return False
    if sent.sum() < _FEWEST_BYTES // 16 or np.any((moduli > 2 * step) & ~sent):
        return False
    usual = np.median(moduli[sent])
    quadrants = np.bincount(2 * (samples[sent].real > 0) + (samples[sent].imag > 0), minlength=4)
    even = quadrants.min() > 0.05 * sent.sum()
    return bool(even and np.all(np.abs(moduli[sent] - usual) <= 1.5 * step + 1e-3 * usual))


def _entropy(excerpt: bytes) -> float:
    counts = np.bincount(np.frombuffer(excerpt, np.uint8))
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log2(shares)).sum())


def _unevenness(values: np.ndarray) -> float:
    """The share of these bytes that would have to change to make all values alike."""
    return float(np.abs(np.bincount(values // 16, minlength=16) / len(values) - 1 / 16).sum() / 2)


def _levels_differ(one: np.ndarray, other: np.ndarray) -> bool:
    levels = [(np.minimum(x, 255 - x).mean() + 0.5) / 128 for x in (one, other)]
    return bool(max(levels) > _LEVEL_RATIO * min(levels) or np.ptp(levels) > 0.4)


def _integer_bits(excerpt: bytes) -> int:
    """I and Q are alike, and the high and the low part of one number are not."""
    lanes = np.frombuffer(excerpt, np.uint8).reshape(-1, 4).T
    uneven = [_unevenness(lane) for lane in lanes]

    def unlike(one: int, other: int) -> bool:
        least, most = sorted((uneven[one], uneven[other]))
        return (least < _RANDOM and most > _SHAPED) or _levels_differ(lanes[one], lanes[other])

    if not unlike(0, 1) and not unlike(2, 3):
        return 8
    if any(_levels_differ(lanes[n], lanes[n + 2]) for n in (0, 1)):
        return 32
    return 16 if any(min(uneven[n], uneven[n + 2]) > _RANDOM for n in (0, 1)) else 32


def _integers(bits: int) -> list[str]:
    orders = ("",) if bits == 8 else ("_le", "_be")
    return [f"c{kind}{bits}{order}" for order in orders for kind in "iu"]


def recognise(blob: Blob) -> str | None:
    """The datatype that a bare file's content shows, or None if it shows none.

    A file that is silent or tiny counts as cf32_le.
    """
    excerpts = _excerpts(blob)
    if not excerpts:
        return "cf32_le"
    # The richest excerpt holds the signal, if any does.
    excerpt = max(excerpts, key=_entropy)
    # Narrow types first: a wide one would take two samples for one.
    for name in (*_integers(8), *_integers(16), *_FLOATS[:2], *_integers(32), *_FLOATS[2:]):
        if _has_one_modulus(excerpt, component_type(name)):
            return name
    for name in _FLOATS:
        votes = [_are_floats(excerpt, component_type(name)) for excerpt in excerpts]
        if 3 * sum(votes) >= 2 * len(votes):
            return name
    lanes = np.frombuffer(excerpt, np.uint8)
    bits = _integer_bits(excerpt)
    size = bits // 8
    levels = {
        name: float(to_samples(excerpt, component_type(name)).view(np.float32).std())
        for name in _integers(bits)
        if _unevenness(lanes[0 if name.endswith("_be") else size - 1 :: size]) > _RANDOM
    }
    # Only 8-bit samples are commonly unsigned.
    signed = {name: rms for name, rms in levels.items() if name[1] == "i" and rms < _LOUDEST_RMS}
    return min(signed if signed and bits > 8 else levels, key=levels.__getitem__, default=None)
