"""What arrives from senders on their own clocks."""

import pytest
from support.own_clocks import run


@pytest.mark.parametrize("real_radios", [False, True])
def test_packets_and_the_lu_arrive_from_the_first_frame(real_radios):
    score, reader = run(2, 40, first=0, real_radios=real_radios, tag_awake=0.7)
    assert score.arrived == score.sent > 40
    assert (score.wrong, score.false_presence, score.lu_errors) == (0, 0, 0)
    assert (reader.status["frames"], reader.status["advice"]) == (40, "")
