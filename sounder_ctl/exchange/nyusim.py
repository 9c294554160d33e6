"""Reads NYUSIM's text output (drop mode), and saves each simulation run as a scene.

The columns follow NYUSIM 3.0's MainCode_drop_v3.m and output files of 2018.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.tables import Column, Table, read_table, write_csv
from sounder_ctl.schema.pdp import from_db, to_db
from sounder_ctl.schema.scene import MAX_PATHS

MAX_RUNS = 20_000
# Delays are printed to 1 ns and powers to 0.1 dB, which moves a sum by up to 0.1 dB.
_AGREEMENT_DB = 0.5

_RUN = Column("simulation_run_number")
_DISTANCE = Column("distance_m", ("T-R Separation Distance",))
_DELAY = Column("delay_ns", ("Time Delay",), blanks=True)
_POWER = Column("power_dbm", ("Received Power",), blanks=True, absent=("-inf",))
_PHASE = Column("phase")
_ANGLES = (
    Column("aod_az_deg", ("Azimuth AoD",)),
    Column("aod_el_deg", ("Elevation AoD",)),
    Column("aoa_az_deg", ("Azimuth AoA",)),
    Column("aoa_el_deg", ("Elevation AoA",)),
)
_LOSS = Column("path_loss_db", blanks=True, absent=("inf",))
_SPREAD = Column("rms_delay_spread_ns", blanks=True)
_PARAMETERS = (
    Column("frequency_ghz", ("Frequency",)),
    Column("tx_power_dbm"),
    Column("environment", text=True, required=False),
)


@dataclass(frozen=True)
class SimulationRun:
    number: int
    paths: dict[str, Floats]
    """Columns named as a scene's paths are."""
    distance_m: float | None
    stated_loss_db: float | None
    stated_spread_ns: float | None

    @property
    def path_loss_db(self) -> float | None:
        loss_db = self.paths["loss_db"]
        if not len(loss_db):
            return self.stated_loss_db
        return float(loss_db.min() - to_db(from_db(loss_db.min() - loss_db).sum()))

    @property
    def rms_delay_spread_ns(self) -> float | None:
        loss_db = self.paths["loss_db"]
        if not len(loss_db):
            return self.stated_spread_ns
        weights = from_db(loss_db.min() - loss_db)
        return float(np.sqrt(np.cov(self.paths["delay_ns"], aweights=weights, ddof=0)))


@dataclass(frozen=True)
class NyusimOutput:
    frequency_hz: float
    condition: str
    runs: list[SimulationRun]
    warnings: list[str]


def is_nyusim(folder: Path) -> bool:
    return bool(_files(folder, r"(BasicParam\w*|(Dir|Omni)PDP(Info|\d+).*)"))


def read_nyusim(folder: Path) -> NyusimOutput:
    parameters_file = _one_file(folder, r"BasicParam\w*")
    if parameters_file is None:
        raise InputError(
            f"{folder}: BasicParameters.txt is missing. It gives the frequency and transmit power."
        )
    parameters = read_table(parameters_file, _PARAMETERS)
    frequency_ghz = parameters.numbers("frequency_ghz")
    parameters.require((frequency_ghz > 0) & (frequency_ghz < 1e4), "the frequency must be in GHz.")
    tx_dbm = float(parameters.numbers("tx_power_dbm")[0])

    warnings = []
    distances: dict[int, float] = {}
    if directional := _one_file(folder, "DirPDPInfo.*"):
        paths, distances = _directional_paths(directional, tx_dbm)
    else:
        paths = _omnidirectional_paths(folder, tx_dbm)
        if paths:
            warnings.append(
                "Without DirPDPInfo.txt the paths have no angles: all are on boresight."
            )
    stated: dict[int, tuple[float, ...]] = {}
    if summary := _one_file(folder, "OmniPDPInfo.*"):
        table = read_table(summary, (_DISTANCE, _POWER, _LOSS, _SPREAD), headerless=True)
        columns = (table.numbers(column.name).tolist() for column in (_DISTANCE, _LOSS, _SPREAD))
        stated = dict(enumerate(zip(*columns, strict=True), 1))
    numbers = sorted({*paths, *stated})
    if not numbers:
        raise InputError(f"{folder}: there is no DirPDPInfo.txt, OmniPDPInfo.txt or OmniPDP1.txt.")
    if len(numbers) > MAX_RUNS:
        raise InputError(f"{folder}: over the limit of {MAX_RUNS:,} simulation runs.")

    runs = []
    for number in numbers:
        own = paths.get(number, {"loss_db": np.empty(0)})
        runs.append(
            SimulationRun(number, own, *stated.get(number, (distances.get(number), None, None)))
        )
    if differing := [run.number for run in runs if _disagrees(run)]:
        warnings.append(
            f"In {len(differing)} runs, the first being {differing[0]}, the paths do not add up to "
            "the loss in OmniPDPInfo.txt. Are the files whole, and from one simulation?"
        )
    if paths and (bare := len(numbers) - len(paths)):
        warnings.append(f"{bare} runs have no paths, so they have NYUSIM's totals and no scene.")
    condition = parameters.texts("environment")[0] if "environment" in parameters else ""
    return NyusimOutput(float(frequency_ghz[0]) * 1e9, condition, runs, warnings)


