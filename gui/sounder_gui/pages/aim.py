"""Aiming: jog pads, a read-out for the far end of the cart, and the raw signal."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QComboBox,
    QGridLayout,
    QGroupBox,
    QLineEdit,
    QPushButton,
    QSplitter,
    QWidget,
)

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.quantities import parse_quantity
from sounder_ctl.schema.angles import End
from sounder_ctl.station.aiming import as_boresight
from sounder_gui.job_panel import JobPanel
from sounder_gui.plots.iq import IqPlot
from sounder_gui.plots.pdp import PdpPlot, flag_words
from sounder_gui.theme import ALARM
from sounder_gui.widgets import button, column, holding, label, row, sign, switch, yielding
from sounder_gui.work.hand import Hand
from sounder_gui.work.session import Session
from sounder_gui.work.trace import Trace, spoken_aim

_DIGITS_PIXELS = 120
_STEPS_DEG = (0.1, 0.5, 1.0, 2.0, 8.0, 30.0)
_WAYS = {"Up": (0, 1), "Down": (0, -1), "Left": (-1, 0), "Right": (1, 0)}
_ARROWS = {"Up": "▲", "Down": "▼", "Left": "◀", "Right": "▶"}
_KEYS = {End.TX: dict(zip(_WAYS, "WSAD", strict=True)), End.RX: {way: way for way in _WAYS}}


class AimPage(QWidget):
    def __init__(self, session: Session, hand: Hand, job: JobPanel) -> None:
        super().__init__()
        self._session, self._hand, self._job = session, hand, job
        self._peak: Trace | None = None
        self._undrawn: Trace | None = None
        self._last_jogged = End.RX
        self.power = yielding(label("–", bold=True))
        font = self.power.font()
        font.setPixelSize(_DIGITS_PIXELS)
        self.power.setFont(font)
        self.power.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.unit, self.peak = (yielding(label(bold=True, scale=1.7)) for _ in range(2))
        self.unit.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.alarm = sign(ALARM)
        self.alarm.setFont(self.unit.font())
        self.live = button("Transmit and listen", self._toggle)
        self.seek = button("Find the peak", partial(self._at_site, self._find_peak))
        self.boresight = button("Set as boresight", lambda: session.attempt(self._set_boresight))
        self.bearing = QLineEdit()
        self.bearing.setPlaceholderText("True bearing of the RX, if known")
        self.bearing.setToolTip("Seen from the TX, on a clear path. It corrects both headings.")
        self.step = QComboBox()
        for step_deg in _STEPS_DEG:
            self.step.addItem(f"{step_deg:g}°", step_deg)
        self.step.setCurrentIndex(_STEPS_DEG.index(1.0))
        self.pdp, self.iq = PdpPlot("Profile while aiming"), IqPlot()
        self.raw = switch("Raw I and Q", lambda: self.iq.setVisible(self.raw.isChecked()))
        self.jogs: dict[tuple[End, str], QPushButton] = {}
        self._pads = {end: self._pad(end) for end in End}
        self._controls = holding(
            column(
                row(*self._pads.values()),
                row(label("Step"), self.step, self.live, self.seek, wide=self.live),
                row(self.bearing, self.boresight),
            )
        )
        self._controls.setFixedWidth(28 * self.fontMetrics().height())
        reset = button("Reset", self._reset_peak)
        readout = holding(
            column(
                self.power,
                row(self.unit, self.alarm, wide=self.unit),
                row(self.peak, reset, self.raw, wide=self.peak),
            )
        )
        self.splitter = QSplitter()
        self.splitter.addWidget(self.pdp)
        self.splitter.addWidget(self.iq)
        self.iq.hide()
        layout = column(
            row(readout, self._controls, wide=readout), self.splitter, wide=self.splitter
        )
        layout.setContentsMargins(4, 4, 4, 4)
        self.setLayout(layout)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def note(self, trace: Trace) -> None:
        self.pdp.note(trace)
        self._undrawn, peak = trace, self._peak
        # A clipped level is too low to be anybody's peak.
        if trace.level_db is not None and not trace.flags:
            held_db = peak.level_db if peak and peak.unit == trace.unit else None
            if held_db is None or trace.level_db > held_db:
                self._peak = trace

    def refresh(self) -> None:
        session, hand = self._session, self._hand
        self._controls.setEnabled(hand.allowed and not session.prompt)
        self.live.setText("Stop transmitting" if hand.live else "Transmit and listen")
        self.seek.setEnabled(not hand.seeking)
        self.boresight.setEnabled(not hand.seeking and session.setup is not None)
        for end, pad in self._pads.items():
            positioner = session.station.instruments.positioners[end] if session.station else None
            pad.setEnabled(bool(positioner and positioner.connection) and not hand.seeking)
            pad.setTitle(f"{end.upper()}  {spoken_aim(positioner.aim) if positioner else ''}")
        if trace := self._undrawn:
            self._undrawn = None
            self.pdp.draw(trace)
            self.iq.simulated = trace.simulated
            self.iq.draw(trace.iq)
            self.alarm.setText(flag_words(trace))
        self._read_out(self.pdp.trace if hand.live else None)

    def _read_out(self, trace: Trace | None) -> None:
        """An old level is never left standing, since from afar it would pass for a live one."""
        self.alarm.setVisible(bool(trace and trace.flags))
        if trace is None:
            self.power.setText("–")
            self.unit.setText("" if self._hand.live else "Not listening")
        elif trace.level_db is None:
            self.power.setText("noise")
            self.unit.setText(
                f"under {trace.detection.threshold_db + trace.offset_db:.0f} {trace.unit}"
            )
        else:
            self.power.setText(f"{trace.level_db:.1f}".replace("-", "−"))
            self.unit.setText(trace.unit)
        peak = self._peak
        self.peak.setText(f"Peak {peak.level_db:.1f}".replace("-", "−") if peak else "Peak –")
        self.peak.setToolTip(peak.caption if peak else "")

    def _pad(self, end: End) -> QGroupBox:
        pad = QGroupBox()
        pad.setFont(label(bold=True).font())
        grid = QGridLayout(pad)
        grid.setSpacing(2)
        for way, (right, up) in _WAYS.items():
            key = _KEYS[end][way]
            jog = partial(self._at_site, partial(self._jog, end, right, up))
            made = button(_ARROWS[way] + (f" {key}" if key != way else ""), jog, f"Key: {key}")
            made.setMinimumSize(44, 34)
            made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            grid.addWidget(made, 1 - up, 1 + right)
            self.jogs[end, way] = made
            shortcut = QShortcut(QKeySequence(key), self)
            shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            # A held key would queue up a long move that nobody meant.
            shortcut.setAutoRepeat(False)
            shortcut.activated.connect(made.click)
        return pad

    def _at_site(self, action: Callable[[], object]) -> None:
        def act() -> None:
            self._hand.work_at(self._job.site())
            self.setFocus()
            action()

        self._session.attempt(act)

    def _jog(self, end: End, right: int, up: int) -> None:
        self._last_jogged, step_deg = end, self.step.currentData()
        self._hand.jog(end, right * step_deg, up * step_deg)

    def _toggle(self) -> None:
        if self._hand.live:
            self._hand.end()
        else:
            self.pdp.draw(None)
            self._at_site(lambda: setattr(self._hand, "live", True))

    def _find_peak(self) -> None:
        self._hand.find_peak(self._last_jogged)

    def _reset_peak(self) -> None:
        self._peak = None

    def _set_boresight(self) -> None:
        if (station := self._session.station) is None:
            return
        typed = self.bearing.text().strip()
        try:
            bearing_deg = parse_quantity(typed, "deg") if typed else None
        except ValueError as error:
            raise InputError(f"The bearing: {error}") from None
        site = as_boresight(station, self._job.site(), bearing_deg)
        self._job.set_site(site)
        self._session.log(f"The site's best pointing is now TX {site.tx}; RX {site.rx}.")
