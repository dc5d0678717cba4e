import csv
import json
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import run_command

import ambc
from ambc import studies
from ambc.studies import plots
from ambc.studies.journal import Journal

SMALL = {"antennas": 2, "tags": 1, "data_len": 40}
ADAPTIVE = SMALL | {
    "power_dbm": [0, 10, 20],
    "method": ["ls", "ecm", "known"],
    "channels": 150,
    "errors": 300,
    "errors_of": "tags",
    "max_channels": 1000,
}


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("ambc.studies.sweeps._plots", lambda *args: {})


@pytest.fixture
def received(monkeypatch):
    """The rx and tx of each call to ambc.receive."""
    calls, receive = [], ambc.receive

    def spy(fmt, rx, tx, **options):
        calls.append((rx, tx))
        return receive(fmt, rx, tx, **options)

    monkeypatch.setattr("ambc.studies.trials.receive", spy)
    return calls


def exact(results):
    return repr(results.rows)


def test_ls_meets_the_closed_form_of_its_mse():
    """With orthogonal training G is Np I, so the MSE is noise M P / (Np power)."""
    results = studies.sweep(
        training="orthogonal", power_dbm=[0, 20], method=["ls", "pilot-crb"], channels=200
    )
    theory = -80 + 10 * np.log10(4 * 50 / 112) - np.array([0, 20])
    assert results.where(method="pilot-crb")["mse_db"] == pytest.approx(theory)
    assert results.where(method="ls")["mse_db"] == pytest.approx(theory, abs=0.1)


def test_the_known_channel_has_the_error_rate_of_qpsk_in_nakagami_fading():
    results = studies.sweep(
        **SMALL, reflection=0, max_phase_rad=0, power_dbm=-7, method="known", channels=3000
    )
    snr = 10 ** ((80 - 7) / 10) * ambc.Scenario().path_gain(30)
    gains = stats.gamma(2 * 3, scale=1 / 3)
    theory = gains.expect(lambda gain: 1 - stats.norm.cdf(np.sqrt(snr * gain)) ** 2)
    (row,) = results.rows
    assert row["lu_ser_low"] < theory < row["lu_ser_high"] < 1.15 * theory
    assert row["tag_symbols"] == 0
    assert np.isnan([row["tag_ser"], row["mse_db"]]).all()


def test_intervals_match_the_spread_between_seeds_not_that_of_independent_symbols():
    results = studies.sweep(
        antennas=1, tags=1, nakagami_m=1, method="known", seed=range(40), channels=100
    )
    rates = results["tag_ser"]
    stated = np.mean(results["tag_ser_high"] - results["tag_ser_low"]) / 2 / 1.96
    assert stated == pytest.approx(rates.std(ddof=1), rel=0.3)
    assert stated > 4 * np.sqrt(rates.mean() / results["tag_symbols"][0])


def test_numbers_depend_on_the_seed_and_not_on_the_workers_or_the_other_points():
    alone = studies.sweep(**ADAPTIVE, workers=1)
    assert exact(studies.sweep(**ADAPTIVE, workers=5)) == exact(alone)
    one = studies.sweep(**ADAPTIVE | {"power_dbm": 10, "method": "ecm"})
    assert one.rows == alone.where(power_dbm=10, method="ecm").rows
    assert all(studies.sweep(**ADAPTIVE, seed=1)["tag_ser"] != alone["tag_ser"])


def test_points_run_until_they_have_enough_errors_and_channels():
    results = studies.sweep(**ADAPTIVE)
    channels, errors = results["channels"], results["tag_errors"]
    assert all((channels >= 150) & (channels <= 1000))
    assert all((errors >= 300) | (channels == 1000))
    assert channels.min() < channels.max()
    assert not [thread for thread in threading.enumerate() if "ambc-study" in thread.name]


def test_all_methods_get_the_same_signals(received):
    studies.sweep(**SMALL, method=["ls", "amdd", "ecm", "structured"], channels=20)
    assert len(received) == 4
    assert all(np.array_equal(rx, received[0]) for rx in received)