def save_nyusim(output: NyusimOutput, folder: Path) -> None:
    """A scene for each run, and `path_loss.csv`, which `sounder fit` reads."""
    rows = []
    for run in output.runs:
        count = len(run.paths["loss_db"])
        scene = f"scene-{run.number:05}.toml" if count else ""
        if count:
            values = zip(*(column.round(6).tolist() for column in run.paths.values()), strict=True)
            tables = (tomli_w.dumps(dict(zip(run.paths, path, strict=True))) for path in values)
            text = "".join(f"\n[[path]]\n{table}" for table in tables)
            (folder / scene).write_text(f"# NYUSIM run {run.number}: simulated.\n{text}", "utf-8")
        rows.append(
            (run.number, output.frequency_hz, output.condition, run.distance_m, run.path_loss_db,
             run.rms_delay_spread_ns, run.stated_loss_db, run.stated_spread_ns, count, scene)
        )  # fmt: skip
    headers = (
        "run frequency_hz condition distance_m path_loss_db rms_delay_spread_ns "
        "nyusim_path_loss_db nyusim_rms_delay_spread_ns paths scene"
    )
    write_csv(folder / "path_loss.csv", headers.split(), rows)


def _disagrees(run: SimulationRun) -> bool:
    summed_db, stated_db = run.path_loss_db, run.stated_loss_db
    return summed_db is not None and abs(summed_db - (stated_db or summed_db)) > _AGREEMENT_DB


def _files(folder: Path, stem: str) -> list[Path]:
    return sorted(p for p in folder.iterdir() if re.fullmatch(rf"{stem}\.txt", p.name, re.I))


def _one_file(folder: Path, stem: str) -> Path | None:
    found = _files(folder, stem)
    if len(found) > 1:
        raise InputError(
            f"{folder}: ambiguous, since it has both {found[0].name} and {found[1].name}. "
            "Keep one simulation and one polarization in a folder."
        )
    return found[0] if found else None


def _delays_and_losses(table: Table, tx_dbm: float) -> dict[str, Floats]:
    """NaN marks a path under NYUSIM's threshold."""
    delay_ns, loss_db = table.numbers(_DELAY.name), tx_dbm - table.numbers(_POWER.name)
    table.require(~((delay_ns < 0) | (delay_ns > 1e9)), "the delay is not between 0 and 1 s.")
    table.require(~(loss_db < 0), f"the power is above the transmitted {tx_dbm:g} dBm.")
    return {"delay_ns": delay_ns, "loss_db": loss_db}


def _audible(columns: dict[str, Floats], source: str) -> dict[str, Floats]:
    kept = np.isfinite(columns["delay_ns"]) & (columns["loss_db"] <= 1000)
    if kept.sum() > MAX_PATHS:
        raise InputError(f"{source}: a run has over the limit of {MAX_PATHS:,} paths.")
    return {name: column[kept] for name, column in columns.items()}


def _directional_paths(
    file: Path, tx_dbm: float
) -> tuple[dict[int, dict[str, Floats]], dict[int, float]]:
    table = read_table(file, (_RUN, _DISTANCE, _DELAY, _POWER, _PHASE, *_ANGLES), headerless=True)
    run = table.numbers(_RUN.name)
    table.require((run >= 1) & (run % 1 == 0), "the run number must be a whole number from 1.")
    table.require(run <= MAX_RUNS, f"over the limit of {MAX_RUNS:,} simulation runs.")
    columns = _delays_and_losses(table, tx_dbm)
    columns |= {angle.name: table.numbers(angle.name) for angle in _ANGLES}
    columns["phase_deg"] = np.degrees(table.numbers(_PHASE.name) % (2 * np.pi))
    for end in ("aod", "aoa"):
        # NYUSIM draws elevations without bounds. One past the zenith points the other way.
        elevation = (columns[f"{end}_el_deg"] + 90) % 360 - 90
        over = elevation > 90
        columns[f"{end}_el_deg"] = np.where(over, 180 - elevation, elevation)
        columns[f"{end}_az_deg"] = (columns[f"{end}_az_deg"] + 180 * over) % 360
    order = np.argsort(run, kind="stable")
    groups = {int(run[r[0]]): r for r in np.split(order, np.flatnonzero(np.diff(run[order])) + 1)}
    paths = {
        number: _audible({name: column[rows] for name, column in columns.items()}, table.source)
        for number, rows in groups.items()
    }
    return paths, {n: float(table.numbers(_DISTANCE.name)[rows[0]]) for n, rows in groups.items()}


def _omnidirectional_paths(folder: Path, tx_dbm: float) -> dict[int, dict[str, Floats]]:
    paths = {}
    files = _files(folder, r"OmniPDP\d+\D*")
    if len(files) > MAX_RUNS:
        raise InputError(f"{folder}: over the limit of {MAX_RUNS:,} simulation runs.")
    for file in files:
        number = int(re.sub(r"\D", "", file.stem))
        if number in paths:
            _one_file(folder, rf"OmniPDP0*{number}\D*")
        table = read_table(file, (_DELAY, _POWER), headerless=True)
        paths[number] = _audible(_delays_and_losses(table, tx_dbm), table.source)
    return paths
