"""What `ambc decode` says: what it made of the files, what decoded, and why the rest did not."""

from typing import Any

import numpy as np

from ambc import Batch, BurstBatch, Fault, InputError
from ambc.common.errors import HOST_BEHIND
from ambc.frame import check_format
from ambc.recording import MAX_OFFSET_SAMPLES, Alignment
from ambc_apps.outputs import tag_lines
from ambc_apps.progress import say

_EDGE_SAMPLES = 4096
"""So many may lie before tx begins or after it ends, by a radio's delay alone."""


class _Report:
    """What is said of the files, whatever their format."""

    def __init__(self, alignment: Alignment) -> None:
        self.alignment = alignment
        self.decoded = 0
        self.reached = 0
        """How much of the span is behind the reader."""
        recording = alignment.recording
        self._signals = {"rx": recording.rx, "tx": recording.tx}

    def begin(self) -> None:
        """Say how the files are read."""
        signals = self._signals
        for warning in dict.fromkeys(signals["rx"].warnings + signals["tx"].warnings):
            say(f"warning: {warning}")
        rates = [signal.sample_rate_hz for signal in signals.values()]
        if rates[0] and rates[1] and abs(rates[0] / rates[1] - 1) > 1e-6:
            say(f"warning: rx has {rates[0]:g} samples a second and tx {rates[1]:g}; resample one")
        for remark in self.alignment.remarks:
            say(remark)

    def _assumed_types(self, sides: list[str]) -> list[str]:
        """How the bare files were read whose names do not tell their type."""
        assumed = {side: set(self._signals[side].assumed.values()) for side in sides}
        suspects = [f"{side} is not {' '.join(types)}" for side, types in assumed.items() if types]
        flags = "--datatype, or for one side --rx-datatype or --tx-datatype"
        return [f"if {' or '.join(suspects)}, give {flags}"] if suspects else []


def _without_overflows(status: dict[str, Any]) -> dict[str, Any]:
    """The block takes any gap for a radio's overflow."""
    return status | {"advice": status["advice"].removeprefix(HOST_BEHIND).removeprefix("; also, ")}


def _say_ending(status: dict[str, Any]) -> None:
    if status.get("locked") is False:
        say("there was no lock at the end of the input")
    if status.get("clipping"):
        say(f"{status['clipping']:.2%} of the received values are clipped")


class BurstReport(_Report):
    """For the ambient format. What it says does not grow with the number of tags."""

    @property
    def span(self) -> tuple[int, str]:
        """How much there is to decode, and of what."""
        parts = self._signals["rx"].datasets
        return min(sum(run.samples for run in part.segments) for part in parts), "samples"

    def count(self, batch: BurstBatch) -> None:
        """Count a batch's samples."""
        self.decoded = self.reached = self.reached + len(batch.residual)

    def end(self, status: dict[str, Any]) -> None:
        """Say what was decoded and what was not. Raises if there never was a lock."""
        status = _without_overflows(status)
        if not (locked := status["samples"] - status["unlocked_samples"]):
            causes = [status["advice"], "if the files begin far apart, give --rx-start"]
            causes += self._assumed_types(["rx", "tx"])
            raise InputError(f"nothing was decoded: {'; '.join(filter(None, causes))}")
        say(
            f"decoded {status['packets']:,} packets from {status['tags_heard']:,} tags "
            f"in {locked:,} samples"
        )
        if status["failed_bursts"] or status["lost_packets"]:
            say(
                f"{status['failed_bursts']:,} bursts failed their check, and "
                f"{status['lost_packets']:,} are missing by the tags' sequence numbers"
            )
        if (unread := self.span[0] - locked) > _EDGE_SAMPLES:
            say(f"left out {unread:,} samples of rx, in which there was no lock on tx")
        if status["gaps"]:
            say(f"{status['dropped_samples']:,} samples were dropped in {status['gaps']:,} gaps")
        if not self.alignment.rx_start and -_EDGE_SAMPLES < (status["delay_samples"] or 0) < -1:
            say(
                f"rx is {-status['delay_samples']:.0f} samples ahead of tx: if the files began "
                "together, --rx and --tx are swapped, which loses many packets"
            )
        _say_ending(status)
        if status["advice"]:
            say(f"advice: {status['advice']}")
        elif not status["packets"]:
            say("if tags were sending, check --sps, --payload-len and --tag-modulation")


