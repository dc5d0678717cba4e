"""What `ambc decode` says: what it made of the files, what decoded, and why the rest did not."""

import sys
from typing import Any

import numpy as np

from ambc import Fault, InputError
from ambc.common.errors import HOST_BEHIND
from ambc.common.text import printable
from ambc.recording import MAX_OFFSET_SAMPLES, Alignment
from ambc_apps.outputs import tag_lines


def say(text: str) -> None:
    """Print a line for the user, on standard error."""
    print(printable(text), file=sys.stderr)


class Report:
    """Counts only the frames of rx's own span of time, which need not begin at frame 0."""

    def __init__(self, alignment: Alignment) -> None:
        self.alignment = alignment
        self.decoded = 0
        self.reached = 0
        """How many of the span's frames are behind the reader."""
        self._bad = self._seen = 0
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

    def count(self, numbers: np.ndarray, faults: np.ndarray) -> None:
        """Count a batch of frames."""
        frames = self.alignment.frames
        good, inside = faults == Fault.NONE, (numbers >= frames.start) & (numbers < frames.stop)
        self.decoded += int(good.sum())
        self._bad += int((inside & ~good).sum())
        self._seen += int(inside.sum())
        self.reached = max(self.reached, int(numbers.max(initial=-1)) + 1 - frames.start)

    def _assumed_types(self, sides: list[str]) -> list[str]:
        """How the bare files were read whose names do not tell their type."""
        assumed = {side: set(self._signals[side].assumed.values()) for side in sides}
        suspects = [f"{side} is not {' '.join(types)}" for side, types in assumed.items() if types]
        flags = "--datatype, or for one side --rx-datatype or --tx-datatype"
        return [f"if {' or '.join(suspects)}, give {flags}"] if suspects else []

    def _cause(self, status: dict[str, Any]) -> str:
        found, recording = self.alignment, self.alignment.recording
        fmt, spacing = recording.fmt, found.sent_frame_len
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
        # The block takes any gap for a radio's overflow.
        advice = status["advice"].removeprefix(HOST_BEHIND).removeprefix("; also, ")
        status = status | {"advice": advice}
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
        if status.get("locked") is False:
            say("there was no lock at the end of the input")
        if status.get("clipping"):
            say(f"{status['clipping']:.2%} of the received values are clipped")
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
