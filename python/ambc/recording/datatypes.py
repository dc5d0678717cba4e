"""Sample types: their names, and their scale."""

import re

import numpy as np

from ambc.common.errors import InputError

ALIASES = {
    "cf32": "cf32", "fc32": "cf32", "complex64": "cf32", "cfile": "cf32",
    "cf64": "cf64", "fc64": "cf64", "complex128": "cf64",
    "ci32": "ci32", "sc32": "ci32", "cs32": "ci32",
    "ci16": "ci16", "sc16": "ci16", "cs16": "ci16",
    "ci8": "ci8", "sc8": "ci8", "cs8": "ci8",
    "cu32": "cu32", "cu16": "cu16", "cu8": "cu8",
}  # fmt: skip
"""SigMF's names for complex samples, and those of UHD, SoapySDR, GNU Radio and NumPy."""

_LARGEST_SAMPLE, _ABSURD_SHARE = 1e30, 0.02
"""Read as floats, 11% of random bytes lie beyond this, and half of a weak signal's integers."""


def component_type(datatype: object) -> np.dtype:
    """The type of I and of Q in a SigMF datatype; little-endian unless it says otherwise."""
    match = re.fullmatch(r"([a-z]+\d*)(_le|_be)?", str(datatype).strip().lower())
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


def can_be_cf32(data: bytes) -> bool:
    """False if `data`, read as floats, has more absurd values than damage would explain."""
    magnitudes = np.frombuffer(data, "<u4", len(data) // 4) & 0x7FFF_FFFF
    # Programs write these two on purpose. Other bytes make NaNs of every pattern.
    largest, *deliberate = np.array([_LARGEST_SAMPLE, np.inf, np.nan], "<f4").view("<u4")
    absurd = (magnitudes > largest) & ~np.isin(magnitudes, deliberate)
    return bool(absurd.sum() <= _ABSURD_SHARE * np.count_nonzero(magnitudes))
