import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ambc.studies.moments import Moments


def coverage(draw, truth, ceiling=np.inf, runs=1000):
    intervals = np.array([Moments.of(draw()).interval(ceiling) for _ in range(runs)])
    return np.mean((intervals[:, 1] <= truth) & (truth <= intervals[:, 2]))


def test_many_well_behaved_values_give_students_interval():
    values = np.random.default_rng(0).normal(10, 1, 5000)
    mean, low, high = Moments.of(values).interval()
    ends = stats.t.interval(0.95, len(values) - 1, values.mean(), stats.sem(values))
    assert mean == pytest.approx(values.mean())
    assert (mean - low, high - mean) == pytest.approx([mean - ends[0], ends[1] - mean], rel=0.05)


@pytest.mark.parametrize("count", [5, 30, 300])
def test_the_interval_covers_the_mean_of_squared_errors(count):
    rng = np.random.default_rng(count)
    assert 0.93 < coverage(lambda: rng.gamma(3, 1, count), truth=3) < 0.995


def test_the_interval_covers_a_rate_whose_errors_cluster_in_bad_channels():
    rng, slots = np.random.default_rng(1), 200

    def errors():
        return rng.binomial(slots, rng.beta(0.02, 9.98, 500))

    assert coverage(errors, truth=slots * 0.002, ceiling=slots) > 0.92


def test_no_errors_bound_the_rate_by_the_channels_not_the_symbols():
    high = stats.binomtest(0, 100).proportion_ci().high
    assert Moments.of(np.zeros(100)).interval(200) == pytest.approx((0, 0, 200 * high))


@given(st.lists(st.integers(0, 200), min_size=2, max_size=30), st.integers(0, 30))
def test_sums_do_not_depend_on_the_split_and_the_interval_holds_the_mean(values, cut):
    whole = Moments.of(np.array(values))
    assert Moments.of(np.array(values[:cut])) + Moments.of(np.array(values[cut:])) == whole
    mean, low, high = whole.interval(200)
    assert 0 <= low <= mean <= high <= 200
