"""The console: frame rate, the stop, its cost to a sweep, and a long run's memory and opening.

It draws into Qt's offscreen surface, in a process of its own. Linux only. The exhaustive run writes
4 GB to a temporary folder.
"""

import gc
import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import sounder_ctl as sc
from benchmarks.harness import Row

AIMED = sc.Site(tx="30,-3", rx="210,3")
FRAMES, STOPS, PACED = 1200, 5, 10


def _until(window, condition) -> None:
    """Run the window, confirming every prompt."""
    from PySide6.QtCore import QEventLoop
    from PySide6.QtWidgets import QApplication

    while not condition():
        if window.session.fault:
            raise RuntimeError(window.session.fault.text)
        if window.session.prompt:
            window.session.answer()
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)


@contextmanager
def _console(rig: str | None = None, speed: float | None = 1.0):
    from sounder_gui.preferences import Preferences
    from sounder_gui.window import Window

    window = Window(Preferences(remembered=False))
    window.resize(1366, 768)
    window.show()
    window.activateWindow()
    if rig:
        window.job.procedure = None
        window.tasks.speed = speed
        window.tasks.connect(rig, None, Path(os.environ["SOUNDER_STATE_DIR"]))
        _until(window, lambda: not window.session.task)
    yield window
    window.shut_down()
    _until(window, lambda: not window.isVisible())


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _exhaustive(folder: Path, calibration) -> Row:
    """The real engine and storage, on a virtual clock, with one result for every capture."""
    from sounder_ctl.instruments.receiver import CodeReceiver

    with sc.Station("sim") as station:
        station.point(sc.Aim(30, -3), sc.Aim(170))
        station.look()
        station.instruments.receiver.capture(20).result()
        acquisition = replace(station.instruments.receiver.result().result(), iq=None)
    sizes_mb = []
    with (
        mock.patch.object(CodeReceiver, "_process", lambda *_: acquisition),
        _console("sim", speed=None) as window,
    ):
        session = window.session
        window.tasks.run(sc.Job("umi-exhaustive", AIMED, calibration=calibration), folder)
        for done in (1_215, 12_150):
            _until(window, lambda n=done: session.progress and session.progress.done >= n)
            sizes_mb.append(_resident_mb())
        _until(window, lambda: not session.task)
    first_mb, last_mb = sizes_mb
    each_kb = (last_mb - first_mb) / (12_150 - 1_215) * 1e3
    return Row(
        "Console's memory after 12,150 pointings",
        "after 1,215",
        last_mb / first_mb,
        at_most=1.2,
        detail=f"{last_mb:.0f} MB against {first_mb:.0f} MB: {each_kb:.1f} kB a 328 kB profile",
    )


def _opening(folder: Path) -> Row:
    with _console() as window:
        started = time.perf_counter()
        window.open_run(folder)
        _until(window, lambda: window.sweep.pdp.trace)
        window.repaint()
        took_s, count = time.perf_counter() - started, len(window.sweep.snapshot.pointings.ids)
    return Row(
        "Console opens a run",
        "start-up aside",
        took_s,
        "s",
        at_most=2,
        detail=f"{count:,} pointings",
    )


def _frames(folder: Path) -> Row:
    """Every frame has a new profile, and all five spectra pooled and drawn afresh."""
    from PySide6.QtWidgets import QApplication

    from sounder_gui.work.cells import spectra_of
    from sounder_gui.work.trace import stored_trace

    with _console() as window:
        snapshot = window.open_run(folder).wait()
        window.tick()
        sweep, run = window.sweep, snapshot.run
        traces = [stored_trace(run, record) for record in run.accepted()[:20]]
        sweep.follow.setChecked(True)
        sweep.pdp.hold.setChecked(True)
        started, started_cpu = time.perf_counter(), time.process_time()
        for frame in range(FRAMES):
            sweep.note(traces[frame % len(traces)])
            sweep.draw(replace(snapshot, spectra=spectra_of(snapshot.pointings, run.header.rig)))
            window.tick()
            QApplication.processEvents()
        took_s, cpu_s = time.perf_counter() - started, time.process_time() - started_cpu
    return Row(
        "Console draws 81,880-point profiles and five spectra",
        f"{FRAMES:,} frames of a full exhaustive run",
        FRAMES / took_s,
        "frames/s",
        at_least=30,
        detail=f"{1e3 * cpu_s / FRAMES:.1f} ms of processor time each",
    )


