"""Large formats work, and larger ones are refused at once, under a cap on memory and time."""

import pytest
from support.sigmf_files import run_capped

DECODE = """
fmt = ambc.FrameFormat({settings})
link = ambc.simulate(fmt, ambc.Scenario(power_dbm=30), np.random.default_rng(0), 1)
for method in {methods}:
    result = ambc.receive(fmt, link.rx, link.tx, method, soft=True)
    assert np.mean(abs(result.tag_symbols - link.data.tags) > 1e-3) < 0.02
    assert link.channel.squared_error(result.theta) < ambc.pilot_crb(fmt, 1e-11) * 1.2
print(fmt.antennas, fmt.hypotheses, fmt.frame_len)
"""


@pytest.mark.parametrize(
    ("settings", "expected", "spare_mb"),
    [
        ("antennas=32, training='orthogonal'", "32 64 744", 200),
        ("antennas=8, tags=8, data_len=40, training='orthogonal'", "8 262144 680", 200),
        ("data_len=1_000_000", "4 64 1000112", 900),
    ],
)
def test_formats_at_the_limits_decode(settings, expected, spare_mb, tmp_path):
    code = DECODE.format(settings=settings, methods=("ecm", "structured"))
    assert run_capped(code, tmp_path, spare_mb).strip() == expected


def test_memory_does_not_grow_with_slots_times_hypotheses(tmp_path):
    # 20,000 slots times 4,096 hypotheses would be 328 MB of floats.
    code = DECODE.format(settings="tags=5, data_len=20_000", methods=("ecm",))
    assert run_capped(code, tmp_path, 150).split()[1] == "4096"


def test_formats_past_the_limits_say_what_to_lower(tmp_path):
    code = """
    for settings in (
        {"antennas": 10**6}, {"tags": 9}, {"tags": 10**9}, {"data_len": 10**12},
        {"data_len": 2**21}, {"block_len": 10**9},
    ):
        try:
            ambc.FrameFormat(**settings).pilots
        except ValueError as error:
            assert "lower " + next(iter(settings)) in str(error), error
            print("refused")
    for make in (
        lambda: ambc.FrontEnd(ambc.FrameFormat(), 10**6),
        lambda: ambc.FrontEnd(ambc.FrameFormat(data_len=10**6), 64),
    ):
        try:
            make()
        except ValueError as error:
            assert "lower" in str(error) and "sps" in str(error), error
            print("refused")
    """
    assert run_capped(code, tmp_path).split() == ["refused"] * 8
