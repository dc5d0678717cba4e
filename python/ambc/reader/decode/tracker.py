"""Decodes aligned frames, checks that each fits the canceller, and says when that is to adapt.

An update adapts the canceller on a few frames. The wait from one to the next grows while they
find nothing new, and a rise of the error brings the next at once. Updates come after counted
frames, so the results do not depend on how many frames come in one call.
"""

from dataclasses import dataclass

import numpy as np

from ambc.estimation.scene import SceneFit, is_steady
from ambc.frame.format import takes_crowd
from ambc.reader.cancel.chains import plain_and_image
from ambc.reader.cancel.frames import Sizes
from ambc.reader.decode import second_look
from ambc.reader.decode.adaptive import AdaptiveReceiver, Edges, Observed
from ambc.reader.decode.detection import Detection
from ambc.reader.decode.levels import ALARM, SIGMAS, SLIP, Levels
from ambc.reader.decode.offset_lu import OffsetLu
from ambc.reader.decode.results import detection_of
from ambc.reader.frames import Aligned, joined, leading
from ambc.reader.settings import ReaderSettings
from ambc.reader.sync.mixer import Mixer
from ambc.reader.sync.window import Window

SENDERS_SPILL = 0.1
"""A frame beyond the alarm still fits if a sender is why: if it leaves under this share of the
senders' power, as a strong LU does that starts a little late, and Q has moved by no more."""
SENDERS_ALARM = 100.0
"""Beyond this the tags are buried whatever the cause, and a jump of DC looks like such an LU."""
UNFOUND = 0.02
"""With a beacon, a sender may not be found at all. So a frame fits, however noisy, while it leaves
less than this share of the leak, over sps squared. A slip of one sample leaves about 0.4."""
UNHEARD = 0.03
"""No frame fits with less than this share of the usual leak, however little it leaves."""
RISE = 2.0
"""A frame that leaves this many times the usual power brings the next update forward."""
CALM = 0.15
"""An update that moves less than this beyond chance has found nothing new."""
EXPLAINED = 0.6
"""One that moves more has found the cause of most of the error."""
CALM_WAIT, RESTLESS_WAIT = 64, 8
"""The frames between updates grow to this many times those in one, by whether the last was calm."""
STILL_WAIT, STILL_GROWTH = 64, 8
"""The same for a linear radio in a still room, and the factor from one wait to the next."""
STILL_RISE, STILL_SIGMAS = 1.25, 7.0
"""So few updates must come sooner: at this rise, if it stands this far out from chance."""
SPARE_TRAINING = 1.5
"""Training slots for each column of theta, from which the search on slots starts well enough."""
MOST_FAILED_UPDATES = 3
"""After the channel changes, two updates are needed: the first removes most of the error, and the
second measures what remains."""
MOST_DRIFT = 0.8
"""What updates may move in all while tags fail. A receiver that was still settling in the warm-up
leaves errors that updates mend only slowly. If a new warm-up gains nothing, four times this."""


@dataclass(frozen=True, eq=False)
class Decoded:
    """The leading frames that fit the canceller."""

    detection: Detection
    broke: bool
    """Whether the frame after them does not."""
    lu_offset: float | None
    """In the last of them, in cycles a slot; None if the LU is not heard there."""
    by_search: bool
    """Whether the search on slots decided them, which knows nothing of earlier frames."""


