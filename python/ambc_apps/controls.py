"""The sliders of `ambc demo --gui`, which change the emulated world while it runs."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from PyQt5 import QtWidgets

from ambc import METHODS, AmbientFormat, FrameFormat, InputError
from ambc.frame import Format
from gnuradio import qtgui

_COLUMNS = 4
_GAP_PIXELS, _NUMBER_PIXELS = 12, 76
_OFF_DB = -100
"""The left end of a level's slider, at which its impairment is off."""


class _Slider(NamedTuple):
    label: str
    low: float
    high: float
    step: float
    value: float
    act: Callable[[float], None]


def _scenario_sliders(emulator: Any, placed: bool) -> Iterator[_Slider]:
    """A room has `placed` its tags itself."""
    first = emulator.scenario
    distances = np.atleast_1d(first.tag_distance_m)
    phases = [name for name in ("tx_phase_rad", "rx_phase_rad") if getattr(first, name) is not None]

    def set_power(power_dbm: float) -> None:
        emulator.adjust(power_dbm=power_dbm)

    def set_imbalance(phase_rad: float) -> None:
        emulator.adjust(**dict.fromkeys(["max_phase_rad", *phases], phase_rad))

    def set_isolation(isolation_db: float) -> None:
        emulator.adjust(self_interference_db=-isolation_db)

    def set_distance(nearest_m: float) -> None:
        """The other tags stay as much farther away."""
        farther = distances - distances.min()
        emulator.adjust(tag_distance_m=np.clip(nearest_m + farther, 1e-3, 1e9))

    phase_rad = abs(getattr(first, phases[0])) if phases else first.max_phase_rad
    yield _Slider("Power (dBm)", -20, 30, 1, first.power_dbm, set_power)
    yield _Slider("Max I/Q phase error (rad)", 0, 1.5, 0.01, phase_rad, set_imbalance)
    if not placed:
        yield _Slider("Tag distance (m)", 1, 10, 0.1, float(distances.min()), set_distance)
    if not (first.paths and "leak" in first.paths.given):
        yield _Slider("Isolation (dB)", 0, 80, 1, -first.self_interference_db, set_isolation)


def _radio_sliders(emulator: Any) -> Iterator[_Slider]:
    def slider(label: str, name: str, low: float, high: float) -> _Slider:
        """It sets the largest of several values; the others stay as much below."""
        first = getattr(emulator.radio, name)
        values = np.array(low if first is None else first, float)

        def act(value: float) -> None:
            moved = (value + values - values.max()).tolist()
            emulator.adjust_radio(**{name: None if value <= low == _OFF_DB else moved})

        return _Slider(label, low, high, 1, float(values.max()), act)

    yield slider("Power amplifier (dBc)", "amplifier_dbc", _OFF_DB, -15)
    yield slider("TX phase noise (dBc)", "tx_phase_noise_dbc", _OFF_DB, -20)
    yield slider("Moving path (dB)", "motion_db", _OFF_DB, -30)
    yield slider("RX amplifier (dBc)", "rx_amplifier_dbc", _OFF_DB, -20)
    yield slider("RX phase noise (dBc)", "rx_phase_noise_dbc", _OFF_DB, -20)
    yield slider("Doppler shift (Hz)", "doppler_hz", 0, 100)


def _method_menu(reader: Any, method: Any) -> QtWidgets.QComboBox:
    named, menu = {str(each): each for each in (*METHODS, method)}, QtWidgets.QComboBox()
    menu.addItems(list(named))
    menu.setCurrentText(str(method))
    menu.currentTextChanged.connect(lambda name: reader.set_method(named[name]))
    return menu


class Controls(QtWidgets.QWidget):
    """Sliders for the scenario and a radio's impairments, and the method if there is a choice."""

    def __init__(self, fmt: Format, emulator: Any, reader: Any, method: Any = None) -> None:
        super().__init__()
        room = isinstance(fmt, AmbientFormat)
        sliders = list(_scenario_sliders(emulator, placed=room))
        if hasattr(emulator, "radio"):
            sliders += _radio_sliders(emulator)
        controls = [(slider.label, self._widget(slider)) for slider in sliders]
        if isinstance(fmt, FrameFormat) and not (fmt.beacon or fmt.crowd):
            controls.append(("&Method", _method_menu(reader, method)))
        grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(2)
        for place, (text, control) in enumerate(controls):
            row, column = divmod(place, _COLUMNS)
            label = QtWidgets.QLabel(text)
            label.setBuddy(control)
            grid.addWidget(label, row, 2 * column)
            grid.addWidget(control, row, 2 * column + 1)
            grid.setColumnStretch(2 * column + 1, 1)
        self._refusal = QtWidgets.QLabel()
        self._refusal.setWordWrap(True)
        grid.addWidget(self._refusal, grid.rowCount(), 0, 1, -1)
        self._refusal.hide()

    def _widget(self, slider: _Slider) -> Any:
        def act(value: float) -> None:
            try:
                slider.act(value)
                self._refusal.hide()
            except InputError as error:  # Qt would abort the process
                self._refusal.setText(f"Not applied: {error}")
                self._refusal.show()

        low, high = min(slider.low, slider.value), max(slider.high, slider.value)
        span = qtgui.Range(low, high, slider.step, slider.value, 90)
        widget = qtgui.RangeWidget(span, act, "", "counter_slider", float)
        widget.layout().setContentsMargins(0, 0, _GAP_PIXELS, 0)
        widget.findChild(QtWidgets.QDoubleSpinBox).setMinimumWidth(_NUMBER_PIXELS)
        return widget