def test_trainings_lengths_and_powers_share_their_channels(monkeypatch):
    seen, detect = {}, ambc.detect

    def spy(fmt, theta, rx, tx, **options):
        seen.setdefault(fmt, []).append(theta)
        return detect(fmt, theta, rx, tx, **options)

    monkeypatch.setattr("ambc.studies.trials.detect", spy)
    grid = {"training": ["three-phase", "orthogonal"], "data_len": [40, 3000], "power_dbm": [0, 20]}
    studies.sweep(**SMALL | grid, method="known", channels=110, workers=1)
    thetas = [np.concatenate(parts).reshape(2, 110, -1) for parts in seen.values()]
    assert len(thetas) == 4
    assert len(np.unique(thetas[0][0, :, 0])) == 110
    for low, high in thetas:
        np.testing.assert_allclose([low, high / 10], [thetas[0][0]] * 2, rtol=1e-9)


def test_memory_grows_neither_with_the_channels_nor_with_their_frames():
    def peak(**settings):
        tracemalloc.start()
        studies.sweep(**SMALL | settings, method="ls", workers=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(channels=6000) < 1.2 * peak(channels=300)
    assert peak(data_len=100_000, channels=12) < 1.2 * peak(data_len=100_000, channels=2)


@pytest.mark.usefixtures("no_plots")
def test_an_interrupted_sweep_keeps_its_points_and_continues_to_the_same_numbers(tmp_path):
    def interrupt(progress):
        if progress.finished >= 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        studies.sweep(**ADAPTIVE, out=tmp_path, progress=interrupt)
    assert not (tmp_path / "sweep.csv").exists()
    kept = len((tmp_path / "sweep.unfinished.csv").read_text().splitlines()) - 1
    assert 3 <= kept < 9
    with open(tmp_path / "sweep.points.jsonl", "a") as journal:
        journal.write('{"point": {"antennas": 2, "ta')
    reports = []
    resumed = studies.sweep(**ADAPTIVE, out=tmp_path, progress=reports.append)
    assert exact(resumed) == exact(studies.sweep(**ADAPTIVE))
    assert (reports[0].reused, reports[0].fraction) == (kept, 0)
    assert (reports[-1].finished, reports[-1].points, reports[-1].fraction) == (9, 9, 1)
    studies.sweep(**ADAPTIVE, out=tmp_path, progress=reports.append)
    assert reports[-1].reused == 9


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"channels": 30}, {"noise_dbm": -70}, {"iterations": 1}, {"tags": 2}]
)
def test_other_settings_neither_reuse_nor_destroy_stored_points(tmp_path, change, received):
    first, reports = SMALL | {"method": "ecm", "channels": 20}, []
    original = studies.sweep(**first, out=tmp_path)
    changed = studies.sweep(**first | change, out=tmp_path, progress=reports.append)
    assert (reports[0].reused, reports[0].others) == (0, 1)
    assert changed["mse_db"] != original["mse_db"]
    received.clear()
    assert exact(studies.sweep(**first, out=tmp_path)) == exact(original)
    assert not received


@pytest.mark.usefixtures("no_plots")
def test_points_of_another_build_are_not_reused(tmp_path, monkeypatch, received):
    studies.sweep(**SMALL, method="ls", channels=20, out=tmp_path)
    monkeypatch.setattr("ambc.studies.journal.BUILD", "edited")
    studies.sweep(**SMALL, method="ls", channels=20, out=tmp_path)
    assert len(received) == 2


@pytest.mark.parametrize(
    ("header", "message"),
    [(json.dumps({"format": "ambc-points", "version": 2}), "upgrade"), ("notes", "not a file of")],
)
def test_a_newer_or_foreign_journal_is_refused_and_left_alone(tmp_path, header, message):
    (tmp_path / "sweep.points.jsonl").write_text(header)
    with pytest.raises(ValueError, match=message):
        studies.sweep(out=tmp_path)
    assert (tmp_path / "sweep.points.jsonl").read_text() == header


def test_two_runs_cannot_share_an_output(tmp_path):
    journal = Journal(tmp_path / "sweep.points.jsonl")
    with pytest.raises(RuntimeError, match="another run"):
        studies.sweep(out=tmp_path)
    journal.close()


