import math

import numpy as np
import pytest

from ambc.studies import Results
from ambc.studies.claims import Reading, against, crossing, power_for
from ambc.studies.paper import _plan


def test_the_power_for_a_rate_is_read_off_a_log_axis():
    """The rate 0.3 / power reaches 1e-3 at 300 mW, and 1 dB of rate is 1 dB of power."""
    rows = []
    for power in range(0, 40, 5):
        rate = 0.3 / 10 ** (power / 10)
        ends = {"tag_ser_low": rate / 10**0.1, "tag_ser_high": rate * 10**0.1}
        rows.append({"origin": "paper", "method": "ls", "power_dbm": power, "tag_ser": rate} | ends)
    reading = power_for(Results(tuple(rows), ()), "ls", "tag_ser", 1e-3)
    assert (reading.value, reading.margin) == pytest.approx((10 * math.log10(300), 1))


@pytest.mark.parametrize("levels", [[5, 4], [-1, -2], [1, -np.inf]])
def test_a_curve_is_never_extrapolated(levels):
    assert math.isnan(crossing(np.array([0, 1]), np.array(levels), 0))


@pytest.mark.parametrize(
    ("value", "margin", "verdict"),
    [(3.4, 0.1, "agrees"), (2.3, 0.1, "differs"), (4, 2, "unresolved"), (np.nan, 0, "unresolved")],
)
def test_a_verdict_takes_the_margin_into_account(value, margin, verdict):
    assert against("figure", "gain", 3, Reading(value, margin)).verdict == verdict


@pytest.mark.parametrize("quick", [False, True])
def test_our_training_is_exactly_as_long_as_the_papers(quick):
    for figure in _plan(quick):
        for fmt in {point.link.fmt for point in figure.points(0)}:
            block = {4: 16, 8: 32}[fmt.antennas]
            assert fmt.training_len == (3 + 2 * fmt.tags) * block
