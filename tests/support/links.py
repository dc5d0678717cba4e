"""Simulated links for the tests of the library and the blocks."""

import numpy as np

import ambc

PAPER = ambc.FrameFormat()
ORTHOGONAL = ambc.FrameFormat(training="orthogonal")


def simulate(fmt=PAPER, frames=4, seed=1, **scenario):
    return ambc.simulate(fmt, ambc.Scenario(**scenario), np.random.default_rng(seed), frames)


def decibels(values):
    return 10 * np.log10(np.mean(values))


def mse_db(link, method, **settings):
    result = ambc.receive(link.channel.fmt, link.rx, link.tx, method, **settings)
    return decibels(link.channel.squared_error(result.theta))


def error_rate(decided, sent):
    return np.mean(np.abs(decided - sent) > 1e-3)


class OverTheAir:
    """Frames through one channel and a radio: `runs` is rx, and `tx` the held samples."""

    def __init__(self, fmt=ORTHOGONAL, frames=40, seed=1, scenario=None, **radio):
        self.fmt, self.radio = fmt, ambc.Radio(**radio)
        self.rng = np.random.default_rng(seed)
        self.channel = ambc.draw_channel(fmt, scenario or ambc.Scenario(), self.rng)
        self.data = ambc.random_data(fmt, self.rng, frames)
        self.send()

    def send(self):
        """Run the emulator; again after `data` has been changed."""
        self.sent = ambc.with_training(self.fmt, self.data)
        emulator = ambc.RadioEmulator(self.channel, self.radio, self.rng)
        self.runs = emulator.push(self.sent) + emulator.finish()
        self.rx = np.concatenate([samples for _, samples in self.runs])
        slots = self.sent.ap.reshape(-1, self.fmt.antennas)
        self.tx = np.repeat(slots, self.radio.sps, 0).astype(np.complex64)

    def front_end(self, rx=None, tx=None):
        """The front end after all the input, and its batches."""
        front_end = ambc.FrontEnd(self.fmt, self.radio.sps)
        batches = front_end.push(tx=self.tx if tx is None else tx)
        for gap, samples in self.runs if rx is None else [(0, rx)]:
            front_end.skip(gap)
            batches += front_end.push(rx=samples)
        return front_end, batches + front_end.finish()

    def errors(self, batches):
        """{frame: (LU error rate, tag error rate)} under the structured estimator."""
        rates = {}
        for slots in batches:
            carrier = {"lu_offset": slots.lu_offset, "lu_image": slots.lu_image}
            result = ambc.receive(self.fmt, slots.rx, slots.tx, "structured", **carrier)
            for row in range(len(slots.rx)):
                frame = slots.first_frame + row
                rates[frame] = (
                    error_rate(result.lu_symbols[row], self.data.lu[frame]),
                    error_rate(result.tag_symbols[row], self.data.tags[frame]),
                )
        return rates

    def perfect_errors(self, loss_db):
        """The same for perfect slots at that much less power, as (frames, 2)."""
        scenario = self.channel.scenario
        weaker = ambc.Scenario(**vars(scenario) | {"power_dbm": scenario.power_dbm - loss_db})
        rx = ambc.Channel(self.fmt, weaker, self.channel.fading).apply(self.sent, self.rng)
        result = ambc.receive(self.fmt, rx, self.sent.ap, "structured")
        lu = np.abs(result.lu_symbols - self.data.lu) > 1e-3
        tags = np.abs(result.tag_symbols - self.data.tags) > 1e-3
        return np.stack([lu.mean(1), tags.mean((1, 2))], 1)
