"""What a radio cannot do is named before anything is sent."""

import json
import sys

import pytest
from support import AMBC
from virtual_radio.expected import ONE_WORKER

from gnuradio.ambc import UsrpSettings

pytestmark = ONE_WORKER


@pytest.mark.parametrize("command", ["usrp", "lu"])
def test_no_radio_is_opened_without_a_frequency(make_radio, command):
    radio = make_radio()
    done = radio.run(*AMBC, command, "--device-args", radio.device_args, status=2)
    assert "nothing transmits until you give --frequency-hz" in done.stderr
    assert not (radio.folder / "log").exists()


def refusal(flags, message, **arguments):
    return flags, (message, arguments)


REFUSALS = dict(
    [
        refusal("usrp --rate-hz 1.01e6", "sample_rate_hz is 1,010,000, but the nearest"),
        refusal("usrp --frequency-hz 13.56e6", "frequency_hz is 13,560,000, but the USRP's TX"),
        refusal("usrp --antennas 4", "antennas is 4, but this USRP has 2", model="B210"),
        refusal("usrp --rate-hz 1e6", "put master_clock_rate=250e6 in device_args", model="x410"),
        refusal("usrp --seed 0", "synthesisers disagree", lo_step_hz=701, rx_lo_step_hz=1103),
        refusal("lu --time-source gpsdo --seed 0", "both the same source", model="n310"),
        refusal("usrp --rx-port RX1", "rx_port is 'RX1', but this USRP has TX/RX, RX2"),
        refusal("usrp --tx-gain-db 95", "tx_gain_db is 95, but this USRP has 0 to 89.75"),
        refusal("usrp --subdev A:B:C", "subdev is 'A:B:C'"),
        refusal("usrp --device-args type=soapy,driver=absent", "no USRP opens with"),
        refusal("usrp --sps 8", "clock is too fast", model="B210", master_clock_rate=32e6),
        refusal("lu --time-source internal", "takes its frame timing from the reader's PPS"),
        refusal("lu --delay-samples 5000", "delay_samples is 5000"),
        refusal("lu --time-source external", "no PPS arrives", no_pps=1),
        refusal("lu --clock-source external", "does not lock to it", no_reference=1),
        refusal(
            "lu --beacon --training random --clock-source external", "not lock", no_reference=1
        ),
        refusal("usrp --check --tx-gain-db 95", "tx_gain_db is 95"),
        refusal("lu --time-source gpsdo", "the GPSDO has no fix", no_gps=1),
    ]
)
# One process runs every command, and does not wait for seconds for what never comes.
IN_TURN = """
import contextlib, io, json, sys
from ambc_apps.main import main
from gnuradio.ambc.usrp import clock, refusals
clock._PPS_TIMEOUT_S = refusals._LOCK_TIMEOUT_S = 0.1
def run(words):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        return main(words), said.getvalue()
print(json.dumps([run(words) for words in json.load(sys.stdin)]))
"""


@pytest.fixture(scope="module")
def refused(make_radio):
    """For each of `REFUSALS`: the radio, the command's exit status, and what it said."""
    radios = {flags: make_radio(**arguments) for flags, (_, arguments) in REFUSALS.items()}
    commands = [
        radio.command(*flags.split(), *["--frames", "1"] * ("--check" not in flags))[len(AMBC) :]
        for flags, radio in radios.items()
    ]
    done = make_radio().run(sys.executable, "-c", IN_TURN, input=json.dumps(commands))
    assert "Traceback" not in done.stderr
    ends = json.loads(done.stdout.splitlines()[-1])
    return {flags: (radios[flags], *end) for flags, end in zip(radios, ends, strict=True)}


@pytest.mark.parametrize("flags", REFUSALS)
def test_what_the_radio_cannot_do_is_named_and_nothing_is_sent(refused, flags):
    radio, status, said = refused[flags]
    assert status in (1, 2)
    (error,) = said.splitlines()
    assert error.startswith("ambc: error:")
    assert REFUSALS[flags][0] in error
    assert not any(path.stat().st_size for path in radio.folder.glob("sent"))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("frequency_hz", 0),
        ("frequency_hz", None),
        ("frequency_hz", -1e9),
        ("sample_rate_hz", 1e6 / 3),
        ("sps", 2),
        ("amplitude", 1.0),
        ("tx_gain_db", float("nan")),
        ("clock_source", "gps"),
        ("time_source", "external"),
        ("device_args", "a\nb"),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} is"):
        UsrpSettings(**{"frequency_hz": 915e6, name: value})
