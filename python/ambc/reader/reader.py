"""The whole receiver, from samples to packets."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ambc import cpu
from ambc.common import checks
from ambc.common.blas import one_blas_thread
from ambc.common.errors import InputError
from ambc.common.times import Time, unix_seconds
from ambc.estimation.user_method import Estimator
from ambc.frame.ambient import DEFAULT_SPS, AmbientFormat
from ambc.frame.format import FrameFormat, check_format
from ambc.reader.burst_path import BurstPath
from ambc.reader.clock import Clock
from ambc.reader.decode.code import Code
from ambc.reader.path import Path, Samples
from ambc.reader.sample_path import SamplePath
from ambc.reader.settings import ReaderSettings
from ambc.reader.slot_path import SlotPath
from ambc.reader.status.account import Statistics
from ambc.reader.status.frames.statistics import FrameStatistics
from ambc.reader.status.room.roster import TagRecord
from ambc.reader.status.room.statistics import RoomStatistics
from ambc.reader.status.state import State, counts_of


class Reader:
    """Estimates the channel, and decodes the LU, every tag and their packets, as samples stream in.

    Push rx and tx in pieces of any size, and in any order. The results depend neither on that nor
    on `threads`. From samples, the first frames are held until the canceller has been fitted on
    them, and then come out too.

    Args:
        fmt: The format. With an `AmbientFormat`, batches are `BurstBatch`es, and packets are always
            decoded.
        method: As for `ambc.receive`. None is "structured" from samples, and "ecm" on slots.
        iterations, tolerance, noise_var: As for `ambc.receive`.
        threads: How many share the decoding. 0 takes up to 4.
        sps: 1 takes slots, from a frame's start. From 4 up, a radio's samples. None is 1, or for
            the ambient format 32.
        sample_rate_hz: It gives packets their time. Without it, their `time_s` is None.
        packets: Decode the tags' packets.
        track: Carry each part of the channel from frame to frame, as far as it holds still. None
            is on from samples, and off on slots.
        start_time: The clock time of rx's first sample, which gives packets their `time_utc`: ISO
            8601 text, a `datetime` with a zone, or Unix seconds. It needs `sample_rate_hz`.
        live: For the ambient format from a radio: when the host cannot keep up, give up the hardest
            bursts rather than fall behind. The results then depend on the host's speed.
    """

    def __init__(
        self,
        fmt: FrameFormat | AmbientFormat,
        method: str | Estimator | None = ReaderSettings.method,
        iterations: int = ReaderSettings.iterations,
        tolerance: float = ReaderSettings.tolerance,
        noise_var: float | None = ReaderSettings.noise_var,
        *,
        threads: int = ReaderSettings.threads,
        sps: int | None = None,
        sample_rate_hz: float | None = ReaderSettings.sample_rate_hz,
        packets: bool = ReaderSettings.packets,
        track: bool | None = ReaderSettings.track,
        start_time: Time | None = None,
        live: bool = False,
    ) -> None:
        self._fmt = fmt if isinstance(fmt, AmbientFormat) else check_format(fmt)
        if sps is None:
            sps = DEFAULT_SPS if isinstance(fmt, AmbientFormat) else ReaderSettings.sps
        estimator: tuple[Any, int, float, float | None] = method, iterations, tolerance, noise_var
        settings = ReaderSettings(*estimator, threads, sps, sample_rate_hz, packets, track)
        settings.check(fmt)
        self._start_s = None if start_time is None else unix_seconds("start_time", start_time)
        if start_time is not None and sample_rate_hz is None:
            raise InputError("start_time gives packets no time without sample_rate_hz: give both")
        if live and sample_rate_hz is None:
            raise InputError("a live reader needs sample_rate_hz to know its pace: give both")
        self._live = bool(live)
        self._statistics: Statistics
        if isinstance(fmt, AmbientFormat):
            self._statistics = RoomStatistics(fmt, settings)
        else:
            slot_rate_hz = settings.sample_rate_hz and settings.sample_rate_hz / settings.sps
            code = Code(fmt, slot_rate_hz) if settings.packets else None
            self._statistics = FrameStatistics(fmt, code, settings.sps > 1)
        self._earlier: dict[str, int] = {}  # the counts before the last restart
        self._busy_s, self._skips = 0.0, 0
        self._start(settings, 0)

    def _start(self, settings: ReaderSettings, first_frame: int) -> None:
        self._path: Path[Any, Any]
        if isinstance(self._fmt, AmbientFormat):
            self._path = BurstPath(self._fmt, settings, self._live)
        else:
            kind = SlotPath if settings.sps == 1 else SamplePath
            self._path = kind(self._fmt, settings, first_frame)
        self._clock = Clock(settings.sample_rate_hz)
        if self._start_s is not None:
            self._clock.set(self._start_s)
        self._move_clock(first_frame)
        self._frames_before = self._statistics.account.counts.get("frames", 0)
        self._publish()

    def _move_clock(self, frame: int) -> None:
        """rx's next sample begins this frame."""
        if isinstance(self._fmt, FrameFormat):
            self._clock.position = frame * self._fmt.frame_len * self._path.settings.sps

    def push(self, rx: Samples = None, tx: Samples = None) -> list[Any]:
        """Add samples, (n, M), to either stream or both. Returns the frames that are complete."""
        before = self._path.rx.samples.end
        batches = self._run(lambda: self._path.push(rx, tx))
        self._clock.position += self._path.rx.samples.end - before
        return batches

    def skip(self, count: float) -> None:
        """Say that `count` samples are missing before the next ones of rx. Fractions count."""
        self._path.skip(count)
        self._skips += bool(count)
        self._clock.position += count

    def set_time(self, time: Time, sample_rate_hz: float | None = None) -> None:
        """Give the clock time of rx's next sample, as for `start_time`.

        Later packets count on by `sample_rate_hz`, the radio's true rate, if that is given.
        """
        true_hz = (
            None if sample_rate_hz is None else checks.positive("sample_rate_hz", sample_rate_hz)
        )
        self._clock.set(unix_seconds("time", time), true_hz)

    def finish(self, rx: bool = True, tx: bool = True) -> list[Any]:
        """Say that the streams, or one of them, have ended. Returns the frames held back."""
        return self._run(lambda: self._path.finish(rx, tx))

    def restart(self, first_frame: int = 0) -> None:
        """Begin both streams anew, with `first_frame` as the number of tx's first whole frame.

        What was held or learnt is dropped. The counts go on, and frames jumped over are lost.
        `start_time` stays that of frame 0. Bursts have no such count, so for them call `set_time`.
        """
        checks.integer("first_frame", first_frame)
        path = self._path
        passed = self._statistics.account.counts.get("frames", 0) - self._frames_before
        passed += path.first_frame + path.status.lost_frames
        self._earlier = counts_of(self._state.path, self._earlier)
        # A reader that joins late has lost nothing.
        if passed or path.rx.samples.end:
            self._earlier["lost_frames"] += max(0, first_frame - passed)
        if isinstance(self._statistics, RoomStatistics):
            self._start_s = None
            self._statistics.roster.restart()
        self._start(path.settings, first_frame)

    def mark(self, frame: int, lu_offset: float = 0.0, lu_image: complex = 0j) -> None:
        """For a `FrontEnd`'s slots: the number and the carrier of the frame that rx gives next."""
        offset = checks.number("lu_offset", lu_offset)
        if not abs(image := complex(lu_image)) < 1:
            raise InputError(f"lu_image is {image}, but an image ratio's magnitude must be below 1")
        self._path.mark(checks.integer("frame", frame), offset, image)
        self._move_clock(frame)

    def set_method(self, method: str | Estimator) -> None:
        """Use another estimator from the next frame on. Any thread may call this."""
        self._path.settings = replace(self._path.settings, method=method).check(self._fmt)

    @property
    def status(self) -> dict[str, Any]:
        """The counts, the levels and the `advice`, as of the last call. Any thread may ask."""
        return self._state.status()

    @property
    def tags(self) -> dict[int, TagRecord]:
        """For the ambient format, each tag's record by its ID, the last heard first."""
        room = self._statistics
        return room.roster.latest() if isinstance(room, RoomStatistics) else {}

    @property
    def done(self) -> bool:
        """Whether no further frame can come."""
        return self._path.done

    @property
    def locked(self) -> bool:
        """Whether frames come out; with slots they always do."""
        return self._state.path.locked

    @property
    def room(self) -> tuple[int, int]:
        """How many more samples of rx and tx to push before the other has caught up."""
        return self._path.room

    @property
    def waits_for_rx(self) -> bool:
        """Whether it is rx, and not tx, that the next step lacks."""
        return self._path.waits_for_rx

    @one_blas_thread
    def _run(self, step: Callable[[], list[Any]]) -> list[Any]:
        started = cpu.busy_seconds()
        batches = [self._statistics.add(detection) for detection in step()]
        for batch in batches:
            self._clock.date(batch.packets)
        self._busy_s += cpu.busy_seconds() - started
        self._publish()
        return batches

    def _publish(self) -> None:
        path = self._path
        figures = {"busy_s": self._busy_s, "partial_slots": path.partial_slots}
        if path.settings.sps > 1:
            # A radio reports its transmitter's faults to the block, which adds them.
            figures |= {"overflows": self._skips, "underflows": 0, "late_packets": 0}
            figures["cut_short"] = path.cut_short
        self._state = State(self._statistics.account, path.status, figures, self._earlier)
