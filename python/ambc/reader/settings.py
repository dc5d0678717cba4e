"""What the user chooses about a reader."""

from dataclasses import dataclass

from ambc import limits
from ambc.common.settings import setting
from ambc.estimation.settings import EstimatorSettings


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
