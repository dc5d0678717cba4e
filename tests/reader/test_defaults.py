"""What a reader does when it is told nothing, and what it then says."""

import numpy as np
import pytest
from support.own_clocks import Air

import ambc


def wired_run(frames, seed=0, **settings):
    """The reader and its packets, for wired senders through real radios."""
    fmt, scenario, radio = ambc.field_scenario(beacon=False, tag_distance_m=1.8)
    rng, codec = np.random.default_rng(seed), ambc.PacketCodec(fmt)
    data = ambc.random_data(fmt, rng, frames)
    for tag in range(fmt.tags if settings.pop("coded", True) else 0):
        data.tags[..., tag] = codec.encode([rng.bytes(8) for _ in range(frames)], tag)
    sent = ambc.with_training(fmt, data)
    emulator = ambc.RadioEmulator(ambc.draw_channel(fmt, scenario, rng), radio, rng)
    rx = np.concatenate([samples for _, samples in emulator.push(sent) + emulator.finish()])
    reader = ambc.Reader(fmt, sps=8, packets=True, **settings)
    batches = reader.push(rx, np.repeat(sent.ap.reshape(-1, 2), 8, 0)) + reader.finish()
    return reader, [packet for batch in batches for packet in batch.packets]


def test_the_default_method_reads_through_real_radios():
    reader, packets = wired_run(30)
    assert reader.status["method"] == "structured"
    assert len(packets) == 60


def test_on_slots_the_default_is_the_papers():
    fmt = ambc.FrameFormat()
    link = ambc.simulate(fmt, ambc.Scenario(), np.random.default_rng(0), frames=1)
    (batch,) = ambc.Reader(fmt).push(link.rx[0], link.tx[0])
    assert batch.method == "ecm"


@pytest.mark.parametrize(("rate_hz", "frame_s"), [(None, None), (2e6, 264 * 8 / 2e6)])
def test_a_packet_has_a_time_only_if_the_rate_is_known(rate_hz, frame_s):
    packet = wired_run(6, sample_rate_hz=rate_hz)[1][-1]
    assert packet.frame == 5
    assert packet.fields().get("time_s") == (frame_s and pytest.approx(5 * frame_s))


def test_wired_tags_that_are_heard_and_never_deliver_get_advice():
    reader, packets = wired_run(12, coded=False)
    assert not packets
    assert "none of its packets has arrived" in reader.status["advice"]


def test_a_tag_that_was_flashed_with_a_shorter_training_gets_advice():
    air = Air(1, block_len=80, tag_distance_m=1.8)
    draw = air._frames

    def early(frames):
        """Tag 1's data follows 64 slots of training."""
        sent = draw(frames)
        sent.tags[:, 64:-16, 1] = sent.tags[:, 80:, 1]
        return sent

    air._frames, reader = early, air.reader()
    list(air.read(20, reader))
    assert reader.status["packets"].tolist() == [20, 0]
    assert "tag 1 is heard" in reader.status["advice"]
    assert "block_len" in reader.status["advice"]
