"""`ambc usrp --check` on radios that work, and on some that do not."""

import re

import numpy as np
import pytest
from matplotlib.image import imread
from virtual_radio import side_by_side
from virtual_radio.expected import ONE_WORKER, figure, printed_packets, sent_packets, slow

import ambc
from ambc_apps.main import main

pytestmark = ONE_WORKER

ALONE = {"lu": False, "tags": False}
FEW_SAMPLES = "--rate-hz", 500e3, "--sps", 4
COLUMNS = "tx", "rx", "antenna", "leak", "clipping", "noise", "distortion", "phase", "motion"


def table(text):
    """The printed rows, with NaN for a dash."""
    rows = [line.split() for line in text.splitlines() if "%" in line]
    cells = [[np.nan if x == "-" else float(x.rstrip("%")) for x in row] for row in rows]
    return [dict(zip(COLUMNS, row, strict=False)) for row in cells]


def chosen(text):
    return re.search(r"^use (.*)$", text, re.MULTILINE)[1].split()


def test_the_levels_are_the_radios_and_the_spectra_are_drawn(make_radio):
    radio = make_radio(model="B210", phase_noise_dbc=-43, overflow_at=300_000, **ALONE)
    done = radio.ambc("usrp", "--check", "--plot", "spectra.png")
    # A slot's mean keeps this much of a phase noise that forgets 27% in each sample.
    lags = np.arange(8)
    kept_db = 10 * np.log10((0.73 ** np.abs(lags - lags[:, None])).mean())
    rows = [row for row in table(done.stdout) if row["rx"] == figure(done.stdout, "rx-gain-db")]
    assert [row["antenna"] for row in rows] == [0, 1]
    for row in rows:
        gain = 10 ** ((row["rx"] - 20) / 20)
        assert row["leak"] == pytest.approx(10 * np.log10(2 * (gain * 0.5 * 0.2) ** 2), abs=0.7)
        noise = 2 * ((gain * 3e-4) ** 2 + 2048**-2 / 12) / 8
        assert row["noise"] == pytest.approx(10 * np.log10(noise), abs=0.5)
        assert row["phase"] == pytest.approx(row["leak"] - 43 + kept_db, abs=1)
        assert row["clipping"] == 0
        assert not row["motion"] > row["noise"]
    assert set(radio.log["tx0_gain"]) == {"0"}
    assert imread(radio.folder / "spectra.png").std() > 0.01


@slow
def test_the_gains_stay_under_the_users_and_those_chosen_read_the_tags(make_radio):
    chains = {"model": "x410", "master_clock_rate": 250e6, "loss_db": 36, "pa_saturation": 1}
    chains |= {"lna_saturation": 3}
    radio = make_radio(**chains, **ALONE)
    done = radio.ambc("usrp", "--check", *FEW_SAMPLES, "--tx-gain-db", 46, "--rx-gain-db", 60)
    assert max(map(float, radio.log["tx0_gain"])) == 46
    assert max(map(float, radio.log["tx1_gain"][:2])) == 0
    rows = table(done.stdout)
    at = {row["tx"]: row for row in reversed(rows)}
    gain = {tx: row["leak"] - row["rx"] - tx for tx, row in at.items()}
    drive = 0.5 * 10 ** ((46 - 36) / 20)
    assert gain[16] - gain[46] == pytest.approx(10 * np.log10(1 + drive**2), abs=0.5)
    assert at[46]["distortion"] > at[40]["distortion"] + 3 > at[40]["noise"]
    assert not any(row["clipping"] for row in rows)
    assert chosen(done.stdout)[-2:] == ["--training", "random"]
    radio = make_radio(ambc.FrameFormat(2, training="random"), **chains)
    done = radio.ambc("usrp", *chosen(done.stdout), "--frames", 60)
    assert printed_packets(done.stdout) == sent_packets(range(60))
    assert figure(done.stderr, "distortion") > figure(done.stderr, "dBFS, noise") - 10


@slow
def test_the_search_stops_short_of_every_models_input_limit(make_radio):
    limits_dbm = {"x410": 0, "B210": -15, "virtual": -15}

    def check(model):
        clock = {"master_clock_rate": 250e6} if model == "x410" else {}
        radio = make_radio(model=model, loss_db=18, **clock, **ALONE)
        done = radio.ambc("usrp", "--check", *FEW_SAMPLES, "--tx-gain-db", 86)
        highest_db = max(map(float, radio.log["tx0_gain"]))
        # Two transmitters of amplitude 0.5 leak 0.2 each, in phase, at an RX gain of 20 dB. UHD's
        # calibration of an X410 has its converter fill at 13.6 dBm less that gain.
        peak_dbm = 20 * np.log10(2 * 0.5 * 0.2) + highest_db - 18 + 13.6 - 20
        assert limits_dbm[model] - 25 < peak_dbm < limits_dbm[model] - 6
        assert figure(done.stdout, "use --tx-gain-db") <= highest_db
        assert "higher --tx-gain-db" not in done.stdout

    side_by_side(check, limits_dbm)


@slow
def test_a_radio_that_cannot_read_gets_no_gains_but_the_reason(make_radio):
    cables = "RX 1 hears next to nothing, and next to nothing is heard of TX 0: check the cable"
    faults = {
        cables: {"no_rx_cable": 1, "no_tx_cable": 0},
        "no receiver hears the transmitter": {"loss_db": 120},
        "dB over its limit even at a TX gain of 0 dB": {"loss_db": -15},
        "the receiver clips even at": {"loss_db": -50},
    }

    def check(message):
        done = make_radio(**faults[message], **ALONE).ambc(
            "usrp", "--check", *FEW_SAMPLES, status=1
        )
        assert message in done.stderr
        assert len(table(done.stdout)) >= 2
        assert "use --tx-gain-db" not in done.stdout

    side_by_side(check, faults)


@slow
def test_a_measurement_that_an_underflow_spoilt_is_made_again(make_radio):
    radio = make_radio(model="X310", underflow_at=300_000, underflow_len=3001, **ALONE)
    done = radio.ambc("usrp", "--check")
    assert len(radio.log["tx_start"]) == 2
    assert figure(done.stdout, "dBFS,") > 50


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--plot a.png", "give --check too"),
        ("--check --plot a.txt", "suffix"),
        ("--check --plot none/a.png", "folder does not exist"),
        ("--check --plot notes.png", "--force"),
        ("--check --record run", "leave out --record"),
        ("--check --seconds 3", "leave out --seconds"),
    ],
)
def test_bad_flags_are_refused_before_a_radio_opens(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gnuradio.ambc.usrp_transceiver", lambda *_: pytest.fail("it was opened"))
    (tmp_path / "notes.png").write_text("mine")
    assert main(["usrp", "--frequency-hz", "915M", *flags.split()]) in (1, 2)
    assert message in capsys.readouterr().err
