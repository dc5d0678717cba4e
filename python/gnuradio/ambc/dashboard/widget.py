"""The dashboard's layout, and the timer that brings it up to date in the GUI thread."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

from ambc import FrameFormat
from ambc.common.text import payload_text
from gnuradio.ambc.dashboard.inbox import Inbox
from gnuradio.ambc.dashboard.plots import Constellation, Mse, Spectrum, Titled
from gnuradio.ambc.dashboard.readings import WINDOW_S, Readings
from gnuradio.ambc.runtime import failure
from gnuradio.ambc.runtime.messages import from_dict, from_pdu

_TICK_MS = 200
_TEXT_PERIOD_S = 0.35  # any faster, and the digits cannot be read
_SHOWN_BYTES = 256
_ROW_PIXELS = 6  # beyond the font's height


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


def _take(messages: deque[Any]) -> Iterator[Any]:
    """What waits now; the block's thread may add more meanwhile."""
    return (messages.popleft() for _ in range(len(messages)))


def _label() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


class _Table(QtWidgets.QTableWidget):
    """Plain text that cannot be edited. With `rows`, it is as tall as they are, up to a limit."""

    def __init__(self, rows: Sequence[str] = ()) -> None:
        super().__init__(len(rows), 0)
        self._named = bool(rows)
        self.setVerticalHeaderLabels(rows)
        self.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        self.setWordWrap(False)
        down, across = self.verticalHeader(), self.horizontalHeader()
        down.setVisible(self._named)
        down.setMinimumSectionSize(1)
        down.setDefaultSectionSize(self.fontMetrics().height() + _ROW_PIXELS)
        down.setSectionResizeMode(QtWidgets.QHeaderView.Fixed)
        across.setSectionResizeMode(
            QtWidgets.QHeaderView.Stretch if rows else QtWidgets.QHeaderView.ResizeToContents
        )
        across.setStretchLastSection(True)

    def fill(self, columns: dict[str, list[str]]) -> None:
        self.setColumnCount(len(columns))
        self.setHorizontalHeaderLabels(columns)
        for column, (name, texts) in enumerate(columns.items()):
            self.setRowCount(len(texts))
            for row, text in enumerate(texts):
                if (item := self.item(row, column)) is None:
                    self.setItem(row, column, item := QtWidgets.QTableWidgetItem())
                    if name != "Payload":
                        item.setTextAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
                item.setText(text)
        if self._named:
            across, bar = self.horizontalHeader(), self.horizontalScrollBar()
            widths = [self.fontMetrics().horizontalAdvance(name) for name in columns]
            across.setMinimumSectionSize(max(widths) + 2 * _ROW_PIXELS)
            rows = min(self.rowCount(), 9) * self.verticalHeader().defaultSectionSize()
            margins = 2 * self.frameWidth() + bar.isVisible() * bar.height()
            self.setFixedHeight(across.sizeHint().height() + rows + margins)


class _Strip(QtWidgets.QScrollArea):
    """Plots side by side, no wider than square, which scroll when there are many."""

    def __init__(self, boxes: Sequence[QtWidgets.QWidget]) -> None:
        super().__init__()
        self._boxes = boxes
        self.setFrameShape(QtWidgets.QFrame.NoFrame)
        self.setWidgetResizable(True)
        self.setMinimumHeight(220)
        inside = QtWidgets.QWidget()
        row = QtWidgets.QHBoxLayout(inside)
        row.setContentsMargins(0, 0, 0, 0)
        for box in boxes:
            row.addWidget(box)
        self.setWidget(inside)

    def resizeEvent(self, event: Any) -> None:
        for box in self._boxes:
            box.setMaximumWidth(self.height())
        super().resizeEvent(event)


