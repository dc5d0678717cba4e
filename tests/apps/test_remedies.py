"""Each of `ambc doctor`'s remedies reaches the Python in use, whoever manages that."""

import sys

import pytest

from ambc_apps import doctor, remedies
from ambc_apps.probe import Answer


@pytest.fixture
def python(monkeypatch):
    """Pretends that we run under the Python of these prefixes, on Debian."""

    def pretend(prefix, base=None):
        monkeypatch.setattr(sys, "prefix", str(prefix))
        monkeypatch.setattr(sys, "base_prefix", str(base or prefix))
        monkeypatch.setattr(sys, "executable", f"{prefix}/bin/python3")

    monkeypatch.setattr(remedies, "is_debian", lambda: True)
    for name in ("CONDA_EXE", "MAMBA_EXE"):
        monkeypatch.delenv(name, raising=False)
    return pretend


def fixes(monkeypatch, gnuradio_prefix, version="3.10.9"):
    """What doctor advises where nothing loads, but for the core of a GNU Radio under a prefix."""

    def probe(code, python=None):
        known = {doctor._GNURADIO: f"{version} 1.24", doctor._PREFIX: str(gnuradio_prefix)}
        if gnuradio_prefix and code in known:
            return Answer(True, known[code])
        return Answer(False, "libhwy.so.1: cannot open shared object file")

    monkeypatch.setattr(doctor, "probe", probe)
    return {each.subject: each.fix for each in doctor.findings() if each.fix}


@pytest.mark.parametrize("version", [None, "3.9.8", "3.10.9"])
def test_under_conda_each_goes_to_that_environment(python, monkeypatch, tmp_path, version):
    (tmp_path / "conda-meta").mkdir()
    python(tmp_path)
    found = fixes(monkeypatch, version and tmp_path, version)
    assert {"numpy", "instruction set"} < found.keys()
    assert ("Companion" if version == "3.10.9" else "GNU Radio") in found
    for subject in found.keys() - {"blocks", "sigmf"}:
        assert found[subject].startswith(f"conda install -p {tmp_path} "), subject
    assert "apt-get" not in "".join(found.values())


def test_a_gnu_radio_that_was_built_is_not_replaced_from_apt(python, monkeypatch):
    python("/usr")
    found = fixes(monkeypatch, "/opt/radio")
    for subject in ("components", "block path"):
        assert "-DCMAKE_INSTALL_PREFIX=/opt/radio" in found[subject]
    assert found["numpy"].endswith("--reinstall python3-numpy")


def test_a_python_that_was_built_gets_no_python_package_from_apt(python, monkeypatch, tmp_path):
    python(tmp_path / "venv", tmp_path)
    found = fixes(monkeypatch, None) | fixes(monkeypatch, tmp_path)
    assert f"{tmp_path}/venv/bin/python3 -m pip install 'PyGObject" in found["Companion"]
    assert f"-DPYTHON_EXECUTABLE={tmp_path}/venv/bin/python3" in found["GNU Radio"]
    assert "python3-" not in "".join(found.values())


@pytest.mark.parametrize("sees", ["true", "false"])
def test_a_virtual_environment_is_told_to_see_what_apt_installs(python, tmp_path, sees):
    (tmp_path / "pyvenv.cfg").write_text(f"include-system-site-packages = {sees}\n")
    python(tmp_path, "/usr")
    for fix in (remedies.gtk(), remedies.gnuradio()):
        assert "apt-get install" in fix
        assert ("include-system-site-packages = true" in fix) == (sees == "false")


def test_another_distribution_is_not_sent_to_apt(python, monkeypatch):
    python("/usr")
    monkeypatch.setattr(remedies, "is_debian", lambda: False)
    assert "apt-get" not in "".join(fixes(monkeypatch, "/usr").values())
