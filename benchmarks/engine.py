"""The engine and durable storage for each pointing, beside other frameworks saving one array.

Every contestant is handed the same finished profile. Ours also runs and polls the simulated
instruments, detects paths and syncs twice. Bluesky steps one of two instant gimbals; it has no
storage of its own, so it gets the cheapest durable one: append the array, and sync once. QCoDeS
and PyMeasure only save, in their own formats.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import sounder_ctl as sc
from benchmarks.harness import Row
from sounder_ctl.instruments.receiver import CodeReceiver

POINTS = 270


def ours(folder: Path, acquisition) -> float:
    def plan(_, context):
        yield context.at_site()
        aims = (sc.Aim(8 * n, n // 45) for n in range(POINTS))
        yield sc.Measure([sc.Pointing(sc.Aim(0), aim) for aim in aims])

    job = sc.Job(sc.Procedure(plan, needs_calibration=False))
    with (
        mock.patch.object(CodeReceiver, "_process", lambda *_: acquisition),
        sc.Station("sim") as station,
    ):
        station.start_radio()
        started = time.perf_counter()
        sc.run(station, job, folder / "run")
        return time.perf_counter() - started


def bluesky(folder: Path, power: np.ndarray) -> float:
    from bluesky import RunEngine
    from bluesky.plans import list_scan

    class Done:
        done = success = True

        def add_callback(self, callback):
            callback(self)

        def exception(self, timeout=None):
            return None

    class Device:
        """A gimbal or the receiver, which takes no time."""

        parent = None

        def __init__(self, name, value):
            self.name, self.position = name, value

        def set(self, value):
            self.position = value
            return Done()

        def trigger(self):
            return Done()

        def read(self):
            return {self.name: {"value": self.position, "timestamp": time.time()}}

        def describe(self):
            shape = list(np.shape(self.position))
            return {
                self.name: {"source": "-", "dtype": "array" if shape else "number", "shape": shape}
            }

    with (folder / "samples").open("wb", buffering=0) as file:

        def save(name, document):
            if name == "event":
                file.write(document["data"]["pdp"].data)
                os.fsync(file.fileno())

        engine = RunEngine(context_managers=[])
        started = time.perf_counter()
        tx, rx = (Device("tx", 0), [0] * POINTS), (Device("rx", 0), list(range(POINTS)))
        engine(list_scan([Device("pdp", power)], *tx, *rx), save)
        return time.perf_counter() - started


def qcodes(folder: Path, power: np.ndarray) -> float:
    from contextlib import redirect_stdout

    from qcodes import dataset

    dataset.initialise_or_create_database_at(folder / "runs.db")
    measurement = dataset.Measurement(dataset.load_or_create_experiment("benchmark", "pdp"))
    measurement.register_custom_parameter("pdp", paramtype="array")
    with redirect_stdout(None), measurement.run() as saver:
        started = time.perf_counter()
        for _ in range(POINTS):
            saver.add_result(("pdp", power))
            saver.flush_data_to_database(block=True)
        return time.perf_counter() - started


def pymeasure(folder: Path, power: np.ndarray) -> float:
    from pymeasure.experiment import Procedure, Results, Worker

    class Sweep(Procedure):
        DATA_COLUMNS = ["pdp"]

        def execute(self):
            for _ in range(POINTS):
                self.emit("results", {"pdp": power.tolist()})

    worker = Worker(Results(Sweep(), str(folder / "results.csv")))
    started = time.perf_counter()
    worker.start()
    worker.join(600)
    return time.perf_counter() - started


def _each_ms(contestant, given, repeats: int = 3) -> float:
    times_s = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            times_s.append(contestant(Path(folder), given))
    return 1e3 * min(times_s) / POINTS


def measure() -> Iterator[Row]:
    with sc.Station("sim") as station:
        station.start_radio()
        receiver = station.instruments.receiver
        receiver.capture(20).result()
        acquisition = replace(receiver.result().result(), iq=None)
    ours_ms = _each_ms(ours, acquisition)
    peers = {"Bluesky": (bluesky, 3), "QCoDeS": (qcodes, 3), "PyMeasure": (pymeasure, 1)}
    for name, (peer, repeats) in peers.items():
        peer_ms = _each_ms(peer, acquisition.pdp.power, repeats)
        yield Row(
            "Engine and durable storage, each pointing",
            name,
            peer_ms / ours_ms,
            at_least=1,
            detail=f"{ours_ms:.2f} ms against {peer_ms:.2f} ms",
        )