def _stop(folder: Path, calibration) -> Row:
    """From the start of a block's transfer, through the Esc key, to both simulated gimbals."""
    from PySide6.QtCore import Qt
    from PySide6.QtTest import QTest

    from sounder_sim.gimbal import Axis
    from sounder_sim.serving import rig_text, serve

    delays_ms, fetches_s, halts_s = [], [], {}
    halt = Axis.halt

    def timed_halt(axis) -> None:
        halts_s.setdefault(axis, time.perf_counter())
        halt(axis)

    with serve() as served, mock.patch.object(Axis, "halt", timed_halt):
        (folder / "rig.toml").write_text(rig_text(served.rig))
        with _console(str(folder / "rig.toml")) as window:
            session = window.session
            scope = session.station.instruments.connections["rx.digitizer"].instrument
            fetch = scope.fetch

            def timed_fetch():
                fetches_s.append(time.perf_counter())
                return fetch()

            scope.fetch = timed_fetch
            for trial in range(STOPS):
                fetches_s.clear()
                window.tasks.run(
                    sc.Job("umi", AIMED, calibration=calibration), folder / f"stop{trial}"
                )
                _until(window, lambda: len(fetches_s) > 1)
                halts_s.clear()
                QTest.keyClick(window, Qt.Key.Key_Escape)
                _until(window, lambda: session.at_rest)
                assert len(halts_s) == 4
                delays_ms.append(1e3 * (max(halts_s.values()) - fetches_s[1]))
                session.release()
    return Row(
        "Console's stop reaches both gimbals in mid-transfer",
        f"the slowest of {STOPS}, over the wire",
        max(delays_ms),
        "ms",
        at_most=100,
        detail=f"the quickest took {min(delays_ms):.0f} ms",
    )


def _slowing(folder: Path, calibration) -> Row:
    def plan(_, context):
        yield context.at_site()
        aims = (sc.Aim(8 * n) for n in range(PACED + 1))
        yield sc.Measure([sc.Pointing(sc.Aim(30, -3), aim) for aim in aims], confirm=False)

    def each_s(name: str) -> float:
        times_s = [record.time_s for record in sc.Run.open(folder / name).accepted()]
        return (times_s[-1] - times_s[0]) / PACED

    job = sc.Job(sc.Procedure(plan), calibration=calibration)
    with sc.Station("sim", speed=1) as station:
        sc.run(station, job, folder / "without")
    with _console("sim") as window:
        window.tasks.run(job, folder / "with")
        _until(window, lambda: not window.session.task)
    with_s, without_s = each_s("with"), each_s("without")
    return Row(
        "A sweep in real time with the console",
        "without it",
        with_s / without_s,
        at_most=1.02,
        detail=f"{with_s:.3f} s against {without_s:.3f} s a pointing",
    )


def _rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ |= {"QT_QPA_PLATFORM": "offscreen", "SOUNDER_STATE_DIR": name}
        from sounder_gui.display import start_qt

        start_qt(needs_display=False)
        from pyqtgraph.util.garbage_collector import GarbageCollector
        from PySide6.QtCore import qInstallMessageHandler

        qInstallMessageHandler(lambda *_: None)
        collector = GarbageCollector()
        with sc.Station("sim") as station:
            calibration = sc.calibrate(station, None)
        rows = [_exhaustive(folder / "exhaustive", calibration)]
        gc.collect()
        rows += [_opening(folder / "exhaustive"), _frames(folder / "exhaustive")]
        rows += [_stop(folder, calibration), _slowing(folder, calibration)]
        collector.timer.stop()
        return rows


def measure() -> Iterator[Row]:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        yield from process.submit(_rows).result()
