"""What the dashboards share: the reader's state, the spectrum, and the GUI thread's timer."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets

from gnuradio.ambc.dashboard.inbox import Inbox
from gnuradio.ambc.dashboard.plots import Spectrum, Trail
from gnuradio.ambc.dashboard.readings import StatusReadings
from gnuradio.ambc.runtime import failure
from gnuradio.ambc.runtime.messages import from_dict

ROW_PIXELS = 6
"""Beyond the font's height."""
OLD = QtGui.QColor("#909090")
"""Of a row that no longer describes the present."""
_TICK_MS = 200
_TEXT_PERIOD_S = 0.35  # any faster, and the digits cannot be read


def check_gui_thread() -> None:
    """Raise where Qt would abort the process."""
    application = QtWidgets.QApplication.instance()
    if not isinstance(application, QtWidgets.QApplication):
        raise RuntimeError(
            "the dashboard needs a QApplication: make one first, or set Companion's Generate "
            "Options to QT GUI"
        )
    if application.thread() != QtCore.QThread.currentThread():
        raise RuntimeError("the dashboard must be made in the thread that made the QApplication")


def take(messages: deque[Any]) -> Iterator[Any]:
    """What waits now; the block's thread may add more meanwhile."""
    return (messages.popleft() for _ in range(len(messages)))


def make_plain(table: QtWidgets.QTableView) -> None:
    """Close rows of one line, which cannot be edited."""
    table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
    table.setWordWrap(False)
    table.horizontalHeader().setStretchLastSection(True)
    down = table.verticalHeader()
    down.setMinimumSectionSize(1)
    down.setDefaultSectionSize(table.fontMetrics().height() + ROW_PIXELS)
    down.setSectionResizeMode(QtWidgets.QHeaderView.Fixed)


def _label() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


class Board(QtWidgets.QWidget):
    """The reader's state, above a `body` that each format fills."""

    band: tuple[float, float]
    """The spectrum's centre and width, which the next tick applies."""
    trails: list[Trail]
    """The plots that are drawn by messages."""

    def __init__(self, inbox: Inbox, readings: StatusReadings) -> None:
        super().__init__()
        self._statuses, self._state = inbox.statuses, readings
        self.spectrum, self.body = Spectrum(), QtWidgets.QHBoxLayout()
        self._summary, self._levels, self._advice = _label(), _label(), _label()
        self._advice.setStyleSheet("background: #ffe9a8; color: black; padding: 3px")
        whole = QtWidgets.QVBoxLayout(self)
        whole.setContentsMargins(0, 0, 0, 0)
        for label in (self._summary, self._levels, self._advice):
            whole.addWidget(label)
        whole.addLayout(self.body, 1)
        self._levels.hide()
        self._advice.hide()
        self.setMinimumSize(960, 500)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self._shown_band: tuple[float, float] | None = None
        self._text_due_s, self._refused, self._last_advice = 0.0, "", ""
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_TICK_MS)

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(1260, 600)

    def _draw(self, now_s: float) -> None:
        """Bring the plots up to date."""
        raise NotImplementedError

    def _write(self, now_s: float) -> None:
        """The same for the tables."""
        raise NotImplementedError

    def _tick(self) -> None:
        now_s = self._state.now_s = time.monotonic()
        try:
            if (band := self.band) != self._shown_band:
                self._shown_band = band
                self.spectrum.sink.set_frequency_range(*band)
            for message in take(self._statuses):
                self._state.add_status(now_s, from_dict(message))
            self._last_advice = self._state.advice()
            self._draw(now_s)
            if now_s >= self._text_due_s:
                self._text_due_s = now_s + _TEXT_PERIOD_S
                self._summary.setText(self._state.summary())
                self._levels.setText(levels := self._state.levels())
                self._levels.setVisible(bool(levels))
                self._write(now_s)
        except Exception as error:  # PyQt would abort the process
            self._refused = f"a message does not fit its port or the format ({error!r})"
        advice = "; also, ".join(filter(None, (self._last_advice, self._refused)))
        if fatal := failure.first():
            advice = f"the flowgraph stopped: {fatal}"
        self._advice.setText(advice[:1].upper() + advice[1:])
        self._advice.setVisible(bool(advice))
