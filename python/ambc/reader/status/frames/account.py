"""The frames' statistics at one moment, and the advice that follows from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ambc.reader.status.account import Account
from ambc.reader.status.frames.health import Health
from ambc.reader.status.frames.senders import RECENT, Appearance, SenderRecord
from ambc.reader.status.frames.strangers import MORE_TAGS
from ambc.reader.status.lock import RISE_DB, VAGUE_REMEDY, FrontEndStatus, SlotStatus
from ambc.reader.status.radio_faults import GAIN_STEPS

STARTS = -1.0, 4.0
"""Slots: the range of a tag's start after a beacon."""
JITTER = 0.6
"""Slots that the median of a few starts may lie beyond that, at three times a tag's jitter."""
MAX_CLOCK_PPM = 20_500
"""A tag's: 2% in either the rate or the period, and the estimate's error."""
MAX_LU_CLOCK_PPM = 100
CLEAR_DB = 6.0
"""An SNR at which neither noise nor interference can be why no packet arrives."""
LOSING = 0.75
"""The share of a tag's last few packets below which a cause is looked for."""
QUIET_FRAMES = 500
"""Tags that may sleep count as present until they have been silent for so long."""
STRONG_DC = 0.4
"""Of the rest of rx."""


def packets_due(status: dict[str, Any]) -> Any:
    """The frames in which each tag may have sent. One that sleeps has nothing to deliver."""
    taken_part = status.get("tag_frames", status["frames"])
    return taken_part + status.get("lost_frames", 0) + status.get("drowned_frames", 0)


def _beyond_range(sender: int, seen: tuple[Appearance, ...]) -> str:
    start, clock = np.median([(each.start_slots, each.clock_ppm) for each in seen], 0)
    if not sender and abs(clock) > MAX_LU_CLOCK_PPM:
        return (
            f"the LU's clock is {clock:+.0f} ppm off, beyond the range of ±{MAX_LU_CLOCK_PPM}: "
            "check its sample rate and sps"
        )
    if sender and abs(clock) > MAX_CLOCK_PPM:
        return (
            f"tag {sender - 1}'s clock is {abs(clock) / 1e4:.1f}% {'slow' if clock > 0 else 'fast'}"
            ", beyond the range of ±2%: calibrate its oscillator, or check its slot rate"
        )
    if sender and not STARTS[0] - JITTER <= start <= STARTS[1] + JITTER:
        return (
            f"tag {sender - 1} starts at {start:+.1f} slots, beyond the range of {STARTS[0]:.0f} "
            f"to +{STARTS[1]:.0f}: check its envelope detector and its delay after the gap"
        )
    return ""


def _strong_dc(path: FrontEndStatus, likely: str) -> str:
    """A carrier at 0 Hz passes for DC, but distorts the receiver like any other transmitter."""
    if path.converter is None or not likely or path.converter.dc_share < STRONG_DC:
        return likely
    return (
        "the DC is about as strong as the AP's signal, and tags fail: look for another "
        "transmitter on the carrier, or check the datatype"
    )


