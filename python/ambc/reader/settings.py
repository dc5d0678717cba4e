"""What the user chooses about a reader."""

import os
from dataclasses import dataclass
from typing import Any

from ambc import limits
from ambc.common import checks
from ambc.common.errors import InputError
from ambc.common.settings import setting
from ambc.estimation.settings import EstimatorSettings, method_setting
from ambc.frame.ambient import AmbientFormat
from ambc.frame.format import FrameFormat, check_format, check_in_step, check_method, check_sps


def _check_own_clocks(fmt: FrameFormat) -> None:
    if fmt.tags > limits.MAX_BEACON_TAGS:
        raise InputError(
            f"tags is {fmt.tags}, but the limit for tags on their own clocks is "
            f"{limits.MAX_BEACON_TAGS}: lower tags, or leave beacon off (--no-beacon)"
        )
    searched = fmt.tags <= 4 and fmt.hypotheses <= limits.MAX_BEACON_HYPOTHESES
    if fmt.frame_len > (most := limits.MAX_BEACON_METRICS // max(1024, searched * fmt.hypotheses)):
        raise InputError(
            f"a frame has {fmt.frame_len:,} slots, but the limit for these senders on their own "
            f"clocks is {most:,}: lower data_len"
        )
    if fmt.training_len < limits.MIN_BEACON_TRAINING:
        raise InputError(
            f"block_len is {fmt.block_len}, but finding senders on their own clocks takes a "
            f"block_len of at least {limits.MIN_BEACON_TRAINING}"
        )


@dataclass(frozen=True)
class ReaderSettings(EstimatorSettings):
    """The settings of `Reader`, of the `reader` block and of the commands that run one."""

    method: Any = method_setting(
        None, "the estimator; if not given, structured from samples and the paper's ecm on slots"
    )
    threads: int = setting(
        int,
        0,
        "threads that share the decoding; 0 takes up to 4",
        low=0,
        high=limits.MAX_THREADS,
    )
    sps: int = setting(
        int,
        1,
        "samples in a slot: 1 for slots from a frame's start, or 4 and up for a radio's samples",
        low=1,
        high=max(limits.MAX_SPS, limits.AMBIENT_SPS[1]),
    )
    sample_rate_hz: float | None = setting(
        float, None, "the sample rate, without which packets have no time", "Hz", positive=True
    )
    packets: bool = setting(bool, False, "decode the tags' packets")
    track: bool | None = setting(
        bool,
        None,
        "carry the channel from frame to frame; if not given, on from samples and off on slots",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method is None:
            # The paper's model lacks what a radio adds: phase noise, distortion and motion.
            object.__setattr__(self, "method", "structured" if self.sps > 1 else "ecm")

    @property
    def tracks(self) -> bool:
        """`track`, with None resolved."""
        return self.sps > 1 if self.track is None else self.track

    @property
    def thread_count(self) -> int:
        """`threads`, with 0 resolved."""
        affinity = getattr(os, "sched_getaffinity", None)
        return self.threads or min(4, len(affinity(0)) if affinity else os.cpu_count() or 1)

    def check(self, fmt: FrameFormat | AmbientFormat) -> "ReaderSettings":
        """Return these settings, if they can be used with `fmt`."""
        if isinstance(fmt, AmbientFormat):
            checks.integer("sps", self.sps, *limits.AMBIENT_SPS)
            if self.method != "structured":
                raise InputError(
                    f"method is {self.method}, but the ambient format is read by structured alone: "
                    "leave method out"
                )
            return self
        if self.sps == 1:
            check_in_step(fmt)
        if check_format(fmt).beacon:
            if self.method != "structured":
                raise InputError(
                    f"method is {self.method}, but a beacon needs method set to structured, which "
                    "follows senders on their own clocks: set that, or leave beacon off "
                    "(--no-beacon)"
                )
            _check_own_clocks(fmt)
        check_method(fmt, str(self.method))
        if self.sps > 1:
            check_sps(fmt, self.sps)
        return self
