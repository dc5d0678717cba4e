import csv

import pytest
from support import run_ambc

from ambc import studies
from ambc_apps import study
from ambc_apps.main import main

pytestmark = pytest.mark.xdist_group("figures")
AXES = {
    "mse_vs_power_m4": "power_dbm",
    "mse_vs_power_m8": "power_dbm",
    "mse_vs_data_len": "data_len",
    "mse_vs_iterations": "iterations",
    "mse_vs_tags": "tags",
    "lu_ser_vs_power": "power_dbm",
    "tag_ser_vs_power": "power_dbm",
}


def rows(folder, name, **match):
    with open(folder / f"{name}.csv") as file:
        return [row for row in csv.DictReader(file) if match.items() <= row.items()]


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    return folder, run_ambc("figures", "--quick", "--out", folder, status=0).stdout


@pytest.mark.slow
@pytest.mark.parametrize(("name", "x"), AXES.items())
def test_each_figure_has_its_files_with_the_papers_curves_and_ours(quick, name, x):
    folder, _ = quick
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert b"/Type3" not in (folder / f"{name}.pdf").read_bytes()
    assert len({row[x] for row in rows(folder, name, method="ecm", origin="paper")}) >= 3
    assert rows(folder, name, method="known" if "ser" in name else "semi-blind-crb")
    assert rows(folder, name, method="structured", training="orthogonal")
    for row in rows(folder, name):
        ours = row["training"] == "orthogonal" or row["method"].startswith("structured")
        assert row["origin"] == ("ours" if ours else "paper")


@pytest.mark.slow
def test_the_main_figure_matches_an_independent_double_precision_simulation(quick):
    expected = {
        "LS (pilots only)": -79.5,
        "AMDD": -85.5,
        "ECM": -89.6,
        "Semi-blind CRB": -90.6,
        "LS, orthogonal training": -87.5,
        "Structured": -97.2,
        "Structured, orthogonal training": -98.1,
    }
    points = rows(quick[0], "mse_vs_power_m4", power_dbm="10")
    measured = {row["curve"]: float(row["mse_db"]) for row in points if row["curve"] in expected}
    assert measured == pytest.approx(expected, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("metric", "floor"), [("lu_ser", 1e-4), ("tag_ser", 1e-3)])
def test_each_error_rate_curve_goes_down_to_its_floor(quick, metric, floor):
    curves = {}
    for row in rows(quick[0], f"{metric}_vs_power"):
        curves.setdefault(row["curve"], []).append(float(row[metric]))
    assert len(curves) == 7
    assert all(rates[-1] < floor <= rates[-2] for rates in curves.values())


@pytest.mark.slow
def test_every_number_of_the_paper_is_printed_beside_ours(quick):
    folder, printed = quick
    claims = rows(folder, "claims")
    assert {claim["figure"] for claim in claims} == set(AXES)
    numbers = [float(c["paper"].removesuffix(" dB")) for c in claims if c["paper"].endswith("dB")]
    assert numbers == [0, 6.6, 10.6, 0.5, 0.5, 3, 0, 2.8, 3, 4.4, 1.4, 5, 6, 1.4]
    for claim in claims:
        value = f"{float(claim['measured']):.{2 * (claim['unit'] == 'dB')}f}".lstrip("-")
        parts = claim["quantity"], claim["paper"], value, claim["verdict"]
        assert any(all(part in line for part in parts) for line in printed.splitlines())


@pytest.mark.parametrize(
    ("flags", "message"), [("--seed -1", "seed is -1"), ("--out taken", "taken is a file")]
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    assert main(["figures", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.slow
def test_the_guard_knows_every_file_that_a_run_wrote(quick):
    *files, journal = studies.figure_files(quick[0])
    assert {*files, journal} == set(quick[0].iterdir())
    study.guard(files, force=False)
