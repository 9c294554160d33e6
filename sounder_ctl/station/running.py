"""Runs, resumes and rehearses jobs on a station."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import InputError, RigError, SounderError
from sounder_ctl.base.files import refuse_existing
from sounder_ctl.engine.forecast import forecast
from sounder_ctl.engine.runner import Runner
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.schema.calibration import Calibration, binding_of
from sounder_ctl.schema.events import Notice, Started
from sounder_ctl.schema.plan import Prompt, refuse_too_many
from sounder_ctl.schema.record import Record
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.station import preflight
from sounder_ctl.station.conclusion import conclude
from sounder_ctl.station.job import Job, Summary
from sounder_ctl.station.plans import IN_MEMORY, find_procedure
from sounder_ctl.station.station import Station
from sounder_ctl.station.warm_up import readiness_doubts
from sounder_ctl.storage.calibration_file import (
    CALIBRATION_FILE,
    load_calibration,
    parse_calibration,
)
from sounder_ctl.storage.header import Header
from sounder_ctl.storage.repair import repair
from sounder_ctl.storage.run import Run, stored_header
from sounder_ctl.storage.writer import RunWriter, dated

CALIBRATE = "calibrate"


def run(station: Station, job: Job, out: Path | str | None) -> Summary:
    """Carry out `job` into the new folder `out`. With None, nothing is stored."""
    folder = None if out is None else Path(out)
    found = find_procedure(job.procedure)
    procedure = found.procedure
    settings = procedure.settings.parse(job.settings, f"The settings of {found.name}")
    if folder:
        refuse_existing(folder)
        if folder.resolve() == Path.cwd().resolve():  # a run takes the place of an empty folder
            raise InputError("A run cannot be the working folder. Name a new folder in it.")
    station.use(_suited(station.rig, procedure))
    calibration = _calibration_for(station, job, procedure, stored=folder is not None)
    instruments = station.instruments
    receiver = instruments.receiver
    station.start_radio()
    doubts = preflight.calibration_doubts(calibration, instruments) if calibration else []
    if doubts and not procedure.needs_calibration and not job.accept_calibration:
        station.warn(f"{' '.join(doubts)} Levels are left uncalibrated.")
        calibration, doubts = None, []
    _refuse_unless(job.accept_calibration, doubts)
    header = Header(
        procedure=found.name,
        settings=settings.model_dump(mode="json"),
        plan_sha256=found.sha256,
        rig=instruments.rig,
        site=job.site,
        identities={name: asdict(each) for name, each in instruments.identities.items()},
        abilities=instruments.abilities,
        calibration=calibration,
        scene=station.scene,
        keep_iq=job.keep_iq,
    )
    expected = forecast(procedure.plan(settings, header.context), header.context)
    refuse_too_many(expected.pointings)
    if folder:
        needed = preflight.bytes_needed(expected.pointings, receiver.radio, job.keep_iq)
        needed += round(expected.stretch_profiles * 4 * receiver.radio.record_samples)
        preflight.require_space(folder, needed)
        if preflight.is_on_a_share(folder):
            station.warn(f"{folder} is on a network share, which can damage it. Use a local disk.")
    if unready := readiness_doubts(instruments):
        instruments.ask(Prompt(f"{' '.join(unready)} `sounder warm-up` waits; or go on anyway."))
    marks = (*doubts, *readiness_doubts(instruments))
    first = [dated("mark", text=doubt, passed=False) for doubt in marks]
    if job.site.notes or job.site.weather:
        first.append(dated("note", text=job.site.notes, weather=job.site.weather))
    writer = RunWriter.create(folder, header, first) if folder else RunWriter.dry(header, first)
    with writer:

        def work(runner: Runner) -> None:
            if notice := preflight.reach_notice(expected, instruments):
                runner.pipeline.notify(notice)
            runner.pipeline.patiently(lambda: _note_positions(station, writer))
            runner.run(procedure.plan(settings, header.context), expected.pointings)

        summary = _sit(station, writer, work)
    return replace(summary, outcome=conclude(procedure, writer.run) if folder else None)


def resume(
    station: Station,
    folder: Path | str,
    *,
    accept_calibration: bool = False,
    procedure: Procedure | None = None,
) -> Summary:
    """Carry on an interrupted run, or repair a damaged one.

    One made from a `Procedure` object needs it again.
    """
    header = stored_header(Path(folder))
    if header.imported_from or (header.procedure == IN_MEMORY and procedure is None):
        raise InputError(f"{folder} has no plan that can be run again from here.")
    if header.plan_sha256:
        station.emit(Notice(f"This run's plan is the file {header.procedure}."))
    plan = find_procedure(procedure or header.procedure, header.plan_sha256 or "").procedure
    for damage in repair(Path(folder)):
        station.warn(f"Repairing: {damage.text}")
    with RunWriter.reopen(Path(folder)) as writer:
        summary = Summary(writer.run)
        if not writer.run.finished:
            settings = plan.settings.parse(header.settings, folder)
            _take_up(station, writer, accept_calibration, plan)
            expected = forecast(plan.plan(settings, header.context), header.context).pointings
            left = max(expected - len(writer.run.records), 0)
            radio = header.rig.radio
            preflight.require_space(
                Path(folder), preflight.bytes_needed(left, radio, header.keep_iq)
            )
            summary = _sit(
                station, writer, lambda r: r.run(plan.plan(settings, header.context), expected)
            )
    return replace(summary, outcome=conclude(plan, writer.run))


def retake(
    station: Station,
    folder: Path | str,
    choose: Callable[[Run], Sequence[Record]],
    *,
    accept_calibration: bool = False,
) -> Summary:
    """Measure the chosen records of a run again. The old ones stay, superseded."""
    with RunWriter.reopen(Path(folder)) as writer:
        records = choose(writer.run)
        if writer.run.header.imported_from or writer.run.header.rig.radio.mode == "wideband":
            raise InputError(f"{folder} is imported or wideband, so make a new run instead.")
        if not records:
            raise InputError(f"{folder} has no such pointing, so nothing is retaken.")
        _take_up(station, writer, accept_calibration, None)
        return _sit(station, writer, lambda runner: runner.retake(records))


def calibrate(station: Station, out: Path | str | None, **settings: Any) -> Calibration:
    """Find the linear range and the system gain. With no `out`, the result is not stored."""
    return calibration_of(run(station, Job(CALIBRATE, settings=settings), out))


def rig_and_scene(folder: Path, other_rig: str | None = None) -> tuple[Rig, Scene | None]:
    """What a station needs to take up a stored run, perhaps with the rig at new addresses."""
    header = stored_header(folder)
    rig = load_rig(other_rig) if other_rig else header.rig
    return rig, header.scene if rig.in_process or not other_rig else None


def is_calibration(summary: Summary) -> bool:
    return summary.run.header.procedure == CALIBRATE


def calibration_of(summary: Summary) -> Calibration:
    outcome = summary.outcome or conclude(find_procedure(CALIBRATE).procedure, summary.run)
    assert outcome is not None
    if CALIBRATION_FILE not in outcome.files:
        raise RigError(outcome.verdict)
    return parse_calibration(outcome.files[CALIBRATION_FILE], "the calibration")


def _suited(rig: Rig, procedure: Procedure) -> Rig:
    changes = {k: v for k, v in procedure.radio.items() if getattr(rig.radio, k) != v}
    if not changes:
        return rig
    # Another mode has another usual sample rate, and another response.
    stale = {"sample_rate_hz", "response"} if "mode" in changes else set()
    radio = rig.radio.model_dump(exclude=stale) | dict(procedure.radio)
    return Rig.parse(rig.model_dump() | {"radio": radio}, "This procedure on this rig")


def _calibration_for(
    station: Station, job: Job, procedure: Procedure, stored: bool
) -> Calibration | None:
    given = job.calibration
    if given is not None:
        return given if isinstance(given, Calibration) else load_calibration(given)
    if not procedure.needs_calibration:
        return None
    if not station.rig.in_process:
        raise InputError("A calibration is needed. Run `sounder calibrate`, and name its folder.")
    if stored:
        station.emit(Notice("No calibration was given, so the simulated rig makes one first."))
    # The scene's faults belong to the run itself.
    scene = station.scene and station.scene.model_copy(update={"fault": ()})
    with Station(station.instruments.rig, scene=scene) as twin:
        return calibrate(twin, None)


def _refuse_unless(accepted: bool, doubts: Sequence[str]) -> None:
    if doubts and not accepted:
        raise InputError(f"{' '.join(doubts)} Calibrate again, or use --accept-calibration.")


def _take_up(station: Station, writer: RunWriter, accept: bool, plan: Procedure | None) -> None:
    """Check that the station's rig is the one that began the run."""
    header = writer.run.header
    with _saying_what_is_saved(writer.run):
        station.use(_suited(station.rig, plan) if plan else station.rig)
        station.start_radio()
    serials = {name: each["serial"] for name, each in header.identities.items()}
    before, now = binding_of(header.rig, serials), preflight.present_binding(station.instruments)
    if changed := [key for key in {*before, *now} if before.get(key) != now.get(key)]:
        raise InputError(f"This is not the rig that began the run: {', '.join(changed)} changed.")
    if station.rig.simulated != header.rig.simulated:
        raise InputError("Simulated and real instruments cannot share a run.")
    calibration = header.calibration
    doubts = preflight.calibration_doubts(calibration, station.instruments) if calibration else []
    excused = any(m["text"].startswith("The calibration") for m in writer.run.entries("mark"))
    if not excused:
        _refuse_unless(accept, doubts)
        for doubt in doubts:
            writer.add_dated("mark", text=doubt, passed=False)


