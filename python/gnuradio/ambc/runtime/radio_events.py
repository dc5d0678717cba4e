"""Counts the faults in a USRP sink's asynchronous messages."""

from typing import Any

import pmt

_FAULTS = {
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "time_error": "late_packets",
}


class CountsRadioEvents:
    """Gives a block a `radio_events` input."""

    faults: dict[str, int]

    def _listen_to_radio(self: Any) -> None:
        self.faults = dict.fromkeys(_FAULTS.values(), 0)
        self.message_port_register_in(pmt.intern("radio_events"))
        self.set_msg_handler(pmt.intern("radio_events"), self._on_radio_event)

    def _on_radio_event(self, message: Any) -> None:
        if pmt.is_pair(message) and pmt.is_dict(pmt.cdr(message)):
            codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
            for code, name in _FAULTS.items():
                self.faults[name] += bool(pmt.list_has(codes, pmt.intern(code)))
