"""A reader that is slower than a live radio."""

import numpy as np
import pytest
from support.air import SMALL, signals
from support.flowgraphs import run

from gnuradio import ambc, blocks, gr
from gnuradio.ambc.runtime.time_stamps import RX_TIME, time_tag

FRAME, FRAMES, RATE_HZ = 8 * SMALL.frame_len, 1100, 1e6
DROPPED = 60 * FRAME + 777
MOST_WAITING = 2**20
"""Samples: about a second."""


class LiveRadio(gr.basic_block):
    """It overflows once in `kept` samples of rx, as one does whose buffer the reader keeps full.

    rx is never later than the reader allows, so what waits in between is the reader's delay.
    """

    def __init__(self, rx, kept):
        super().__init__("live_radio", None, [(np.complex64, SMALL.antennas)])
        self.set_min_output_buffer(0, 2**16)
        self._rx, self._kept, self._since = rx, kept, 0
        self.now = self.overflows = 0

    def general_work(self, inputs, outputs):
        if self.now >= FRAMES * FRAME:
            return gr.WORK_DONE
        if self._since == self._kept:
            self.now, self.overflows, self._since = self.now + DROPPED, self.overflows + 1, 0
        if not self._since:
            self.add_item_tag(0, self.nitems_written(0), RX_TIME, time_tag(self.now, RATE_HZ))
        piece = self._rx[self.now % len(self._rx) :][: self._kept - self._since][: len(outputs[0])]
        outputs[0][: len(piece)] = piece
        self.now, self._since = self.now + len(piece), self._since + len(piece)
        return len(piece)


@pytest.mark.parametrize("kept", [30 * FRAME + 123, 2 * FRAME], ids=["a third", "too few to lock"])
def test_it_says_so_counts_what_is_lost_and_lets_nothing_pile_up(kept):
    rx, tx, _ = signals(SMALL, 60, 0, 8, (), (("lu_offset", 0.0),))
    radio, sent = (
        LiveRadio(rx[: len(tx)], kept),
        blocks.vector_source_c(tx.ravel().tolist(), True, 2),
    )
    reader = ambc.reader(SMALL, "ls", sps=8, sample_rate_hz=RATE_HZ, packets=True, vectors=True)
    top = gr.top_block()
    top.connect(radio, (reader, 0))
    top.connect(sent, (reader, 1))
    waiting, packets = [0], []

    def listen(batch):
        dropped = reader.status["dropped_samples"]
        waiting.append(radio.nitems_written(0) + dropped - int(batch.frame[-1]) * FRAME)
        packets.extend(batch.packets)

    reader.listen(listen)
    run(top)
    status = reader.status
    assert status["advice"].startswith("the host did not keep up")
    assert status["overflows"] == status["gaps"] == radio.overflows > 10
    assert status["dropped_samples"] == radio.overflows * DROPPED
    assert status["frames"] + status["lost_frames"] == pytest.approx(radio.now / FRAME, abs=2)
    assert max(waiting) < MOST_WAITING
    assert all(int(packet.payload) == packet.frame % 60 for packet in packets)
    if kept > 10 * FRAME:  # of each run, only the frames at its ends are lost
        assert len(packets) >= 2 * radio.overflows * (kept // FRAME - 3)
    else:
        assert "; also, no lock" in status["advice"]