class Tracker:
    """Everything that has been learnt about an aligned signal.

    The paper's methods search on slots. `structured` does too, since that is several times as fast,
    for as long as the receiver would do no better.
    """

    def __init__(
        self,
        window: Window,
        settings: ReaderSettings,
        frames: Aligned,
        mixer: Mixer,
        edges: Edges | None,
        earlier: "Tracker | None" = None,
    ) -> None:
        """Warm up on `frames`, in place of an `earlier` tracker that has drifted."""
        self._window, self._fmt, self.settings = window, window.fmt, settings
        self._update_frames, self._warm_frames = Sizes.of(window).update, len(frames)
        self.receiver = AdaptiveReceiver(window, settings, frames, mixer)
        self._search: OffsetLu | None = None
        self._failed_updates, self._search_suffices = 0, False
        self._next_frame = -1  # the one whose window the receiver holds
        self._observed: list[Observed] = []  # for the next update
        self._searched: list[tuple[Aligned, Detection]] = []  # likewise
        self.warm_up(edges)
        self._drift, self._most_drift = 0.0, MOST_DRIFT
        if earlier and RISE * self.levels.noise > earlier.levels.noise:
            self._most_drift = 4 * earlier._most_drift

    def warm_up(self, edges: Edges | None, narrower: Aligned | None = None) -> None:
        """As the receiver's."""
        self.receiver.warm_up(edges, narrower)
        self._choose_decoder()
        self._settled_noise = self.levels.noise
        self._settled_error = self.levels.noise + self.levels.interference
        self._wait = self._update_frames * (STILL_WAIT // 2 if self._still else 2)
        if self._warm_frames < Sizes.of(self._window).warm_up and not self._still:
            self._wait = self._update_frames  # a warm-up that was cut short has seen little motion
        self._until_update = max(self._wait, self._warm_frames + self._update_frames)

    @property
    def most_frames(self) -> int:
        """The most that `decode` takes."""
        return self._until_update + self._window.frames_ahead

    @property
    def levels(self) -> Levels:
        """As of the last update."""
        return self.receiver.levels

    @property
    def risen(self) -> bool:
        """Whether the last update left much more than the warm-up did."""
        return self.levels.noise > RISE * self._settled_noise

    @property
    def stale(self) -> bool:
        """Whether updates fail to bring the noise back down, so that a new warm-up is due."""
        return self._failed_updates >= MOST_FAILED_UPDATES or self.drifted or self.receiver.retuned

    @property
    def drifted(self) -> bool:
        """Whether updates keep moving the canceller, while tags fail."""
        return self._drift > self._most_drift

    def decode(self, frames: Aligned) -> Decoded:
        """Decode some leading frames, and adapt if it is time.

        With a beacon, the last of several only lends its window to the one before, and must come
        again.
        """
        decoded = None
        if self.settings.method != "structured" or self._search_suffices:
            decoded = self._by_search(frames[: self._until_update])
        if decoded is None and self._search_suffices:
            # If the receiver can read the frame, the air has changed, and the frame is not spoiled.
            decoded = self._by_receiver(frames[:1])
            if len(decoded.detection) and frames.first_frame:
                self._search_suffices = False
                self._hasten()
        decoded = decoded or self._by_receiver(frames)
        if not self._until_update:
            self._update()
        return decoded

    def _by_receiver(self, frames: Aligned) -> Decoded:
        receiver, kernel = self.receiver, self.receiver.kernel
        if self._next_frame != frames.first_frame:
            kernel.release(kernel.held)
        held, wired = kernel.held, not self._fmt.beacon
        read_from = 0 if wired else max(0, self._until_update - self._update_frames)
        new, stop_above = frames[held:][: self._until_update], self._rise * receiver.usual_noise
        residuals = receiver.run(receiver.mended(new), self.settings, read_from, stop_above)
        fit = SceneFit.of(kernel.read())
        scale = receiver.canceller.rx_scale
        detection = detection_of(
            self._window, frames[: len(fit)], fit, residuals, scale, self.settings
        )

        fitting = leading(self._fits(detection, receiver.usual)[held:])
        left = detection.fit.residual + detection.fit.interference
        risen = left[held:] > self._rise * (receiver.levels.noise + receiver.levels.interference)
        risen[:1] &= new.first_frame > 0  # what was sent before frame 0 is not known
        count, first_kept = self._count(fitting, risen)
        broke = count == fitting < len(fit) - held
        kernel.rewind(held + count)
        receiver.watch(fit[held : held + count])
        if first_kept < count:
            kept, read = slice(first_kept, count), slice(first_kept - read_from, count - read_from)
            self._observed.append(Observed(new[kept], fit[held:][kept], residuals[read]))

        waits = self._window.frames_ahead and len(frames) > 1 and not broke
        ready = held + count - waits
        kernel.release(ready)
        self._next_frame = frames.first_frame + ready
        heard = ready and fit.heard[ready - 1, 0]
        lu_offset = float(detection.frames.lu_offset[ready - 1]) if heard else None
        return Decoded(
            detection if ready == len(fit) else detection[:ready], broke, lu_offset, False
        )

    def _by_search(self, frames: Aligned) -> Decoded | None:
        """None if `structured` should leave the first frame to the receiver."""
        search, structured = self._searcher(), self.settings.method == "structured"
        cleaned = self.receiver.mended(frames)
        detection, retuned = search.detect(self.receiver.canceller, cleaned)
        fits, residual = self._fits(detection, search.usual), detection.fit.residual
        fitting = leading(fits & (residual <= RISE * search.usual) if structured else fits)
        if retuned and not fitting:
            search.retract()
        if structured and not fitting:
            return None
        risen = residual > self._rise * search.usual
        risen[0] |= retuned
        count, first_kept = self._count(fitting, risen)
        broke = not structured and count == fitting < len(detection)
        detection = detection if count == len(detection) else detection[:count]
        if structured and self.settings.packets:
            second_look.rescue(detection, self.settings, self.settings.iterations)
        if first_kept < count:
            self._searched.append((frames[first_kept:count], detection[first_kept:]))
        return Decoded(detection, broke, search.lu_offset(detection) if count else None, True)

    def _count(self, fitting: int, risen: np.ndarray) -> tuple[int, int]:
        """Count the frames that fit towards the next update, up to one that brings it forward.

        Returns how many were counted, and the first that the update is to adapt on.
        """
        first_kept = max(0, self._until_update - self._update_frames)
        rises = risen[:fitting].nonzero()[0].tolist()
        count = rises[0] + 1 if rises and rises[0] < first_kept else fitting
        self._until_update -= count
        if rises:
            self._hasten()
        return count, first_kept

    def _hasten(self) -> None:
        """Adapt on the next frames."""
        self._wait, self._until_update = 0, min(self._until_update, self._update_frames)

    @property
    def _rise(self) -> float:
        chance = STILL_SIGMAS / np.sqrt(self._fmt.data_len * self._fmt.antennas)
        return min(RISE, max(STILL_RISE, 1 + chance)) if self._still else RISE

    def _fits(self, detection: Detection, usual: float) -> np.ndarray:
        """Whether each frame fits the canceller, for a decoder that leaves the `usual` power."""
        result, measured, sps = detection.result, detection.fit, self._window.radio_sps
        left = measured.residual
        if self.settings.noise_var is None:  # many hypotheses can hide a misfit
            left = np.maximum(left, result.noise_var)
        tolerated = self._fmt.beacon * UNFOUND / sps**2 * self.levels.leak
        if (buried := left > max(ALARM * usual, tolerated)).any():
            canceller = self.receiver.canceller
            leak = np.stack(plain_and_image(canceller.direct), 1) * canceller.rx_scale
            moved = np.abs(result.views.Q * result.tx_scale[:, None, None, None] - leak) ** 2
            moved = moved.sum((1, 2, 3)) / self._fmt.antennas - ALARM * self.levels.motion
            by_sender = (left < SENDERS_SPILL * measured.senders) & (moved < left)
            buried &= ~by_sender | (left > SENDERS_ALARM * usual)
        chance = SIGMAS * np.sqrt(
            (measured.residual + measured.interference) * measured.leak / self._fmt.data_len
        )
        slipped = measured.spill > SLIP / sps * measured.leak + chance
        unheard = measured.leak < UNHEARD * self.levels.leak
        return (result.fault == 0) & ~buried & ~slipped & ~unheard

    def _choose_decoder(self) -> None:
        """Note whether the last update had anything that only the receiver can deal with."""
        fmt, self._still = self._fmt, self.receiver.still
        spare = not fmt.beacon and fmt.training_len >= SPARE_TRAINING * fmt.columns
        searchable = spare and not takes_crowd(fmt, "structured")
        needs_code = self.settings.packets and self.receiver.has_weak_bits
        self._search_suffices = self._still and searchable and not needs_code

    def _carrier(self) -> tuple[float, complex] | None:
        """The LU's offset and image in the last update, as the search takes them, if heard."""
        fit = self.receiver.last.fit
        if not (heard := fit.heard[:, 0]).any():
            return None
        images = fit.image[heard, 0]
        offset, real, imag = np.median([fit.carrier[heard], images.real, images.imag], 1).tolist()
        return offset, complex(real, imag) * (not is_steady(self._fmt, offset))

    def _searcher(self) -> OffsetLu:
        """The search on slots. The last update's frames show what it usually leaves."""
        if self._search is None:
            self._search = OffsetLu(self._fmt, self.settings, self.levels, self._carrier())
            left, decoded = (
                self.receiver.mended(self.receiver.last.frames[-self._update_frames :]),
                [],
            )
            while len(left):
                decoded.append(self._search.detect(self.receiver.canceller, left)[0])
                left = left[len(decoded[-1]) :]
            self._search.measure(decoded, self.levels)
        self._search.settings = self.settings
        return self._search

    def _update(self) -> None:
        receiver, observed, searched = self.receiver, self._observed, self._searched
        self._observed, self._searched = [], []
        if searched:
            observed.append(receiver.observe(joined([frames for frames, _ in searched])))
        moved = receiver.update(Observed.joined(observed))
        if searched and self._search:
            self._search.measure([detection for _, detection in searched], self.levels)
            self._search.follow(self._carrier())
        else:
            self._search = None
        self._choose_decoder()
        failing = receiver.has_weak_bits or not receiver.last.fit.heard.any()
        self._drift += moved * failing
        failed = self.levels.noise > ALARM * self._settled_noise
        self._failed_updates = failed * (self._failed_updates + 1)
        # What the metric took for interference was a change of the channel, if the taps explain it.
        if moved > EXPLAINED and self.levels.interference > ALARM * self._settled_error:
            self._failed_updates = MOST_FAILED_UPDATES
        growth, longest = (3, CALM_WAIT) if moved < CALM else (2, RESTLESS_WAIT)
        if self._still and moved < CALM:
            growth, longest = STILL_GROWTH, STILL_WAIT
        wait = max(growth * self._wait, self._update_frames)
        self._wait = self._until_update = min(wait, longest * self._update_frames)
