"""Tells whether the scheduler has ended a block, which Python cannot ask it.

A block that ends says so to the subscribers of its message ports, on their system port, before it
wakes its neighbours. One that is stopped or locked says nothing.
"""

from typing import Any

import pmt

from gnuradio import gr
from gnuradio.ambc.runtime.messages import SYSTEM_PORT

END_PORT = pmt.intern("ambc_end")
"""A message output that carries nothing, and exists for its subscribers' sake."""


def forget_ends(block: Any) -> None:
    """Drop the news that blocks have ended, which would otherwise count for the next run too."""
    while block.nmsgs(SYSTEM_PORT):
        block.delete_head_nowait(SYSTEM_PORT)


class EndWatch:
    """Watches a C++ block, or a Python block's `gateway`. It must outlive that block's runs."""

    def __init__(self, block: Any) -> None:
        self._block = block
        self._mailbox = gr.basic_block("ambc_end", None, None)  # never connected, so never read
        block.message_port_register_out(END_PORT)
        self.tell(self._mailbox)

    def tell(self, other: Any) -> None:
        """Tell `other` of the end too. A source, or a block without streams, then ends itself."""
        self._block.message_port_sub(END_PORT, pmt.cons(other.alias_pmt(), SYSTEM_PORT))

    def start(self) -> None:
        """Call at each start of the flowgraph."""
        forget_ends(self._mailbox.gateway)

    @property
    def ended(self) -> bool:
        """Whether the block has ended in this run, so that its counts of items are final."""
        return bool(self._mailbox.gateway.nmsgs(SYSTEM_PORT))
