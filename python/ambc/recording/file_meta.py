"""The files of GNU Radio's File Meta Sink, with headers inline or detached in NAME.hdr.

Each header is a serialised PMT dictionary of a fixed size, then one of extras, which is skipped.
"""

import io
import itertools
import statistics
import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ambc.common import checks
from ambc.common.errors import InputError
from ambc.recording.dataset import MAX_CAPTURES, MAX_COUNT, MAX_GAP_SAMPLES, Dataset, RoughGap
from ambc.recording.storage import Blob, file_blob

DETACHED = ".hdr"

_HEADER_BYTES = 149
_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _DICT, _TUPLE = 0, 1, 2, 6, 7, 9, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_COMPONENTS = {0: "<i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}
_KEYS = {"rx_rate", "rx_time", "size", "type", "cplx", "strt", "bytes"}
_DEFAULT_SEGMENT_SAMPLES = 1_000_000
_SAME_RATE = 1e-6
_MOST_CHANGE, _MOST_DENOMINATOR = 1024, 4
"""Decimators and the common resamplers change a rate, up or down, by a fraction within these."""


class _Header(NamedTuple):
    rate_hz: float
    seconds: Fraction
    item_bytes: int
    component: np.dtype
    own_bytes: int
    data_bytes: int


_Part = tuple[_Header, int, int | None]
"""A header, its samples' first byte, and their size, or None for all that remain."""


def _value(stream: io.BytesIO) -> Any:
    """The kinds of PMT that a header holds. A dictionary is a chain of pairs."""

    def number(code: str) -> Any:
        return struct.unpack(code, stream.read(struct.calcsize(code)))[0]

    kind = number("B")
    if kind in _NUMBERS:
        return number(_NUMBERS[kind])
    if kind == _SYMBOL:
        return stream.read(number(">H")).decode("latin-1")
    if kind in (_PAIR, _DICT, _TUPLE):
        return tuple(_value(stream) for _ in range(number(">I") if kind == _TUPLE else 2))
    return {_TRUE: True, _FALSE: False, _NULL: None}[kind]


def _fields(data: bytes) -> dict[str, Any] | None:
    """None if `data` does not begin with a header."""
    fields = {}
    try:
        chain = _value(io.BytesIO(data))
        while chain is not None:
            (key, fields[key]), chain = chain
    except (struct.error, KeyError, TypeError, ValueError):
        return None
    return fields if fields.keys() >= _KEYS else None


def _header(fields: dict[str, Any]) -> _Header:
    time = fields["rx_time"]
    if not isinstance(time, tuple) or len(time) != 2:
        raise InputError("rx_time must be whole and fractional seconds")
    if fields["type"] not in _COMPONENTS:
        raise InputError(f"the header's type is {fields['type']!r}, which cannot be read")
    component = np.dtype(_COMPONENTS[fields["type"]])
    item_bytes = checks.integer("the header's size", fields["size"], 1)
    # Companion calls integers real even when they are I/Q pairs.
    if item_bytes % (2 * component.itemsize) or not (fields["cplx"] or component.kind == "i"):
        raise InputError("its header says real-valued, but the reader needs complex (I/Q) samples")
    return _Header(
        checks.positive("rx_rate", fields["rx_rate"], 1e12),
        sum((Fraction(checks.number("rx_time", part)) for part in time), Fraction()),
        item_bytes,
        component,
        checks.integer("the header's strt", fields["strt"], _HEADER_BYTES, MAX_COUNT),
        checks.integer("the header's bytes", fields["bytes"], 0, MAX_COUNT),
    )


def headers_of(blob: Blob) -> Blob | None:
    """The file with the headers for the samples in `blob`, if a File Meta Sink wrote it."""
    detached = Path(f"{blob.path}{DETACHED}")
    for candidate in [blob, *([file_blob(detached)] if detached.is_file() else [])]:
        with candidate.open() as stream:
            if _fields(stream.read(_HEADER_BYTES)):
                return candidate
    return None


def _parts(dataset: Dataset, headers: Blob) -> Iterator[_Part]:
    inline = headers is dataset.blob
    place = byte = 0
    with headers.open() as stream:
        fields = _fields(stream.read(_HEADER_BYTES))
        while fields:
            header = _header(fields)
            place += header.own_bytes
            if inline:
                byte, place = place, place + header.data_bytes
            stream.seek(min(place, headers.size))
            fields = _fields(stream.read(_HEADER_BYTES))
            # The sink fills in the last size when it closes, which a killed one never does.
            yield header, byte, header.data_bytes if fields or header.data_bytes else None
            byte += header.data_bytes
    if header.data_bytes and byte < dataset.blob.size:
        dataset.warn(f"has no sound header for its last {dataset.blob.size - byte:,} bytes")


def _is_resamplers(change: float) -> bool:
    factor = max(change, 1 / change)
    simple = Fraction(factor).limit_denominator(_MOST_DENOMINATOR)
    return factor <= _MOST_CHANGE and abs(simple / factor - 1) <= _SAME_RATE


def _counted_rate_hz(headers: list[_Header]) -> float | None:
    """The rate at which the sink counted its time, if that is not the rate that it wrote.

    The sink multiplies its Sample Rate by its Relative Rate Change to count the time, but in the
    header only once an `rx_rate` stream tag has come. It counts when a segment is full; full
    segments are the longest, and none is the last.
    """
    first, full_bytes = headers[0], max(header.data_bytes for header in headers)
    samples = full_bytes // first.item_bytes
    rates_hz = [
        float(samples / (after.seconds - header.seconds))
        for header, after in itertools.pairwise(headers)
        if header.data_bytes == full_bytes
        and header.rate_hz == first.rate_hz
        and after.seconds - header.seconds > Fraction(1, 10**12)
    ]
    if not samples or not rates_hz or headers[-1].data_bytes == full_bytes:
        return None
    rate_hz = statistics.median_high(rates_hz)  # A radio's gap makes a rate seem lower.
    change = rate_hz / first.rate_hz
    agreeing = sum(abs(other / rate_hz - 1) <= _SAME_RATE for other in rates_hz)
    # A single step may as well be a radio's gap, unless more speaks for the sink's own count.
    own_count = not first.seconds or samples == _DEFAULT_SEGMENT_SAMPLES
    borne_out = agreeing > 1 or (own_count and _is_resamplers(change))
    return float(f"{rate_hz:.10g}") if borne_out and abs(change - 1) > _SAME_RATE else None


def _at_true_rate(dataset: Dataset, parts: list[_Part]) -> list[_Part]:
    """`parts`, with the sink's Relative Rate Change in the rates that lack it."""
    written_hz, rate_hz = parts[0][0].rate_hz, _counted_rate_hz([part[0] for part in parts])
    if rate_hz is None:
        return parts
    dataset.warn(
        f"says {written_hz:,.10g} samples a second, but its times count {rate_hz:,.10g}, as after "
        "a File Meta Sink's Relative Rate Change; it is read at that rate, without gaps for it"
    )
    return [
        (header._replace(rate_hz=rate_hz) if header.rate_hz == written_hz else header, byte, size)
        for header, byte, size in parts
    ]


def _lay_out(dataset: Dataset, headers: Blob) -> None:
    parts = list(itertools.islice(_parts(dataset, headers), MAX_CAPTURES + 1))
    if len(parts) > MAX_CAPTURES:
        raise InputError(f"it has more than {MAX_CAPTURES:,} headers: split it")
    parts = _at_true_rate(dataset, parts)
    first, position = parts[0][0], 0
    dataset.sample_rate_hz = first.rate_hz
    stamped, before, elapsed_s = (0, first.seconds), first, Fraction()
    for header, byte, size in parts:
        if (header.item_bytes, header.component) != (first.item_bytes, first.component):
            raise InputError("its headers change the sample type part-way")
        if abs(header.rate_hz / first.rate_hz - 1) > _SAME_RATE:
            dataset.warn("changes its sample rate part-way")
        rate_hz = Fraction(header.rate_hz)
        # The sink repeats the last time at any other stream tag, and counts on from it when a
        # segment is full. Only a time that is neither came from the radio.
        step_s = header.seconds - before.seconds
        if step_s and abs(step_s - elapsed_s) * rate_hz >= 0.5:
            gap = stamped[0] + round((header.seconds - stamped[1]) * rate_hz) - position
            if gap < 0 or gap > MAX_GAP_SAMPLES:
                dataset.warn("has an rx_time that goes back or leaps; it is read as continuous")
                dataset.rough_gaps.append(RoughGap(position, 0))
                gap = 0
            elif not stamped[1]:  # also the sink's own time, until it has seen one
                dataset.rough_gaps.append(RoughGap(position + gap, gap))
            position += gap
            stamped = position, header.seconds
        samples = None if size is None else size // header.item_bytes
        dataset.add_segment(byte, position, samples, dataset.blob.size)
        position += samples or 0
        before, elapsed_s = header, (samples or 0) / rate_hz


def file_meta_dataset(blob: Blob, headers: Blob) -> Dataset:
    """The samples in `blob`, as `headers` describes them."""
    try:
        with headers.open() as stream:
            first = _header(_fields(stream.read(_HEADER_BYTES)) or {})
        channels = first.item_bytes // (2 * first.component.itemsize)
        dataset = Dataset(blob, first.component, channels, [blob.path, headers.path])
        dataset.start_s = first.seconds or None
        _lay_out(dataset, headers)
    except InputError as error:
        raise InputError(f"{headers.label}, from a File Meta Sink: {error!s:.300}") from None
    return dataset