class FrameReport(_Report):
    """Counts only the frames of rx's own span of time, which need not begin at frame 0."""

    _bad = _seen = 0

    @property
    def span(self) -> tuple[int, str]:
        """How much there is to decode, and of what."""
        return len(self.alignment.frames), "frames"

    def count(self, batch: Batch) -> None:
        """Count a batch of frames."""
        frames, numbers, faults = self.alignment.frames, batch.frame, batch.result.fault
        good, inside = faults == Fault.NONE, (numbers >= frames.start) & (numbers < frames.stop)
        self.decoded += int(good.sum())
        self._bad += int((inside & ~good).sum())
        self._seen += int(inside.sum())
        self.reached = max(self.reached, int(numbers.max(initial=-1)) + 1 - frames.start)

    def _cause(self, status: dict[str, Any]) -> str:
        found, recording = self.alignment, self.alignment.recording
        fmt, spacing = check_format(recording.fmt), found.sent_frame_len
        causes = []
        if not found.frames:
            samples = fmt.frame_len * recording.sps
            causes.append(f"the files share less than one frame of {samples:,} samples")
        if spacing and spacing != fmt.frame_len:
            data_len = fmt.data_len + spacing - fmt.frame_len
            causes.append(
                f"tx's trainings are {spacing:,} slots apart, but this format's frames have "
                f"{fmt.frame_len:,}: check the format"
                + (f", or give --data-len {data_len}" if data_len > 0 else "")
            )
            return "; ".join(causes)
        causes += dict.fromkeys(filter(None, (status["problem"], status["advice"])))
        if spacing:
            causes.append(
                f"if the files begin over {MAX_OFFSET_SAMPLES:,} samples apart, give --rx-start"
            )
        # Trainings in tx confirm its type, and a match confirms both.
        if found.rx_start is None:
            causes += self._assumed_types(["rx"] if spacing else ["rx", "tx"])
        return "; ".join(causes) or "no frame lies whole between the gaps"

    def end(self, status: dict[str, Any]) -> None:
        """Say what was decoded and what was not. Raises if nothing was."""
        status = _without_overflows(status)
        if not self.decoded:
            raise InputError(f"nothing was decoded: {self._cause(status)}")
        say(f"decoded {self.decoded:,} frames")
        if self.alignment.rx_start is None:
            unconfirmed = (
                "the AP's data was not found in rx, so nothing confirms the frames' numbers"
            )
            say("; ".join([unconfirmed, *self._assumed_types(["rx"])]))
        if self._bad:
            say(f"left out {self._bad:,} bad frames; the last was {status['problem']}")
        lost = len(self.alignment.frames) - self._seen
        gaps = status.get("gaps", 0) - self.alignment.added_gaps
        dropped = max(0, status.get("dropped_samples", 0) - self.alignment.added_samples)
        if gaps > 0:
            say(f"lost {lost:,} frames; {dropped:,} samples were dropped in {gaps:,} gaps")
        elif lost:
            say(f"lost {lost:,} frames")
        if status["splices"]:
            say(
                f"tx breaks off inside a frame {status['splices']:,} times, and does not say how "
                "much is missing: frame numbers after the first break may be wrong"
            )
        if status["partial_slots"] or status.get("cut_short"):
            say("the input is cut off inside a frame; that partial frame was not decoded")
        _say_ending(status)
        self._say_packets(status, self.decoded + self._bad + lost)
        for tag in np.flatnonzero(np.isnan(status.get("tag_snr_db", ()))):
            if not status["advice"]:  # or the levels may be out of date
                say(f"tag {tag} is not heard in the last frames; if there are fewer, lower --tags")
        if status["advice"]:
            say(f"advice: {status['advice']}")

    def _say_packets(self, status: dict[str, Any], frames: int) -> None:
        packets = status.get("packets", ())
        if len(packets) and not any(packets):
            say("no packet arrived; if the tags send plain symbols, --out has them")
            status = {name: value for name, value in status.items() if name != "packets"}
        for line in tag_lines(status, frames):
            say(line)
