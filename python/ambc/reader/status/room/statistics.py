"""Keeps count of a room's bursts, and examines each hop for what may spoil them."""

from collections import deque
from statistics import median_low

import numpy as np

from ambc.frame.ambient import AmbientFormat
from ambc.frame.packets import Packet
from ambc.reader.batch import BurstBatch
from ambc.reader.cancel.chains import energy_of, run_products
from ambc.reader.decode.bursts import Burst, Settled
from ambc.reader.decode.levels import Levels
from ambc.reader.settings import ReaderSettings
from ambc.reader.status.radio_faults import DC_BLOCKED, GainSteps, lingers, lone_antenna
from ambc.reader.status.room.account import QUIET_SAMPLES, Hop, RoomAccount
from ambc.reader.status.room.residual import STEP_SAMPLES, has_gain_step, slot_length
from ambc.reader.status.room.roster import CLASHES, Roster

LISTED_TAGS = 16
"""The last heard, whose records are in the status itself."""
RECENT_BURSTS, RECENT_HOPS = 200, 32
SILENT_POWER = 0.025
"""Of a hop's strongest slot of tx, below which a slot is a pause."""
SHARED_ID_PACKETS = 8
"""For each tag heard: an ID is no longer called shared after so many packets without a clash."""
PROBE_EVERY = 4
EXAMINED = 4096
"""The samples of a hop in which a receiver's fault is looked for."""


class RoomStatistics:
    """The `Statistics` of the ambient format."""

    def __init__(self, fmt: AmbientFormat, settings: ReaderSettings) -> None:
        self._fmt, self._sps, self._rate_hz = fmt, settings.sps, settings.sample_rate_hz
        self.roster = Roster()
        self._samples = self._unlocked = self._packets = self._failed = 0
        self._bursts: deque[tuple[bool, float]] = deque(maxlen=RECENT_BURSTS)  # passed, and SNR
        self._hops: deque[Hop] = deque(maxlen=RECENT_HOPS)
        self._hop_count, self._gain_steps = 0, GainSteps(2, RECENT_HOPS)
        self._slot_lengths: deque[float] = deque(maxlen=5)
        self._tails: deque[bool] = deque(maxlen=5)  # whether each hop showed a DC blocker's
        self._levels: Levels | None = None
        self._fault = ""  # of the receiver, in the last hop
        self._quiet = self._probes = 0  # locked samples since the last packet, and hops
        self._clash: tuple[int, int] | None = None  # the last one's ID, and the packets by then
        self.account = self._account()

    def add(self, settled: Settled) -> BurstBatch:
        """Count a hop's bursts, and make packets of those that have passed."""
        count, self._levels = len(settled.residual), settled.levels or self._levels
        self._samples += count
        if settled.levels is None:
            self._unlocked += count
        else:
            self._quiet += count
        packets = []
        for burst in sorted(settled.bursts, key=lambda burst: burst.start):
            snr = burst.power * self._sps / (self._levels.noise if self._levels else np.inf)
            self._bursts.append((burst.message is not None, snr))
            if burst.message is None:
                self._failed += 1
            else:
                packets.append(self._packet(burst, snr))
        if (
            settled.tx is not None
            and settled.expected is not None
            and count >= max(self._sps, STEP_SAMPLES)
        ):
            self._add_hop(settled, settled.tx, settled.expected)
        self.account = self._account()
        return BurstBatch(packets, settled.start, settled.residual)

    def _packet(self, burst: Burst, snr: float) -> Packet:
        assert burst.message is not None
        tag, sequence, payload = burst.message
        time_s = burst.start / self._rate_hz if self._rate_hz else None
        rssi_db, snr_db = (10 * float(np.log10(x + 1e-300)) for x in (burst.power, snr))
        arrived = time_s, rssi_db, snr_db, burst.phase_rad
        clock_ppm = 1e6 * (burst.period / self._sps - 1)
        packet = Packet(payload, tag, None, *arrived, clock_ppm=clock_ppm, sequence=sequence)
        self._packets, self._quiet = self._packets + 1, 0
        self._slot_lengths.clear()
        if self.roster.add(packet, burst.start).clashes >= CLASHES:
            self._clash = tag, self._packets
        return packet

    def _add_hop(self, settled: Settled, tx: np.ndarray, expected: np.ndarray) -> None:
        energies = run_products(tx, tx, self._sps)
        silent = float(np.mean(energies <= SILENT_POWER * energies.max()))
        busy = self._fmt.burst_len * sum(burst.period for burst in settled.bursts)
        self._hops.append(Hop(len(tx), busy, silent, settled.exhausted, settled.hurried))
        self._hop_count += 1
        if has_gain_step(settled.residual, expected):
            self._gain_steps.add(self._hop_count)
        leak, left = (energy_of(x[:EXAMINED]) for x in (expected, settled.residual))
        disturbed = settled.levels and settled.levels.interference > settled.levels.noise
        signals = (x[:EXAMINED].T.astype(complex) for x in (expected, settled.residual))
        self._tails.append(bool(disturbed or self.account.cause) and lingers(*signals))
        self._fault = lone_antenna(leak, left) or DC_BLOCKED * median_low(self._tails)
        if self._packets and self._quiet < QUIET_SAMPLES:
            return
        self._probes += 1
        due = self._quiet < 4 * QUIET_SAMPLES or not self._probes % PROBE_EVERY
        if due and (length := slot_length(settled.residual, expected)):
            self._slot_lengths.append(length)

    def _account(self) -> RoomAccount:
        clash, heard = self._clash, len(self.roster)
        shared_id = None
        if clash and self._packets - clash[1] < SHARED_ID_PACKETS * heard:
            shared_id = clash[0]
        return RoomAccount(
            counts={
                "samples": self._samples,
                "unlocked_samples": self._unlocked,
                "packets": self._packets,
                "failed_bursts": self._failed,
                "lost_packets": self.roster.lost,
                "tags_heard": heard,
            },
            stepping=self._gain_steps.keep_coming(self._hop_count),
            interference=0.0,
            antennas=self._fmt.antennas,
            sps=self._sps,
            latest=self.roster.latest(LISTED_TAGS),
            hops=tuple(self._hops),
            bursts=tuple(self._bursts),
            slot_lengths=tuple(self._slot_lengths),
            levels=self._levels,
            fault=self._fault,
            shared_id=shared_id,
            sleeps=tuple(self.roster.sleeps),
            quiet_samples=self._quiet,
        )
