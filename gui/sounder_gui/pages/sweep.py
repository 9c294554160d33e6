"""The profile and the spectra of a run, live or stored, and stepping through its pointings."""

from collections.abc import Callable

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QSpinBox, QSplitter, QWidget

from sounder_ctl.base.errors import SounderError
from sounder_ctl.schema.record import Record
from sounder_gui.plots.pdp import PdpPlot
from sounder_gui.plots.spectra import CellMap, Key, PolarPlot
from sounder_gui.widgets import button, column, label, row, switch
from sounder_gui.work.trace import Trace, stored_trace, unit_of
from sounder_gui.work.watcher import Snapshot


def split(direction: Qt.Orientation, parts: dict[QWidget, int]) -> QSplitter:
    splitter = QSplitter(direction)
    for index, (part, share) in enumerate(parts.items()):
        splitter.addWidget(part)
        splitter.setStretchFactor(index, share)
    splitter.setSizes([100 * share for share in parts.values()])
    return splitter


class SweepPage(QWidget):
    def __init__(self, go_there: Callable[[], object], retake: Callable[[], object]) -> None:
        super().__init__()
        self.snapshot: Snapshot | None = None
        self.record: Record | None = None
        self._undrawn: Trace | None = None
        self._is_live = False
        self.pdp = PdpPlot("Power delay profile")
        self.arrival = PolarPlot("Arrival (RX)", "rx_az_deg")
        self.departure = PolarPlot("Departure (TX)", "tx_az_deg")
        self.delay = CellMap("Azimuth and delay", "Excess delay (ns)", "excess_delay_ns")
        self.pairs = CellMap("TX and RX azimuth", "TX azimuth (°)", "tx_az_deg")
        self.elevation = CellMap("Azimuth and elevation", "RX elevation (°)", "rx_el_deg")
        self.key = Key(with_states=True)
        self._spectra: dict[str, PolarPlot | CellMap] = {
            name: getattr(self, name)
            for name in ("arrival", "departure", "delay", "pairs", "elevation")
        }
        for plot in self._spectra.values():
            plot.key = self.key
            plot.picked.connect(self.select)
        across, down = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
        upper = split(across, {self.pdp: 9, self.departure: 4, self.arrival: 4})
        lower = split(across, {self.delay: 5, self.pairs: 5, self.elevation: 5})
        self.splitters = [split(down, {upper: 6, lower: 5}), upper, lower]
        self.channels = QComboBox()
        self.channels.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.channels.setMinimumContentsLength(18)
        self.number = QSpinBox()
        self.number.setKeyboardTracking(False)
        self.number.valueChanged.connect(lambda number: self._select_row(number - 1))
        self.previous = button("◀", lambda: self.number.stepBy(-1), "Page Up")
        self.following = button("▶", lambda: self.number.stepBy(1), "Page Down")
        for each, key in ((self.previous, "PgUp"), (self.following, "PgDown")):
            each.setShortcut(key)
            each.setFixedWidth(36)
        self.strongest = button("Strongest", self._select_strongest)
        self.flagged = button("Next flagged", self._select_flagged)
        self.follow = switch("Follow the latest", self._follow, on=True)
        self.channels.activated.connect(lambda _: self.follow.setChecked(False))
        self.go_there, self.retake = button("Go there", go_there), button("Retake", retake)
        stepping = [self.previous, self.number, self.following, self.strongest, self.flagged]
        layout = column(
            self.splitters[0],
            row(self.key, None, self.channels),
            row(label("Pointing"), *stepping, self.follow, None, self.go_there, self.retake),
            wide=self.splitters[0],
        )
        layout.setContentsMargins(4, 4, 4, 4)
        self.setLayout(layout)
        self.clear()

    @property
    def wanted_channel(self) -> int | None:
        return None if self.follow.isChecked() else max(self.channels.currentIndex(), 0)

    def clear(self) -> None:
        self.snapshot = self._undrawn = None
        self._is_live = False
        self.follow.setChecked(True)
        self.channels.clear()
        self.channels.hide()
        self._show_trace(None)
        for plot in self._spectra.values():
            plot.draw(None, (-100, -60), "dBm")
        self._count(0, 0)

    def note(self, trace: Trace) -> None:
        """A profile straight from the engine, ahead of the run's folder."""
        self.pdp.note(trace)
        self._undrawn, self._is_live = trace, True

    def catch_up(self) -> None:
        if self._undrawn and self.follow.isChecked():
            self._show_trace(self._undrawn)
        self._undrawn = None

    def draw(self, snapshot: Snapshot) -> None:
        before, self.snapshot = self.snapshot, snapshot
        run, spectra, pointings = snapshot.run, snapshot.spectra, snapshot.pointings
        unit = unit_of(run.header.calibration is not None)
        for name, plot in self._spectra.items():
            plot.simulated = run.simulated
            plot.draw(getattr(spectra, name), spectra.span_db, unit)
        self.key.draw(spectra.span_db, unit)
        untimed = f" (without {spectra.untimed} untimed)" if spectra.untimed else ""
        self.delay.title.setText(self.delay.name + untimed)
        self.channels.addItems(snapshot.channels[self.channels.count() :])
        self.channels.setVisible(len(snapshot.channels) > 1)
        self._count(len(pointings.ids), int(pointings.flagged.sum()))
        if self.follow.isChecked():
            self.channels.setCurrentIndex(snapshot.channel)
            if snapshot.finished and not (before and before.finished):
                self._select_strongest()
            elif not self._is_live:
                self._follow()
        elif before and before.channel != snapshot.channel:
            self._select_strongest()
        elif self.record and not run.is_accepted(self.record):
            newer = [
                i for i in pointings.ids.tolist() if run.records[i].supersedes == self.record.id
            ]
            for record_id in newer:
                self.select(record_id)
        self._place_number()

    def select(self, record_id: int) -> None:
        self.follow.setChecked(False)
        self._load(record_id)

    def _load(self, record_id: int) -> None:
        assert self.snapshot is not None
        run = self.snapshot.run
        try:
            trace = stored_trace(run, run.records[record_id])
        except (SounderError, OSError) as error:
            self._show_trace(None)
            self.record = run.records[record_id]
            self.pdp.readout.setText(str(error))
        else:
            self.pdp.note(trace)
            self._show_trace(trace)
        self._place_number()

    def _show_trace(self, trace: Trace | None) -> None:
        self.pdp.draw(trace)
        self.record = trace.record if trace else None
        at = self.record.pointing if self.record else None
        self.arrival.mark(at.rx.az_deg if at else None)
        self.departure.mark(at.tx.az_deg if at else None)
        self.pairs.mark((at.rx.az_deg, at.tx.az_deg) if at else None)
        self.elevation.mark((at.rx.az_deg, at.rx.el_deg) if at else None)

    def _count(self, pointings: int, flagged: int) -> None:
        self.number.blockSignals(True)
        self.number.setRange(min(pointings, 1), pointings)
        self.number.setSuffix(f" of {pointings}")
        self.number.blockSignals(False)
        self.flagged.setText(f"Next of {flagged} flagged" if flagged else "None flagged")
        self.flagged.setEnabled(flagged > 0)

    def _place_number(self) -> None:
        if self.snapshot and self.record:
            self.number.blockSignals(True)
            self.number.setValue(
                int(np.searchsorted(self.snapshot.pointings.ids, self.record.id)) + 1
            )
            self.number.blockSignals(False)

    def _select_row(self, index: int) -> None:
        if self.snapshot and 0 <= index < len(self.snapshot.pointings.ids):
            self.select(int(self.snapshot.pointings.ids[index]))

    def _select_strongest(self) -> None:
        if self.snapshot and len(levels_db := self.snapshot.pointings.levels_dbm):
            self._select_row(int(levels_db.argmax()))

    def _select_flagged(self) -> None:
        if self.snapshot and len(rows := np.flatnonzero(self.snapshot.pointings.flagged)):
            self._select_row(int(rows[np.searchsorted(rows, self.number.value()) % len(rows)]))

    def _follow(self) -> None:
        if self.follow.isChecked() and self.snapshot and len(ids := self.snapshot.pointings.ids):
            self._load(int(ids[-1]))
