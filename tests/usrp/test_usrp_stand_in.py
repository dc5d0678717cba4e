"""Our side of what the virtual radio cannot show, against stand-ins for gr-uhd's blocks."""

import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import flowgraphs

import ambc
from ambc.common.errors import RunError
from gnuradio import blocks, gr
from gnuradio.ambc import UsrpSettings
from gnuradio.ambc.runtime.time_stamps import seconds
from gnuradio.ambc.usrp import clock
from gnuradio.ambc.usrp.device import Usrp
from gnuradio.ambc.usrp.transmitter import Transmitter

NOW = 1_800_000_000


class GpsRadio:
    """A radio and its host, on a clock that moves only while somebody waits."""

    def __init__(self, lag_s, stall_s):
        self.true_s, self.ahead_s = NOW + Fraction(3, 10), -NOW + Fraction(1, 7)
        self.lag_s, self.stall_s, self.pending = lag_s, stall_s, None

    def sleep(self, time_s):
        self.true_s += Fraction(time_s)
        if self.pending and self.true_s >= self.pending[0]:
            self.ahead_s, self.pending = self.pending[1] - self.pending[0], None

    def monotonic(self):
        return float(self.true_s - NOW)

    def get_num_mboards(self):
        return 1

    def get_time_now(self, board):
        return clock.time_spec(self.true_s + self.ahead_s)

    def get_time_last_pps(self, board):
        return clock.time_spec(math.floor(self.true_s) + self.ahead_s)

    def set_time_next_pps(self, time):
        self.sleep(self.stall_s)
        self.stall_s = 0
        self.pending = math.floor(self.true_s) + 1, time.get_full_secs()

    def get_mboard_sensor(self, name, board):
        if self.lag_s is not None:
            self.sleep(1 - (self.true_s - Fraction(self.lag_s)) % 1)
        second = math.floor(self.true_s)
        return SimpleNamespace(to_int=lambda: second)


@pytest.mark.parametrize("stall_s", [0, 1.2])
@pytest.mark.parametrize("lag_s", [None, 0.001, 0.2, 0.7, 0.999])
def test_gps_time_names_the_right_edge_however_long_it_is_waited_for(monkeypatch, lag_s, stall_s):
    radio = GpsRadio(lag_s, stall_s)
    monkeypatch.setattr(clock, "time", radio)
    clock.set_time(radio, "gpsdo", Fraction(0))
    assert (radio.ahead_s, radio.pending) == (0, None)


@given(st.integers(40, 10**5), st.floats(-4096, 4096), st.floats(0, 1000))
def test_a_burst_starts_on_a_frame_and_on_one_of_the_radios_steps(frame_samples, delay, after_s):
    grid = clock.FrameGrid(Fraction(frame_samples, 10**6), Fraction(8, 250 * 10**6))
    earliest, delay_s = NOW + Fraction(after_s), Fraction(delay) / 10**6
    frame, start = grid.start(earliest, delay_s)
    assert start * 250 * 10**6 % 8 == 0
    assert abs(start - frame * grid.frame_s - delay_s) <= grid.step_s / 2
    assert earliest <= start < earliest + 4 * grid.frame_s


class Sink(gr.sync_block):
    """Takes samples as fast as they come, and tells of a fault at each of `faults`."""

    def __init__(self, faults):
        super().__init__("sink", [np.complex64], None)
        self.faults, self.bursts, self.ends = faults, [], 0

    def get_time_now(self, board):
        return clock.time_spec(Fraction(NOW))

    def set_start_time(self, time):
        pass

    def work(self, inputs, outputs):
        count = len(inputs[0])
        tags = self.get_tags_in_window(0, 0, count, pmt.intern("tx_time"))
        if tags and tags[0].offset == self.nitems_read(0):
            assert self.ends == len(self.bursts)
            self.bursts.append((seconds(tags.pop(0).value), []))
        count = tags[0].offset - self.nitems_read(0) if tags else count
        self.ends += len(self.get_tags_in_window(0, 0, count, pmt.intern("tx_eob")))
        start, samples = self.bursts[-1]
        samples.append(inputs[0][:count].copy())
        if len(self.bursts) <= self.faults:  # again and again, as a late radio does
            self.on_fault(start if len(self.bursts) == 1 else None)
        return count


@pytest.mark.parametrize("delay", [0, -3.25])
def test_each_sample_of_each_burst_goes_out_at_its_own_time(delay):
    fmt, rate = ambc.FrameFormat(1, 1), Fraction(10**4 + 0.003)
    sink, top = Sink(faults=2), gr.top_block()
    usrp = Usrp(sink, None, 915e6, rate, Fraction(0), resumes=False)
    transmitter = Transmitter(usrp, fmt, UsrpSettings(915e6, sample_rate_hz=1e4), 1, 1.0)
    transmitter.delay_samples, sink.on_fault = delay, transmitter.on_fault
    slots = np.exp(2j * np.pi * np.random.default_rng(1).random(120_000))
    top.connect(blocks.vector_source_c(slots.tolist()), transmitter, sink)
    flowgraphs.run(top)
    held, frame = np.repeat(slots / 2, 8), 8 * fmt.frame_len
    assert len(sink.bursts) == 3
    free = 0
    for index, (start, pieces) in enumerate(sink.bursts):
        position = start * rate - transmitter.first_frame * frame - Fraction(delay)
        assert abs(position - round(position)) < 1e-6
        position, samples = round(position), np.concatenate(pieces)[: -1 if index < 2 else None]
        assert position % frame == 0
        assert position >= free
        free = position + len(samples)
        np.testing.assert_allclose(samples, held[position:free], atol=1e-4)
    assert free == len(held)


def test_a_radio_that_is_unplugged_is_not_called_a_bug_of_ours():
    def unplugged(*_):
        raise RuntimeError("EnvironmentError: IOError: usb tx4 transfer status:\n NO_DEVICE")

    words = "check its cable and its power. UHD says: .* status: NO_DEVICE"
    with pytest.raises(RunError, match=words):
        clock.set_time(SimpleNamespace(set_time_now=unplugged), "internal", Fraction(0))
    sink, top = Sink(faults=0), gr.top_block()
    sink.get_time_now = unplugged
    usrp = Usrp(sink, None, 915e6, Fraction(10**6), Fraction(0), resumes=False)
    transmitter = Transmitter(usrp, ambc.FrameFormat(1, 1), UsrpSettings(915e6), 1, 1.0)
    top.connect(blocks.vector_source_c([1] * 100), transmitter, sink)
    with pytest.raises(RunError, match=words):
        flowgraphs.run(top)
