"""Channels that change from frame to frame, and what a reader makes of them on slots."""

from dataclasses import fields, replace

import numpy as np

import ambc

PARTS = {
    "all": ("lu", "leak", "tags", "lu_tags"),
    "leak": ("leak",),
    "lu": ("lu",),
    "tags": ("tags",),
    "lu_tags": ("lu_tags",),
}


def normal(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def changing(channel, frames, change=None, part="all"):
    """`channel` for each frame. `change` takes and gives a part's fading, (frames, ...)."""
    names = [field.name for field in fields(channel.fading)]
    fading = {name: np.stack([getattr(channel.fading, name)] * frames) for name in names}
    if change is not None:
        fading |= {name: change(fading[name]) for name in PARTS[part]}
    return replace(channel, fading=replace(channel.fading, **fading))


def markov(rng, step):
    """Gauss-Markov fading, of which this share of the power is new in each frame."""

    def change(fading):
        for frame in range(1, len(fading)):
            new = normal(rng, fading.shape[1:])
            fading[frame] = np.sqrt(1 - step) * fading[frame - 1] + np.sqrt(step) * new
        return fading

    return change


def doppler(step):
    """A rotation by the root of `step` radians in each frame."""
    return lambda fading: (fading.T * np.exp(1j * np.sqrt(step) * np.arange(len(fading)))).T


def jump(rng, step, at):
    """From frame `at` on, a further path with this share of the power."""

    def change(fading):
        fading[at:] += np.sqrt(step) * normal(rng, fading.shape[1:])
        return fading

    return change


def send(channel, rng, packets=False):
    """rx and tx, (frames, frame_len, M), through a `changing` channel, and the data."""
    fmt, frames = channel.fmt, len(channel.fading.lu)
    data = ambc.random_data(fmt, rng, frames)
    for tag in range(fmt.tags * packets):
        data.tags[..., tag] = ambc.PacketCodec(fmt).encode([rng.bytes(4) for _ in data.lu], tag)
    sent = ambc.with_training(fmt, data)
    return channel.apply(sent, rng), sent.ap, data


def read(fmt, rx, tx, method="structured", **settings):
    """The one batch of a reader that is given all the frames at once."""
    reader = ambc.Reader(fmt, method, **{"threads": 1} | settings)
    (batch,) = reader.push(rx.reshape(-1, fmt.antennas), tx.reshape(-1, fmt.antennas))
    return batch


def errors(channel, rng, method="structured", **settings):
    """Each frame's squared error, (2, frames): without tracking, and with it."""
    rx, tx, _ = send(channel, rng)
    batches = (read(channel.fmt, rx, tx, method, track=on, **settings) for on in (False, True))
    return np.array([channel.squared_error(batch.result.theta) for batch in batches])


def gain_db(errors):
    """Of tracking, from `errors` with further axes for frames and channels."""
    return 10 * np.log10(errors[0].sum() / errors[1].sum())
