"""The stage after any detector: carries the channel from frame to frame."""

from dataclasses import replace

from ambc import _kernel
from ambc.estimation.channel_parts import channel_parts
from ambc.reader.decode import second_look
from ambc.reader.decode.detection import Detection
from ambc.reader.settings import ReaderSettings


class Memory:
    """Takes detections in order. Nothing flows back to the stages before it, so it cannot mislead
    them, and its results do not depend on how the frames are grouped."""

    def __init__(self) -> None:
        self._method: str | None = None

    def apply(
        self, detection: Detection, settings: ReaderSettings, again: bool = True
    ) -> Detection:
        """`detection` with the tracked channel; and decided `again`, where that may gain."""
        if not settings.tracks:
            return detection
        assert detection.method is not None
        own = detection.result
        if detection.method != self._method:  # each method has errors of its own
            self._method = detection.method
            self._track = _kernel.ChannelTrack(**channel_parts(own.fmt, self._method)._asdict())
        # A noise variance that the user gave is no measure of the errors.
        noise_var = own.noise_var if settings.noise_var is None else detection.fit.residual
        theta, images, change, snr = self._track.run(
            own.theta, own.images, noise_var, own.tx_scale, own.fallback, own.present, own.fault
        )
        detection = replace(detection, result=replace(own, theta=theta, images=images))
        return second_look.improve(detection, change, snr, settings) if again else detection
