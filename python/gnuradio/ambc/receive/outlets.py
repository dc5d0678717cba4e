"""What a receiver block says on its message ports, and the counts that it keeps."""

import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

import ambc
from ambc import Fault, FrameFormat, Packet, Reception
from ambc.common import checks
from gnuradio.ambc.runtime.messages import Port, to_dict, to_pdu

PORTS = ("channel", "symbols", "packets", "status", "constellation")
_STATUS_PERIOD_S = 0.25
_CONSTELLATION_PERIOD_S = 0.1
_CONSTELLATION_SLOTS = 1000


@dataclass(frozen=True, eq=False)
class Batch:
    """Some frames and all that was made of them. Arrays have a row for each frame."""

    frame: np.ndarray
    """The frames' numbers."""
    result: Reception
    packets: list[Packet]
    method: str | None
    rx: np.ndarray
    tx: np.ndarray
    lu_offset: np.ndarray
    lu_image: np.ndarray


class Outlets:
    """Counts batches, and publishes them on the ports that are connected."""

    def __init__(self, block: Any, fmt: FrameFormat, packets: bool, every: int) -> None:
        self._fmt, self._every = fmt, checks.integer("publish_every", every, 1)
        self._ports = {name: Port(block, name) for name in PORTS}
        self._log = block.logger
        self.listeners: list[Callable[[Batch], None]] = []
        self._lock = threading.Lock()  # a front end adds its fields from its own thread
        self._status: dict[str, Any] = {"frame": None, "frames": 0, "bad_frames": 0, "problem": ""}
        self._status |= {"partial_slots": 0, "busy_s": 0.0}
        if packets:
            self._status |= {"packets": np.zeros(fmt.tags), "delivery_rate": np.zeros(fmt.tags)}
        self._due = {"status": 0.0, "levels": 0.0, "constellation": 0.0}
        self._faults_logged: set[Fault] = set()

    @property
    def status(self) -> dict[str, Any]:
        with self._lock:
            return dict(self._status)

    def update(self, fields: dict[str, Any], urgent: bool = False) -> None:
        """Change some status fields, and publish them all if it is time."""
        with self._lock:
            self._status |= fields
            if (self._is_due("status", _STATUS_PERIOD_S) or urgent) and self._ports["status"]:
                self._ports["status"].publish(to_dict(self._status))

    def add(self, batch: Batch, busy_s: float) -> None:
        """Count and publish a batch that took `busy_s` of its thread's time."""
        for listener in self.listeners:
            listener(batch)
        good = np.flatnonzero(batch.result.fault == Fault.NONE)
        self._publish_frames(batch, good[batch.frame[good] % self._every == 0])
        if self._ports["packets"]:
            for packet in batch.packets:
                fields = {
                    name: value for name, value in asdict(packet).items() if name != "payload"
                }
                self._ports["packets"].publish(
                    to_pdu(fields, np.frombuffer(packet.payload, np.uint8))
                )
        fields = self._counts(batch, busy_s)
        if len(good):
            if self._ports["constellation"] and self._is_due(
                "constellation", _CONSTELLATION_PERIOD_S
            ):
                self._publish_constellation(batch, good[-1])
            if self._ports["status"] and self._is_due("levels", _STATUS_PERIOD_S):
                fields |= self._levels(batch, good[-1])
        self.update(fields, urgent=len(good) < len(batch.frame))

    def finish(self, partial_slots: int) -> None:
        """The stream has ended, with this many slots of a frame left over."""
        self.update({"partial_slots": partial_slots}, urgent=True)

    def _is_due(self, name: str, period_s: float) -> bool:
        now = time.monotonic()
        due = now >= self._due[name]
        if due:
            self._due[name] = now + period_s
        return due

    def _counts(self, batch: Batch, busy_s: float) -> dict[str, Any]:
        before, faults = self.status, batch.result.fault
        fields = {
            "frame": int(batch.frame[-1]),
            "frames": before["frames"] + len(faults),
            "bad_frames": before["bad_frames"] + int(np.count_nonzero(faults)),
            "busy_s": before["busy_s"] + busy_s,
            "method": batch.method,
        }
        for row in np.flatnonzero(faults):
            fault = Fault(int(faults[row]))
            fields["problem"] = f"frame {batch.frame[row]}: {fault!s}"
            if fault not in self._faults_logged:
                self._faults_logged.add(fault)
                self._log.warn(f"{fields['problem']} (such frames give zeros, and are counted)")
        if "packets" in before:
            tags = [packet.tag for packet in batch.packets]
            fields["packets"] = before["packets"] + np.bincount(tags, minlength=self._fmt.tags)
            fields["delivery_rate"] = fields["packets"] / (
                fields["frames"] + before.get("lost_frames", 0)
            )
        return fields

    def _levels(self, batch: Batch, row: int) -> dict[str, Any]:
        report = ambc.report(batch.result[row], batch.lu_image[row])
        return {
            "noise_var": batch.result.noise_var[row],
            "tx_image_rejection_db": report.tx.image_rejection_db,
            "rx_image_rejection_db": report.rx.image_rejection_db,
            "tag_snr_db": report.tags.snr_db,
        }

    def _publish_frames(self, batch: Batch, rows: np.ndarray) -> None:
        result, channel, symbols = batch.result, self._ports["channel"], self._ports["symbols"]
        if channel and len(rows):
            report = None if result.images is None else ambc.report(result, batch.lu_image)
            chains = {"tx": report.tx, "rx": report.rx} if report else {}
            rejections = {
                f"{side}_image_rejection_db": chain.image_rejection_db
                for side, chain in chains.items()
            }
            for row in rows:
                fields = {
                    "frame": batch.frame[row],
                    "rows": self._fmt.antennas,
                    "method": batch.method,
                }
                fields["noise_var"] = result.noise_var[row]
                fields |= {name: values[row] for name, values in rejections.items()}
                channel.publish(to_pdu(fields, result.theta[row]))
        if symbols and len(rows):
            some = result[rows]
            decided = np.concatenate([some.lu_symbols[..., None], some.tag_symbols], -1)
            for frame, values in zip(batch.frame[rows], decided.astype(np.complex64), strict=True):
                symbols.publish(to_pdu({"frame": frame, "rows": self._fmt.data_len}, values))

    def _publish_constellation(self, batch: Batch, row: int) -> None:
        signals = batch.rx[row], batch.tx[row], batch.lu_offset[row], batch.lu_image[row]
        points = ambc.equalize(batch.result[row], *signals, slots=_CONSTELLATION_SLOTS)
        fields = {"frame": batch.frame[row], "rows": len(points)}
        self._ports["constellation"].publish(to_pdu(fields, points.astype(np.complex64)))
