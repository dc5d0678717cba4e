#!/usr/bin/env python3
"""Plot a running reader's channel estimate and packet SNRs, from its tap.

Start `ambc demo --tap 5555 --seconds 60`, then `python tap_plot.py 5555`.
Close the window or press Ctrl-C to stop.
"""

import argparse
import contextlib
import math
import time
from collections import defaultdict, deque

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator

from ambc.tap import Message, Subscriber

REDRAW_S = 0.2
PACKETS_SHOWN = 300


class Plot:
    """The latest theta above, and each tag's recent packets below."""

    def __init__(self, endpoint: str) -> None:
        self.figure, (self.top, self.bottom) = plt.subplots(
            2, figsize=(9, 6), constrained_layout=True
        )
        self.top.set(title=f"Waiting for {endpoint}", xlabel="column of theta", ylabel="antenna")
        self.bottom.set(title="Packets", xlabel="frame", ylabel="SNR (dB)")
        self.bottom.grid(alpha=0.3)
        self.top.yaxis.set_major_locator(MaxNLocator(integer=True))
        self.image = self.top.imshow([[np.nan]], aspect="auto", interpolation="nearest")
        self.figure.colorbar(self.image, ax=self.top, label="gain (dB)")
        self.channel: Message | None = None
        self.packets: dict[int, deque] = defaultdict(lambda: deque(maxlen=PACKETS_SHOWN))
        self.lines: dict[int, plt.Line2D] = {}
        self.missed = 0

    def add(self, message: Message) -> None:
        self.missed += message.missed
        if message.topic == "channel":
            self.channel = message
        elif message.header.get("snr_db") is not None:
            self.packets[message.header["tag"]].append((message.frame, message.header["snr_db"]))

    def draw(self) -> None:
        if self.channel is not None:
            gain_db = 20 * np.ma.log10(np.abs(self.channel.array))
            antennas, columns = gain_db.shape
            self.image.set(data=gain_db, extent=(-0.5, columns - 0.5, antennas - 0.5, -0.5))
            if gain_db.count():
                # The colour bar would react to one new limit before it saw the other.
                with self.image.norm.callbacks.blocked():
                    self.image.set_clim(gain_db.min() - 1, gain_db.max() + 1)
                self.image.changed()
            self.top.set_title(
                f"Channel in frame {self.channel.frame} ({self.missed} messages missed)"
            )
        for tag, points in sorted(self.packets.items()):
            if tag not in self.lines:
                (self.lines[tag],) = self.bottom.plot([], [], ".", label=f"tag {tag}")
                self.bottom.legend(loc="upper left")
            self.lines[tag].set_data(*zip(*points, strict=True))
        self.bottom.relim()
        self.bottom.autoscale_view()
        self.figure.canvas.draw_idle()
        self.figure.canvas.flush_events()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("endpoint", help="PORT, tcp://HOST:PORT or ipc://PATH")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this long")
    parser.add_argument("--save", metavar="PNG", help="save the plot on stopping")
    args = parser.parse_args()
    try:
        with Subscriber(args.endpoint, ("channel", "packet")) as tap:
            plt.ion()
            plot = Plot(tap.endpoint)
            stop = time.monotonic() + args.seconds
            with contextlib.suppress(KeyboardInterrupt):
                while time.monotonic() < stop and plt.fignum_exists(plot.figure.number):
                    # Messages come faster than a plot redraws: take many, then draw once.
                    redraw = time.monotonic() + REDRAW_S
                    while time.monotonic() < redraw:
                        if message := tap.receive(REDRAW_S / 4):
                            plot.add(message)
                    plot.draw()
        if plot.channel is None:
            raise ValueError(f"no channel estimate came from {tap.endpoint}")
        if args.save:
            plot.figure.savefig(args.save)
    except (ValueError, OSError) as error:
        parser.exit(1, f"{parser.prog}: error: {error}\n")


if __name__ == "__main__":
    main()
