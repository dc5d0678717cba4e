"""`ambc demo --field`, and changing a radio's impairments while a flowgraph runs."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import run_command
from support.flowgraphs import run
from support.links import decibels
from support.windows import qt_environment

import ambc
from ambc_apps import demo
from ambc_apps.loopback import Loopback
from ambc_apps.main import main
from gnuradio import ambc as blocks
from gnuradio import blocks as stock


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("", {}),
        (
            "--antennas 4 --tag-distance-m 2.3 --sps 4 --amplifier-model saleh --no-chain-phases",
            {"antennas": 4, "tag_distance_m": 2.3, "sps": 4}
            | {"amplifier_model": "saleh", "chain_phases": False},
        ),
        ("--motion-db none --adc-bits none", {"motion_db": None, "adc_bits": None}),
    ],
)
def test_it_runs_the_field_scenario_and_flags_override_it(flags, changes, monkeypatch, capsys):
    made = []

    def loopback(*args, **settings):
        made.append(Loopback(*args, **settings))
        return made[-1]

    monkeypatch.setattr(demo, "Loopback", loopback)
    assert main(["demo", "--field", "--frames", "12", *flags.split()]) == 0
    (top,) = made
    assert (top.fmt, top.emulator.scenario, top.emulator.radio) == ambc.field_scenario(**changes)
    assert "random" in capsys.readouterr().out


def test_it_needs_samples(capsys):
    assert main(["demo", "--field", "--sps", "1"]) == 2
    assert "--sps is 1, but must be at least 4" in capsys.readouterr().err


def test_the_block_takes_new_settings_at_its_own_sample_rate():
    fmt, scenario, radio = ambc.field_scenario(
        False, antennas=1, self_interference_db=-300, noise_dbm=-300, reflection=0, lu_on=False
    )
    top = Loopback(fmt, scenario, frames=4, radio=replace(radio, dc=0), slot_rate_hz=5e4)
    top.emulator.adjust_radio(motion_db=-300, doppler_hz=1e3, doppler_sway=0)
    top.emulator.adjust_radio(motion_db=-270)
    with pytest.raises(ambc.InputError, match="saturated rapp"):
        top.emulator.adjust_radio(amplifier_model="rapp", amplifier_dbc=-10)
    sinks = [stock.vector_sink_c(), stock.vector_sink_c()]
    for signal, sink in zip(top.signals, sinks, strict=True):
        top.connect(signal, sink)
    run(top)
    blocks.check()
    rx, tx = (np.array(sink.data()) for sink in sinks)
    lines = abs(np.fft.fft(rx[100:4100] * tx[:4000].conj())) ** 2
    assert lines.argmax() * 4e5 / 4000 == 1e3
    assert decibels(lines.max() / lines.sum()) > -1


def test_each_slider_sets_its_impairment(tmp_path):
    code = """
import dataclasses, json
from PyQt5 import QtWidgets
import ambc
from ambc_apps.controls import Controls
from ambc_apps.loopback import Loopback
app = QtWidgets.QApplication([])
fmt, scenario, radio = ambc.field_scenario(amplifier_model="rapp", motion_db=(-62, -70))
top = Loopback(fmt, scenario, radio=radio)
controls = Controls(top, top.add_reader("structured"))
boxes = controls.findChildren(QtWidgets.QDoubleSpinBox)
for box, value in zip(boxes[3:] + boxes[3:4], (-35, -41, -50, -100, -42, 20, -15)):
    box.setValue(value)
    box.editingFinished.emit()
said = [label.text() for label in controls.findChildren(QtWidgets.QLabel) if not label.isHidden()]
print(json.dumps([dataclasses.asdict(top.emulator.radio), said]))
"""
    env = qt_environment(tmp_path) | {"QT_QPA_PLATFORM": "offscreen"}
    radio, said = json.loads(run_command(sys.executable, "-c", code, env=env).stdout)
    expected = {"amplifier_dbc": -35, "tx_phase_noise_dbc": -41, "motion_db": [-50, -58]}
    expected |= {"rx_amplifier_dbc": None, "rx_phase_noise_dbc": -42, "doppler_hz": 20}
    assert {name: radio[name] for name in expected} == expected
    assert "Max I/Q phase error (rad)" in said
    assert said[-1].startswith("Not applied: amplifier_dbc is -15")
