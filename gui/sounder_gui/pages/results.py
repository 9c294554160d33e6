"""A routine's steps, its fit as the points arrive, its table and its verdict; and a run's notes."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QPlainTextEdit, QTabWidget, QWidget

from sounder_gui.pages.sweep import split
from sounder_gui.plots.chart import ChartPlot
from sounder_gui.widgets import Table, button, column, holding, label, row
from sounder_gui.work.watcher import Snapshot

_MOST_ROWS = 2000
_VERDICTS = {True: "PASSED. ", False: "FAILED. ", None: ""}


def _text_box() -> QPlainTextEdit:
    box = QPlainTextEdit()
    box.setReadOnly(True)
    return box


def _write(box: QPlainTextEdit, text: str) -> bool:
    if is_new := box.toPlainText() != text:
        box.setPlainText(text)
    return is_new


class ResultsPage(QWidget):
    def __init__(self, analyse: Callable[[], object]) -> None:
        super().__init__()
        self.analyse = button("Analyse this site", analyse)
        self._snapshot: Snapshot | None = None
        self.verdict = label(wrap=True, bold=True, scale=1.15)
        self.charts = [ChartPlot("First chart"), ChartPlot("Second chart")]
        self.second = QComboBox()
        self.second.activated.connect(lambda _: self.draw(self._snapshot))
        self.table, self.steps, self.notes = Table(), _text_box(), _text_box()
        self._texts = QTabWidget()
        self._texts.addTab(self.steps, "Steps")
        self._texts.addTab(self.notes, "Notes and warnings")
        across = Qt.Orientation.Horizontal
        self._upper = holding(row(*self.charts))
        lower = split(across, {self.table: 6, self._texts: 4})
        self.splitters = [split(Qt.Orientation.Vertical, {self._upper: 7, lower: 3}), lower]
        top = row(self.verdict, self.second, self.analyse, wide=self.verdict)
        layout = column(top, self.splitters[0], wide=self.splitters[0])
        layout.setContentsMargins(4, 4, 4, 4)
        self.setLayout(layout)
        self.draw(None)

    def list_steps(self, steps: list[str], waiting: bool) -> None:
        states = ["done"] * (len(steps) - waiting) + ["now"]
        lines = [f"Step {n + 1}, {states[n]}: {' '.join(s.split())}" for n, s in enumerate(steps)]
        if _write(self.steps, "\n".join(lines)):
            self.steps.verticalScrollBar().setValue(self.steps.verticalScrollBar().maximum())
            self._texts.setCurrentWidget(self.steps if steps else self.notes)

    def draw(self, snapshot: Snapshot | None) -> None:
        self._snapshot, outcome = snapshot, snapshot.outcome if snapshot else None
        _write(self.notes, "\n".join(snapshot.lines if snapshot else ()))
        self.verdict.setText(
            f"{outcome.title}. {_VERDICTS[outcome.passed]}{outcome.verdict}"
            if outcome
            else "A calibration or lab routine draws its fit here, and a sweep can be analysed."
        )
        self.analyse.setVisible(snapshot is not None and outcome is None)
        self.table.setVisible(outcome is not None)
        if outcome:
            self.table.fill(outcome.columns, outcome.rows[:_MOST_ROWS])
        charts = list(outcome.charts) if outcome else []
        others = [chart.name for chart in charts[1:]]
        if others != [self.second.itemText(n) for n in range(self.second.count())]:
            self.second.clear()
            self.second.addItems(others)
        self.second.setVisible(len(others) > 1)
        shown = charts[:1] + charts[1 + self.second.currentIndex() :][: len(others[:1])]
        self._upper.setVisible(bool(shown))
        for number, plot in enumerate(self.charts):
            plot.setVisible(number < len(shown))
            plot.simulated = bool(snapshot and snapshot.run.simulated)
            plot.draw(shown[number] if number < len(shown) else None)