@dataclass(frozen=True, eq=False)
class FrameAccount(Account):
    """Senders are the LU, then each tag."""

    health: Health | None
    fault: str
    """What is wrong with the latest frames, if they are bad or many are lost."""
    more_tags: bool
    senders: tuple[SenderRecord, ...]
    may_sleep: bool
    """Whether senders keep their own time, so that one which is absent calls for no advice."""

    @cached_property
    def _current(self) -> list[tuple[Appearance, ...]]:
        """Each sender's last few appearances, or none if it has been away for too long."""
        patience = [RECENT] + [QUIET_FRAMES] * (len(self.senders) - 1)
        return [
            own.recent
            if own.recent
            and self.counts["frame"] - own.recent[-1].frame < most
            and not own.drowned
            and own.silent is None
            else ()
            for own, most in zip(self.senders, patience, strict=True)
        ]

    @cached_property
    def snr_db(self) -> np.ndarray:
        """Each sender's; NaN for one that is not heard."""
        if self.may_sleep or self.health is None:
            means = np.array([np.mean([each.snr for each in seen] or 0) for seen in self._current])
            return 10 * np.log10(np.where(means > 0, means, np.nan))
        return self.health.snr_db

    @cached_property
    def _shares(self) -> np.ndarray:
        """For each tag, the share of its last few appearances that brought a packet."""
        return np.array(
            [np.mean([each.delivered for each in seen] or 0) for seen in self._current[1:]]
        )

    @property
    def delivering(self) -> bool:
        """Whether packets arrive from every tag that is heard, and none's have stopped."""
        arriving, heard = self._shares > 0, np.isfinite(self.snr_db[1:])
        heard |= [own.drowned or own.silent is not None for own in self.senders[1:]]
        return bool(arriving.any() and arriving[heard].all()) and not any(self._stopped())

    @property
    def read(self) -> list[int]:
        """The tags whose packets arrive."""
        return np.flatnonzero(self._shares).tolist()

    @property
    def losing(self) -> bool:
        """Whether a tag whose packets arrive loses many."""
        return bool(((self._shares > 0) & (self._shares < LOSING)).any())

    @cached_property
    def _settled(self) -> list[bool]:
        """Whether each sender is there, and no work of chance."""
        each = zip(self.senders, self._current, strict=True)
        return [bool(seen) and (own.has_a_clock or not self.may_sleep) for own, seen in each]

    @property
    def struggling(self) -> bool:
        return "packets" in self.counts and not self.delivering and bool(self.health)

    def judged_slots(self, path: SlotStatus) -> SlotStatus:
        """Where frames are bad, the path's own advice says more."""
        cause = self.fault or self.sure_cause or self.likely_cause()
        return replace(path, advice=(self.fault and path.advice) or cause)

    def _warning(self, path: FrontEndStatus) -> str:
        """A cause that a measurement tells from the others goes before one that is only likely."""
        likely = self.likely_cause(path.rise_db)
        troubled = bool(likely or self.fault or self.losing or path.beyond_limits)
        symptoms = path.symptoms if troubled and self.health else None
        strangers = path.strangers.advice(self.read) if path.strangers else ""
        dead = self.health.dead_antenna if self.health and not self.fault else ""
        certain = dead or (symptoms and symptoms.fault) or path.coarse(troubled)
        if certain := certain or self.fault or strangers or self.sure_cause:
            return certain
        if symptoms is None or path.noise_db is None or path.cancellation_db is None:
            return likely
        above_db, tone = None, False
        if path.interference_db is not None:
            above_db = path.interference_db - path.noise_db
            tone = 10 ** (path.interference_db / 10) > 2 * self.interference
        if path.distorts_training and above_db is None and not symptoms.follows_tx:
            return _strong_dc(path, likely)  # the distortion would pass for another transmitter
        likely = likely.replace(VAGUE_REMEDY, "") if symptoms.follows_tx else likely
        return symptoms.cause(path.cancellation_db, above_db, tone) or _strong_dc(path, likely)

    @property
    def sure_cause(self) -> str:
        """One that a measurement tells from all others, with its remedy."""
        return next(filter(None, self._sure_causes(self.health)), "") if self.health else ""

    def likely_cause(self, rise_db: float = 0.0) -> str:
        """The likeliest cause of failure, if only noise is left. `rise_db` is the noise's."""
        causes = self._likely_causes(self.health, rise_db) if self.health else ()
        return next(filter(None, causes), "")

    def _sure_causes(self, health: Health) -> Iterator[str]:
        yield health.poor_method
        if self.more_tags:
            yield MORE_TAGS
        yield health.dead_antenna
        if self.stepping:
            yield GAIN_STEPS
        judged = [each for each in enumerate(self._current) if self._settled[each[0]]]
        yield "; also, ".join(filter(None, (_beyond_range(*each) for each in judged)))
        yield health.crowded(self.read)
        if not self.delivering or self.interference:
            yield health.out_of_time
        if not self.delivering:
            yield health.misfit * (self.interference < health.noise_var)
        yield from self._undelivered(CLEAR_DB + self._interference_db(health))

    def _interference_db(self, health: Health) -> float:
        return 10 * np.log10(1 + self.interference / (health.noise_var + 1e-300))

    def _likely_causes(self, health: Health, rise_db: float) -> Iterator[str]:
        """The likeliest first. Those that do not apply are empty."""
        if not self.delivering:
            yield health.misfit
        if rise_db > RISE_DB and not self.delivering:
            astray = (
                "has another format or slot rate" if self.may_sleep else "has lost the AP's timing"
            )
            yield (
                f"what is left after cancelling has risen by {rise_db:.0f} dB: look for another "
                f"transmitter, for movement, or for an LU or a tag that {astray}"
            )
        if drowned := [str(tag) for tag, own in enumerate(self.senders[1:]) if own.drowned]:
            tags = ", ".join(drowned)
            yield f"the noise has risen and hides tag {tags}: look for another transmitter"
        yield self._absent()
        heard = np.isfinite(self.snr_db[1:])
        heard &= [own.is_real or not self.may_sleep for own in self.senders[1:]]
        if not heard.any() and not self.delivering:
            check = "format" if self.may_sleep else "timing"
            yield (
                f"no tag is heard: bring one nearer, raise the TX gain, or check the tags' {check}"
            )
        for tag, share in enumerate(self._shares):
            if share <= 0.5 and self._settled[1 + tag]:
                yield health.too_weak(tag, self.snr_db[1 + tag])
        yield from self._stopped()
        yield from self._undelivered(-np.inf)

    def _absent(self) -> str:
        absent = []
        for tag, own in enumerate(self.senders[1:]):
            gone = len(own.recent) == RECENT and 0 <= own.last_heard < own.recent[0].frame
            if own.silent is not None:
                absent.append(f"tag {tag} is absent since frame {own.silent}")
            elif gone and not self.may_sleep and np.isnan(self.snr_db[1 + tag]):
                absent.append(f"tag {tag} is absent since frame {own.last_heard}")
        return ", and ".join(absent) + ": check its power and its timing" * bool(absent)

    def _stopped(self) -> Iterator[str]:
        causes = "too weak, " + "off the AP's timing, " * (not self.may_sleep) + "or sending none"
        for tag, own in enumerate(self.senders[1:]):
            if own.stopped is not None and self._current[1 + tag]:
                yield (
                    f"no packet has come from tag {tag} since frame {own.stopped}, at an SNR of "
                    f"{self.snr_db[1 + tag]:.0f} dB: it may be {causes}"
                )

    def _undelivered(self, least_db: float) -> Iterator[str]:
        packets = self.counts.get("packets", ())
        # Beside a tag that delivers, a wired one has the same format, and sends plain symbols.
        for tag, count in enumerate(packets if self.may_sleep or not any(packets) else ()):
            snr_db = self.snr_db[1 + tag]
            seen = len(self._current[1 + tag]) == RECENT and self._settled[1 + tag]
            if not count and seen and snr_db > least_db:
                yield (
                    f"tag {tag} is heard at an SNR of {snr_db:.0f} dB, but none of its packets has "
                    "arrived: check that it sends packets, with the reader's block_len, data_len "
                    "and tag_modulation"
                )

    def fields(self, lost_frames: int, live: bool) -> dict[str, Any]:
        fields: dict[str, Any] = self.counts | {"lost_frames": lost_frames, "lu_snr_db": None}
        if "packets" in fields:
            fields["packets"] = fields["packets"].copy()
            fields["delivery_rate"] = fields["packets"] / np.maximum(1, packets_due(fields))
        levels = dict(self.health.levels) if self.health else {}
        by_sender = {"snr_db": self.snr_db} if self.health or self.may_sleep else {}
        for name in ("start_slots", "clock_ppm") * self.may_sleep:
            by_sender[name] = np.array(
                [getattr(seen[-1], name) if seen else np.nan for seen in self._current]
            )
        for name, values in by_sender.items():
            levels[f"lu_{name}"] = None if np.isnan(values[0]) else float(values[0])
            levels[f"tag_{name}"] = values[1:]
        for name, value in levels.items():
            stale = np.full_like(value, np.nan) if isinstance(value, np.ndarray) else None
            fields[name] = value if live and not self.fault else stale
        return fields
