"""What the user chooses about a reader."""

import os
from dataclasses import dataclass

from ambc import limits
from ambc.common.errors import InputError
from ambc.common.settings import setting
from ambc.estimation.settings import EstimatorSettings
from ambc.frame.format import FrameFormat, check_format, check_free_theta, check_in_step, check_sps


@dataclass(frozen=True)
class ReaderSettings(EstimatorSettings):
    """The settings of `Reader`, of the `reader` block and of the commands that run one."""

    threads: int = setting(
        int,
        0,
        "threads that share each batch of frames; 0 takes up to 4",
        low=0,
        high=limits.MAX_THREADS,
    )
    sps: int = setting(
        int,
        1,
        "samples in a slot: 1 for slots from a frame's start, or 4 and up for a radio's samples",
        low=1,
        high=limits.MAX_SPS,
    )
    sample_rate_hz: float = setting(
        float, 1e6, "the sample rate, which gives packets their time", "Hz", positive=True
    )
    packets: bool = setting(bool, False, "decode the tags' packets")

    @property
    def thread_count(self) -> int:
        """`threads`, with 0 resolved."""
        affinity = getattr(os, "sched_getaffinity", None)
        return self.threads or min(4, len(affinity(0)) if affinity else os.cpu_count() or 1)

    @property
    def in_the_field(self) -> bool:
        """Whether the field detector decodes the frames: `structured`, from samples."""
        return self.sps > 1 and self.method == "structured"

    def check(self, fmt: FrameFormat) -> "ReaderSettings":
        """Return these settings, if they can be used with `fmt`."""
        if self.sps == 1:
            check_in_step(fmt)
        if check_format(fmt).beacon:
            if self.method != "structured":
                raise InputError(
                    f"method is {self.method}, but a beacon needs method set to structured: only "
                    "that follows senders on their own clocks"
                )
            raise InputError("this reader cannot follow senders' own clocks: leave beacon off")
        if not self.in_the_field:
            check_free_theta(fmt)
        if self.sps > 1:
            check_sps(fmt, self.sps)
        return self
