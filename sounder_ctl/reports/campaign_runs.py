"""Finds a campaign's runs and analyses each as one task. One that fails does not stop the rest."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from sounder_ctl.analysis.results import SiteAnalysis
from sounder_ctl.analysis.site_settings import AnalysisSettings
from sounder_ctl.base.errors import InputError, SounderError
from sounder_ctl.base.executor import open_executor
from sounder_ctl.correlator.detection import Threshold
from sounder_ctl.procedures._procedure import PROCEDURES
from sounder_ctl.reports.site import analyze
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.outcome import Outcome
from sounder_ctl.storage.header import HEADER_FILE
from sounder_ctl.storage.rows import JOURNAL_FILE
from sounder_ctl.storage.run import Run

MAX_RUNS = 5_000
MAX_FOLDER_DEPTH = 4
# Starting a process costs about as much as analysing this many small runs.
_RUNS_PER_PROCESS = 4
_LARGE_JOURNAL_BYTES = 4 << 20


@dataclass(frozen=True)
class Choices:
    """How every site is analysed. None is the default, or the run's own calibration."""

    threshold: Threshold | None
    calibration: Calibration | None
    settings: AnalysisSettings | None


@dataclass(frozen=True)
class RunSummary:
    """All that a report needs of one run: a site's analysis, or a lab routine's outcome."""

    folder: Path
    procedure: str
    created_utc: datetime
    simulated: bool
    finished: bool
    analysis: SiteAnalysis | None
    outcome: Outcome | None
    stops: dict[str, tuple[float, float] | None]
    """The RX's position by site name; a run along a route has several."""
    records: int
    retakes: int
    flags: dict[str, int]
    """How many of the procedure's accepted records carry each flag."""
    calibration_age_h: float | None
    remarks: list[str]
    doubts: list[str]
    """Damage, and failed checks such as the evening calibration."""
    fixes: dict[str, tuple[float, float]]
    """Latitude and longitude of each end that had a position receiver."""


@dataclass(frozen=True)
class Failure:
    folder: Path
    cause: str
    exit_code: int = 1


def find_runs(paths: Iterable[Path | str]) -> list[Path]:
    """Each path that is a run, and the runs inside each that is not."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.is_dir():
            raise InputError(f"{path}: there is no such folder.")
        # A folder with no runs in it stands for itself, and is reported as not being one.
        for folder in _runs_under(path, MAX_FOLDER_DEPTH) or [path]:
            found.setdefault(folder.resolve(), folder)
        if len(found) > MAX_RUNS:
            raise InputError(f"{path}: a report is limited to {MAX_RUNS:,} runs.")
    return list(found.values())


def _runs_under(folder: Path, depth: int) -> list[Path]:
    if (folder / HEADER_FILE).exists() or (folder / JOURNAL_FILE).exists():
        return [folder]
    inner = sorted(p for p in folder.iterdir() if p.is_dir() and p.name[0] != ".") if depth else []
    return [run for each in inner for run in _runs_under(each, depth - 1)]


def summarize_runs(
    folders: Sequence[Path],
    choices: Choices,
    scheduler: str | None,
    workers: int | None,
    progress: Callable[[int, int], None],
) -> tuple[list[RunSummary], list[Failure]]:
    """Results are in the order of `folders`, wherever and whenever they were worked out."""
    summaries, failures = [], []
    with open_executor(scheduler, workers or _workers_for(folders)) as executor:
        tasks = [executor.submit(summarize, f.resolve(), choices) for f in folders]
        for done, (folder, task) in enumerate(zip(folders, tasks, strict=True), 1):
            result = _result(folder, task)
            if isinstance(result, Failure):
                failures.append(result)
            else:
                summaries.append(replace(result, folder=folder))
            progress(done, len(folders))
    return summaries, failures


def _workers_for(folders: Sequence[Path]) -> int:
    journals = [folder / JOURNAL_FILE for folder in folders]
    large = sum(j.is_file() and j.stat().st_size > _LARGE_JOURNAL_BYTES for j in journals)
    return max(1, min(os.cpu_count() or 1, max(large, len(folders) // _RUNS_PER_PROCESS)))


def _result(folder: Path, task: Future[RunSummary]) -> RunSummary | Failure:
    try:
        return task.result()
    except SounderError as error:
        named = str(folder.resolve()) in str(error)
        return Failure(folder, str(error) if named else f"{folder}: {error}", error.exit_code)
    except BrokenExecutor:
        raise SounderError(
            "A worker process died, perhaps out of memory. Try again with --workers 1; "
            "finished sites are cached."
        ) from None
    except Exception as error:  # whatever is wrong with one run, the others are still wanted
        return Failure(folder, f"{folder}: cannot be analysed: {type(error).__name__}: {error}")


def summarize(folder: Path, choices: Choices) -> RunSummary:
    run = Run.open(folder)
    header, records = run.header, run.accepted()
    outcome = _conclude(run)
    analysis = None
    if outcome is None:
        analysis = analyze(
            folder,
            choices.threshold,
            choices.calibration,
            settings=choices.settings,
            skip_damaged=False,
        )
        # Profiles are most of a result's size, and a report draws none.
        channels = tuple(replace(c, omni_pdp=None, best_pdp=None) for c in analysis.channels)
        analysis = replace(analysis, channels=channels)
    calibration = choices.calibration or header.calibration
    age_h = (header.created_utc - calibration.utc).total_seconds() / 3600 if calibration else None
    remarks = [*run.damage, *(analysis.warnings if analysis else ())]
    remarks += [_words(entry) for kind in ("mark", "note") for entry in run.entries(kind)]
    remarks += [header.site.weather, header.site.notes]
    doubts = [*run.damage, *(_words(m) for m in run.entries("mark") if m.get("passed") is False)]
    if outcome is not None and outcome.passed is False:
        doubts.append(f"{outcome.title} failed. {outcome.verdict}")
    return RunSummary(
        folder=folder,
        procedure=header.procedure,
        created_utc=header.created_utc,
        simulated=run.simulated,
        finished=run.finished,
        analysis=analysis,
        outcome=outcome,
        stops={each.site: each.rx_position_m for each in run.setups if each.place == "site"},
        records=len(records),
        retakes=sum(not run.is_accepted(record) for record in run.records.values()),
        flags=dict(Counter(flag for record in records for flag in run.flags(record))),
        calibration_age_h=None if age_h is None else round(age_h, 1),
        remarks=list(dict.fromkeys(filter(None, remarks))),
        doubts=doubts,
        fixes={
            fix["end"]: (fix["latitude_deg"], fix["longitude_deg"]) for fix in run.entries("fix")
        },
    )


def _conclude(run: Run) -> Outcome | None:
    """Only an installed routine is asked: a user's own plan is code, which a report never runs."""
    if run.header.plan_sha256 or run.header.procedure not in PROCEDURES.names():
        return None
    conclude = PROCEDURES.load(run.header.procedure).conclude
    outcome: Outcome | None = conclude(run) if conclude else None
    return outcome


def _words(entry: dict[str, Any]) -> str:
    return " ".join(str(entry[key]) for key in ("text", "weather") if entry.get(key))