def test_the_csv_holds_the_rows_and_every_setting(tmp_path):
    results = studies.sweep(
        tag_distance_m=[(1, 2), 3], lu_on=False, method=["ls", "pilot-crb"], channels=10
    )
    results.write_csv(tmp_path / "t.csv")
    with open(tmp_path / "t.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["tag_distance_m"] for row in rows] == ["1,2", "1,2", "3", "3"]
    assert [float(row["mse_db"]) for row in rows] == pytest.approx(results["mse_db"])
    same = {(row["lu_ser"], row["lu_on"], row["noise_dbm"], row["format_version"]) for row in rows}
    assert same == {("", "false", "-80", "1")}


def test_delivery_is_what_the_reader_gives_and_is_stored_beside_the_first_version(
    tmp_path, received, no_plots
):
    settings = {"training": "orthogonal", "method": "ecm", "power_dbm": -4, "channels": 40}
    studies.sweep(**settings, out=tmp_path)
    first = (tmp_path / "sweep.points.jsonl").read_text()
    results = studies.sweep(**settings, packets=[False, True], out=tmp_path)
    plain, row = results.rows
    fmt, (rx, tx) = ambc.FrameFormat(training="orthogonal"), received[1]
    batches = ambc.Reader(fmt, packets=True).push(rx.reshape(-1, 4), tx.reshape(-1, 4))
    arrived = sum(len(batch.packets) for batch in batches)
    assert (row["packets_delivered"], row["packets_sent"]) == (arrived, 80)
    assert 0 < row["delivery_rate_low"] < arrived / 80 < row["delivery_rate_high"] < 1
    assert row["delivery_rate"] == pytest.approx(arrived / 80)
    assert np.isnan(plain["delivery_rate"])

    added = (tmp_path / "sweep.points.jsonl").read_text().removeprefix(first)
    assert "lost" not in first
    assert json.loads(added)["version"] == 2
    with open(tmp_path / "sweep.csv") as file:
        cells = [(each["packets"], each["format_version"]) for each in csv.DictReader(file)]
    assert cells == [("false", "2"), ("true", "2")]
    assert exact(studies.sweep(**settings, packets=[False, True], out=tmp_path)) == exact(results)
    assert len(received) == 2


def test_a_crowd_is_swept_with_the_method_that_serves_it():
    settings = {"training": "random", "tags": [1, 10], "packets": True, "channels": 4}
    results = studies.sweep(**settings)
    assert list(results.where(tags=10)["method"]) == ["structured"]
    assert len(results.where(tags=1)) == len(ambc.METHODS)
    assert list(results["delivery_rate"]) == [1] * 5
    figure = plots.draw_sweep(results.rows, results.varied, None)
    assert figure.axes[-1].get_ylabel() == plots.LABELS["delivery_rate"]
    for method in ("ecm", "known"):
        with pytest.raises(ambc.InputError, match="use the method structured"):
            studies.sweep(**settings, method=method)


def test_the_plot_has_a_curve_for_each_combination_against_the_longest_axis():
    results = studies.sweep(
        **SMALL | {"tags": [1, 2]}, power_dbm=[5, -5, 0], method=["ls", "ecm"], channels=10
    )
    figure = plots.draw_sweep(results.rows, results.varied, None)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["tags=1, ls", "tags=1, ecm", "tags=2, ls", "tags=2, ecm"]
    xs, ys = figure.axes[0].lines[3].get_data()
    assert list(xs) == [-5, 0, 5]
    assert list(ys) == list(results.where(tags=2, method="ecm")["mse_db"][[1, 2, 0]])


def test_a_method_without_a_style_of_its_own_is_drawn_apart_from_the_others():
    results = studies.sweep(**SMALL, power_dbm=[0, 5], method=["ls", "ecm"], channels=2)
    rows = [row | {"method": row["method"].replace("ecm", "new")} for row in results.rows]
    figure = plots.draw_sweep(rows, results.varied, "power_dbm")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["ls", "new"]
    assert len({line.get_color() for line in figure.axes[0].lines}) == 2


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from ambc import studies\nprint(len(studies.sweep(channels=4, workers=2)))\n"
    )
    assert run_command(sys.executable, script).stdout == "4\n"
