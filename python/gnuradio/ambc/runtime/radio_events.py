"""Counts the faults in a USRP sink's asynchronous messages."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import pmt

from gnuradio.ambc.runtime.time_stamps import seconds

_FAULTS = {
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "time_error": "late_packets",
    "seq_error": "lost_tx_packets",
    "seq_error_in_burst": "lost_tx_packets",
}


def _items(chain: Any) -> Iterator[Any]:
    """Of a PMT list or dictionary. pmt's own functions raise on anything else."""
    while pmt.is_pair(chain):
        yield pmt.car(chain)
        chain = pmt.cdr(chain)


def read_event(message: Any) -> tuple[set[str], Fraction | None]:
    """The counts that a message adds to, and the radio's time of it, if it gives one."""
    fields = {
        pmt.symbol_to_string(pmt.car(item)): pmt.cdr(item)
        for item in _items(message)
        if pmt.is_pair(item) and pmt.is_symbol(pmt.car(item))
    }
    listed = _items(fields.get("event_code", pmt.PMT_NIL))
    codes = [pmt.symbol_to_string(code) for code in listed if pmt.is_symbol(code)]
    faults = {_FAULTS[code] for code in codes if code in _FAULTS}
    return faults, seconds(fields.get("time_spec", pmt.PMT_NIL))


class CountsRadioEvents:
    """Gives a block a `radio_events` input."""

    faults: dict[str, int]

    def _listen_to_radio(self: Any) -> None:
        self.faults = dict.fromkeys(_FAULTS.values(), 0)
        self.message_port_register_in(pmt.intern("radio_events"))
        self.set_msg_handler(pmt.intern("radio_events"), self._on_radio_event)

    def _on_radio_event(self, message: Any) -> None:
        faults, time = read_event(message)
        for name in faults:
            self.faults[name] += 1
        if faults:
            self._on_radio_fault(time)

    def _on_radio_fault(self, time: Fraction | None) -> None:
        """For a block that does more than count."""
