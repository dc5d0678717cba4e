"""Gaps in a received stream, from the `rx_time` and `rx_rate` stream tags of a radio's source."""

from typing import Any

import pmt

RX_TIME, RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")


def time_tag(samples: int, rate_hz: float) -> Any:
    """The value of `rx_time` for the sample that many after time 0."""
    whole = int(samples / rate_hz)
    return pmt.make_tuple(
        pmt.from_uint64(whole), pmt.from_double((samples - whole * rate_hz) / rate_hz)
    )


class GapFinder:
    """The sample after an overflow carries its time. So does one after a retune, with no gap."""

    def __init__(self, rate_hz: float) -> None:
        """`rate_hz` serves until the stream gives its own."""
        self._rate = rate_hz
        self._last: tuple[int, int, float] | None = None  # position, whole and fractional seconds

    def gaps(self, block: Any, port: int, count: int) -> list[tuple[int, int]]:
        """(place among an input's next `count` items, samples missing before it), in order."""
        for tag in block.get_tags_in_window(port, 0, count, RX_RATE):
            self._rate = pmt.to_double(tag.value)
        found = []
        for tag in sorted(
            block.get_tags_in_window(port, 0, count, RX_TIME), key=lambda t: t.offset
        ):
            whole, part = pmt.to_python(tag.value)
            if self._last is not None:
                position, last_whole, last_part = self._last
                elapsed = round((whole - last_whole) * self._rate + (part - last_part) * self._rate)
                if (missing := elapsed - (tag.offset - position)) > 0:
                    found.append((tag.offset - block.nitems_read(port), missing))
            self._last = tag.offset, whole, part
        return found