def _sit(station: Station, writer: RunWriter, work: Callable[[Runner], None]) -> Summary:
    instruments = station.instruments
    asked = len(instruments.prompts)
    before_deg = {end: each.travelled_deg for end, each in instruments.positioners.items()}
    station.emit(Started(writer.run.header.procedure, writer.run.folder))
    try:
        with _saying_what_is_saved(writer.run):
            work(Runner(instruments, writer, station.controls, station.emit))
    finally:
        station.rest()
    travel_deg = {
        str(end): each.travelled_deg - before_deg[end]
        for end, each in instruments.positioners.items()
    }
    return Summary(
        writer.run, None, travel_deg, tuple(instruments.prompts[asked:]), writer.sample_bytes
    )


@contextmanager
def _saying_what_is_saved(run: Run) -> Iterator[None]:
    try:
        yield
    except SounderError as error:
        if run.folder is None or run.finished:
            raise
        command = f"sounder resume {shlex.quote(run.folder.as_posix())}".replace("'", '"')
        saved = f"{len(run.accepted())} pointings are saved. Continue with: {command}"
        raise type(error)(f"{error}\n{saved}") from error


def _note_positions(station: Station, writer: RunWriter) -> None:
    for name, connection in station.instruments.connections.items():
        if connection.slot.kind == "position" and (fix := connection.call(lambda s: s.fix())):
            writer.add_dated("fix", end=name.partition(".")[0], **asdict(fix))
