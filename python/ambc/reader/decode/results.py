"""From the receiver's windows to the forms in which the reader hands frames out."""

import numpy as np

from ambc.estimation.scene import SceneFit, is_steady, reception_of
from ambc.reader.cancel.chains import mirrored
from ambc.reader.cancel.windows import Residuals
from ambc.reader.decode.detection import Detection
from ambc.reader.decode.fit import Fit
from ambc.reader.decode.timing import Timing
from ambc.reader.frames import Aligned, Frames
from ambc.reader.settings import ReaderSettings
from ambc.reader.sync.correlation import inner
from ambc.reader.sync.window import Window


def _leaked(q: np.ndarray, tx: np.ndarray) -> np.ndarray:
    """What each frame's Q, (frames, M, 2, M), makes of its tx."""
    plain, image = q[:, :, 0], q[:, :, 1]
    taps = np.stack([plain + image, 1j * (plain - image)], -1).reshape(*plain.shape[:2], -1)
    parts = np.ascontiguousarray(tx, complex).view(float)
    return (parts @ taps.swapaxes(1, 2).copy().view(float)).view(complex)


def detection_of(
    window: Window,
    frames: Aligned,
    fit: SceneFit,
    residuals: Residuals,
    rx_scale: float,
    settings: ReaderSettings,
) -> Detection:
    """`residuals`, at the canceller's `rx_scale`, must cover all frames of wired senders."""
    fmt, sps = window.fmt, window.sps
    lu_offset = sps * fit.carrier
    lu_image = fit.image[:, 0] * ~is_steady(fmt, lu_offset)
    result = reception_of(fmt, fit, lu_offset, lu_image, settings.packets, settings.noise_var)
    q, rx, spill, timing = result.views.Q, frames.rx, np.zeros(len(fit)), None
    if fmt.beacon:
        clock_ppm = 1e6 * (fit.period / sps - 1)
        timing = Timing((fit.start - window.origin) / sps, clock_ppm, fit.symbols)
    else:  # the slots as a still room and a steady carrier would have given them
        leak, b = _leaked(q, frames.tx), fit.chain_images[0, fmt.antennas :]
        error = rx_scale * mirrored(residuals.error, b)
        rx = leak + error + rx_scale * mirrored(residuals.senders, b)
        leak, error = leak[:, fmt.training_len :], error[:, fmt.training_len :]
        late, early = inner(error[:, 1:], leak[:, :-1]), inner(error[:, :-1], leak[:, 1:])
        spill = np.maximum(np.abs(late), np.abs(early))
    leak_power = (np.abs(q) ** 2).sum((1, 2, 3)) * fit.tx_scale**2 / fmt.antennas
    gain = fit.rx_gain
    measured = Fit(
        leak_power,
        gain * fit.powers.sum(1),
        gain * fit.noise_var,
        spill,
        gain * fit.interference_power,
    )
    slots = rx.astype(np.complex64), frames.tx.astype(np.complex64)
    decoded = Frames(frames.first_frame, *slots, lu_offset, lu_image)
    return Detection(decoded, result, measured, settings.method, fit.payloads, timing)