class DashboardWidget(QtWidgets.QWidget):
    """Plots on the left, tables on the right, and the reader's state above them."""

    band: tuple[float, float]
    """The spectrum's centre and width, which the next tick applies."""

    def __init__(self, fmt: FrameFormat, inbox: Inbox) -> None:
        super().__init__()
        self._inbox, self._readings = inbox, Readings(fmt)
        self.spectrum, self.mse = Spectrum(), Mse()
        self.constellations = [Constellation(sender) for sender in range(1 + fmt.tags)]
        self._summary, self._levels, self._advice = _label(), _label(), _label()
        self._advice.setStyleSheet("background: #ffe9a8; color: black; padding: 3px")
        names = ["LU", *(f"Tag {tag}" for tag in range(fmt.tags))]
        self._senders = _Table(names)
        self._clocks = _Table(names) if fmt.beacon else None
        self._chains, self._packets = _Table(["TX", "RX"]), _Table()
        self._lay_out()
        self._shown_band: tuple[float, float] | None = None
        self._text_due_s, self._refused = 0.0, ""
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_TICK_MS)

    def _lay_out(self) -> None:
        curves = QtWidgets.QHBoxLayout()
        curves.addWidget(self.spectrum.box, 6)
        curves.addWidget(self.mse.box, 5)
        plots = QtWidgets.QVBoxLayout()
        plots.addWidget(_Strip([plot.box for plot in self.constellations]), 1)
        plots.addLayout(curves, 1)
        tables = QtWidgets.QVBoxLayout()
        tables.addWidget(Titled(f"Links, over the last {WINDOW_S:g} s", self._senders))
        if self._clocks is not None:
            tables.addWidget(Titled("Own clocks; positive is late or slow", self._clocks))
        tables.addWidget(Titled("Image rejection of each chain, dB", self._chains))
        tables.addWidget(Titled("Latest packets", self._packets), 1)
        body = QtWidgets.QHBoxLayout()
        body.addLayout(plots, 5)
        body.addLayout(tables, 3)
        whole = QtWidgets.QVBoxLayout(self)
        whole.setContentsMargins(0, 0, 0, 0)
        whole.addWidget(self._summary)
        whole.addWidget(self._levels)
        whole.addWidget(self._advice)
        whole.addLayout(body, 1)
        self.mse.box.hide()  # until an error meter reports one
        self._levels.hide()
        self._advice.hide()
        self.setMinimumSize(960, 500)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(1260, 600)

    def _tick(self) -> None:
        now_s = self._readings.now_s = time.monotonic()
        try:
            self._draw(now_s)
            if now_s >= self._text_due_s:
                self._text_due_s = now_s + _TEXT_PERIOD_S
                self._write()
            advice = self._readings.advice()
        except Exception as error:  # PyQt would abort the process
            self._refused = f"a message does not fit its port or the frame format ({error!r})"
        if fatal := failure.first():
            advice = f"the flowgraph stopped: {fatal}"
        elif self._refused:
            advice = self._refused
        self._advice.setText(advice[:1].upper() + advice[1:])
        self._advice.setVisible(bool(advice))

    def _draw(self, now_s: float) -> None:
        if (band := self.band) != self._shown_band:
            self._shown_band = band
            self.spectrum.sink.set_frequency_range(*band)
        for message in _take(self._inbox.statuses):
            self._readings.add_status(now_s, from_dict(message))
        for message in _take(self._inbox.reports):
            report = from_dict(message)
            bound = self._readings.bound(report)
            self._readings.add_report(now_s, report)
            if report["recent_mse"]:
                self.mse.box.show()
                self.mse.add(now_s, report["recent_mse"], report.get(bound), bound)
        if frames := [from_pdu(message) for message in _take(self._inbox.constellations)]:
            senders = len(self.constellations)
            points = np.concatenate([flat.reshape(meta["rows"], senders) for meta, flat in frames])
            for sender, (plot, sent) in enumerate(zip(self.constellations, points.T, strict=True)):
                if sent.any():
                    plot.draw(sent[sent != 0])  # a sender is 0 in the frames that it sleeps through
                elif self._readings.absent(sender):
                    plot.clear()
        elif not self._readings.live:
            for plot in self.constellations:
                plot.clear()

    def _write(self) -> None:
        self._summary.setText(self._readings.summary())
        self._levels.setText(levels := self._readings.levels())
        self._levels.setVisible(bool(levels))
        self._senders.fill(self._readings.senders())
        if self._clocks is not None:
            self._clocks.fill(self._readings.clocks())
        self._chains.fill(self._readings.chains())
        packets = [from_pdu(message) for kept in self._inbox.packets for message in kept.copy()]
        packets.sort(key=lambda packet: (-packet[0]["frame"], packet[0]["tag"]))
        self._packets.fill(
            {
                "Frame": [f"{fields['frame']:,}" for fields, _ in packets],
                "Tag": [str(fields["tag"]) for fields, _ in packets],
                "RSSI dB": [f"{fields['rssi_db']:.1f}" for fields, _ in packets],
                "Payload": [
                    payload_text(data[:_SHOWN_BYTES].tobytes()) + "…" * (len(data) > _SHOWN_BYTES)
                    for _, data in packets
                ],
            }
        )
