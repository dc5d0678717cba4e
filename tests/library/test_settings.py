from dataclasses import dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ambc
from ambc.common.settings import check_settings, declared, read_settings, required
from ambc.reader.settings import ReaderSettings

DECLARED = declared(ambc.FrameFormat) | declared(ambc.Scenario) | declared(ReaderSettings)


def read(name, value):
    return DECLARED[name].read(name, value)


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("method", "LS", "ls"),
        ("lu_modulation", " qpsk ", "qpsk"),
        ("training", "Three_Phase", "three-phase"),
        ("method", "\uff4c\uff53", "ls"),
        ("antennas", "4", 4),
        ("antennas", 2.0, 2),
        ("data_len", "1.5k", 1500),
        ("data_len", "1e3", 1000),
        ("carrier_hz", "915M", 915e6),
        ("carrier_hz", "2.4 GHz", 2.4e9),
        ("carrier_hz", "2400Hz", 2400.0),
        ("carrier_hz", "2.4e3", 2400.0),
        ("sample_rate_hz", "2MS/s", 2e6),
        ("tolerance", "20m", 0.02),
        ("noise_var", "1.1n", 1.1e-9),
        ("power_dbm", "\N{MINUS SIGN}10 dBm", -10.0),
        ("lu_distance_m", "2m", 2.0),
        ("lu_distance_m", "500mm", 0.5),
        ("tag_distance_m", "2 m, 3 m", (2.0, 3.0)),
        ("tag_distance_m", ["2", 3], (2.0, 3.0)),
        ("tag_distance_m", "[2]", 2.0),
        ("block_len", "16 8 10", (16, 8, 10)),
        ("block_len", "Auto", None),
        ("per_chain", "YES", True),
        ("lu_on", " off", False),
    ],
)
def test_a_value_is_understood_as_people_type_it(name, typed, meant):
    assert repr(read(name, typed)) == repr(meant)


@pytest.mark.parametrize(
    ("name", "typed", "message"),
    [
        ("antennas", "2.5", "whole number"),
        ("antennas", True, "whole number"),
        ("antennas", "1e9999", "whole number"),
        ("antennas", "1k", "the limit is"),
        ("power_dbm", "nan", "finite"),
        ("power_dbm", "1,5", "finite"),
        ("power_dbm", "10m", "finite"),
        ("power_dbm", "10 mW", "finite"),
        ("tag_distance_m", "2,,3", "finite"),
        ("method", "ECN", "did you mean 'ecm'"),
        ("per_chain", "maybe", "true or false"),
        ("carrier_hz", "915", "did you mean 915M"),
        ("carrier_hz", 2400, "did you mean 2400M"),
        ("carrier_hz", "2.4", "did you mean 2.4G"),
        ("carrier_hz", "915m", "did you mean 915M"),
        ("carrier_hz", "915mhz", "did you mean 915M"),
    ],
)
def test_what_is_wrong_or_doubtful_is_refused(name, typed, message):
    with pytest.raises(ambc.InputError, match=message):
        read(name, typed)


@given(
    st.sampled_from(sorted(DECLARED)),
    st.text("0123456789.,-+eEkMm_ []Hz", max_size=8) | st.text(max_size=4) | st.floats(),
)
def test_anything_is_refused_or_read_as_a_valid_value(name, typed):
    try:
        value = read(name, typed)
    except ambc.InputError:
        return
    assert DECLARED[name].check(name, value) == value


@given(st.floats(-300, 300))
def test_a_printed_number_reads_back_exactly(value):
    assert read("power_dbm", repr(value)) == value


def test_a_whole_class_is_read_while_its_constructor_stays_strict():
    typed = {"Data-Len": "1k", "antennas": 2.0, "training": "ORTHOGONAL"}
    assert read_settings(ambc.FrameFormat, typed) == ambc.FrameFormat(2, 2, 1000, "orthogonal")
    with pytest.raises(ambc.InputError):
        ambc.FrameFormat(antennas="2")
    with pytest.raises(ambc.InputError, match="did you mean 'antennas'"):
        read_settings(ambc.FrameFormat, {"antenas": 2})
    with pytest.raises(ambc.InputError, match="twice"):
        read_settings(ambc.FrameFormat, {"tags": 2, "Tags": 3})


def test_a_missing_required_setting_is_named():
    @dataclass(frozen=True)
    class Tuner:
        frequency_hz: float = required(float, "the carrier", "Hz")

        def __post_init__(self):
            check_settings(self)

    with pytest.raises(ambc.InputError, match="frequency_hz is missing"):
        read_settings(Tuner, {})
