"""Turns NYU's folders into runs, calibrated by the same day's Calibration Area."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import TypeAdapter, ValidationError

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text, write_atomically
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sliding import sliding_shape
from sounder_ctl.exchange.nyu_files import DATE, MAX_LEVEL_DB, Facts, read_profile
from sounder_ctl.exchange.nyu_folders import Group, Profile, folder_name
from sounder_ctl.procedures.calibrate import conclude
from sounder_ctl.reports.site_notes import about_calibration
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Pdp, PdpShape, from_db
from sounder_ctl.schema.plan import FACING, Setup
from sounder_ctl.schema.radio import MAX_AVERAGES, Radio
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.schema.rig import IN_PROCESS, MANUAL
from sounder_ctl.schema.site import Polarization
from sounder_ctl.storage.calibration_file import CALIBRATION_FILE, load_calibration
from sounder_ctl.storage.header import Header, refuse_newer
from sounder_ctl.storage.run import Run
from sounder_ctl.storage.writer import Draft, RunWriter

INFERRED = (
    "The layout of NYU's files is inferred from programs that read them, and is untested against "
    "a real file. Check one path loss against a value that you know."
)
_RECORD, _SETUP = TypeAdapter(Record), TypeAdapter(Setup)
_FEWEST_ROWS = 64
_BATCH_SAMPLES = 4 << 20
_ASSUMED = ("chip_rate_hz", "slide_factor", "averages", "tx_beamwidth_deg", "rx_beamwidth_deg")
_ONE_FOR_A_RUN = ("tx_power_dbm", "tx_gain_dbi", "rx_gain_dbi", "chip_rate_hz", "slide_factor")


@dataclass
class NyuImport:
    """Writes one run for each group under `out`, and gathers what the user should be told."""

    out: Path
    calibration: Calibration | None = None
    """Used in place of any that the folders hold."""
    runs: dict[Path, int] = field(default_factory=dict)
    """The profiles in each run, by its place within `out`."""
    warnings: dict[str, None] = field(default_factory=lambda: {INFERRED: None})
    _calibrations: list[tuple[Facts, Calibration]] = field(default_factory=list)

    def write(self, groups: list[Group]) -> None:
        """A lone site, or else a lone calibration, is `out` itself. The rest go inside it."""
        sites = [group for group in groups if not group.is_calibration]
        main = (sites or groups)[0] if len(sites or groups) == 1 else None
        taken: set[str] = set()
        beside = self.out.with_name(f"{self.out.name}.others") if main else self.out
        for group in groups:
            name = stem = "calibration" if group.is_calibration else folder_name(group.name)
            while name.lower() in taken:
                name = f"{stem}-{len(taken) + 1}" if name == stem else f"{name}_"
            taken.add(name.lower())
            self._write_run(group, self.out if group is main else beside / name)
            self.runs[Path() if group is main else Path(name)] = len(group.profiles)
        for place in self.runs if main else ():
            if place.name:
                (beside / place).rename(self.out / place)

    def _warn(self, text: str) -> None:
        self.warnings[text] = None

    def _write_run(self, group: Group, folder: Path) -> None:
        header = self._header(group)
        if self.calibration and not group.is_calibration:
            for warning in about_calibration(Run(header, group.folder), self.calibration):
                self._warn(warning)
            header = header.model_copy(update={"calibration": self.calibration})
        setups: dict[Setup, int] = {}
        lengths = set()
        with RunWriter.create(folder, header) as writer:
            batch: list[Draft] = []
            for setup, draft in self._drafts(group, header):
                if setup not in setups:
                    setups[setup] = writer.add_setup(setup)
                batch.append(replace(draft, record=replace(draft.record, setup=setups[setup])))
                lengths.add(len(draft.power))
                if len(batch) * len(draft.power) >= _BATCH_SAMPLES:
                    writer.append(*batch)
                    batch.clear()
            if batch:
                writer.append(*batch)
            writer.add("result", {})
        if len(lengths) > 1:
            self._warn(f"{group.folder}: its profiles differ in length. Is a file cut short?")
        if group.is_calibration and (found := self._calibrate(group, writer.run, folder)):
            self._calibrations.append((group.facts, found))

    def _drafts(self, group: Group, header: Header) -> Iterator[tuple[Setup, Draft]]:
        profiles = group.profiles
        if group.header_file and all(p.facts.record_json for p in profiles):
            profiles = sorted(profiles, key=lambda profile: _exported(profile)[1].id)
        for number, profile in enumerate(profiles):
            step, level_db = read_profile(profile.path)
            power = np.asarray(from_db(level_db), np.float32)
            if group.header_file and profile.facts.record_json:
                setup, record = _exported(profile)
                if record.shape.samples != len(power):
                    raise InputError(
                        f"{profile.path}: has {len(power)} rows, and was exported with "
                        f"{record.shape.samples}. Copy it again."
                    )
            else:
                pdp = Pdp(power, self._shape(profile, header.rig.radio, step, level_db))
                setup, record = self._legacy(group, profile, header, pdp, number)
            yield setup, Draft(record, power)

    def _legacy(
        self, group: Group, profile: Profile, header: Header, pdp: Pdp, number: int
    ) -> tuple[Setup, Record]:
        facts, role, pointing = profile.facts, Role.PROCEDURE, FACING
        if facts.aod_az_deg is not None and facts.aoa_az_deg is not None:
            tx, rx = (
                Aim(facts.aod_az_deg, facts.aod_el_deg),
                Aim(facts.aoa_az_deg, facts.aoa_el_deg),
            )
            pointing = Pointing(tx, rx)
        elif not group.is_calibration and len(group.profiles) > 1:
            role = Role.SEARCH
            self._warn(
                f"{group.folder}: some profiles have no angles in their logs. They are kept with "
                "the role 'search', which analysis leaves out."
            )
        setup = Setup(
            "bench" if group.is_calibration else "site",
            header.site.name,
            header.site.distance_m,
            cast(Polarization, f"{facts.tx_polarization}-{facts.rx_polarization}"),
        )
        whole = abs(pdp.shape.period_ns / _period_ns(header.rig.radio) - 1) < 0.001
        return setup, Record(
            id=0,
            role=role,
            pointing=pointing,
            read_back=pointing,
            shape=pdp.shape,
            detection=detect(pdp, code=header.rig.radio.code if whole else None),
            attenuation_db=_needed(profile, "attenuation_db"),
            time_s=0.0,
            utc=header.created_utc.isoformat(),
            item=number,
            label=f"Measurement {facts.measurement}" if facts.measurement else "",
        )

    def _shape(self, profile: Profile, radio: Radio, step: float, level_db: Floats) -> PdpShape:
        if len(level_db) < _FEWEST_ROWS:
            raise InputError(f"{profile.path}: {len(level_db)} rows are too few. Is it cut short?")
        slide, period_ns = radio.slide_factor, _period_ns(radio)
        units = {"dilated ns": 1 / slide, "ns of true delay": 1.0, "s of true delay": 1e9}
        units |= {"dilated µs": 1e3 / slide, "dilated ms": 1e6 / slide, "dilated s": 1e9 / slide}
        spans = {unit: scale * step * len(level_db) / period_ns for unit, scale in units.items()}
        unit = next((unit for unit, span in spans.items() if abs(span - 1) < 0.02), None)
        if unit is None:
            unit = "dilated ns"
            if not 1 <= 1e9 / radio.chip_rate_hz / (units[unit] * step) <= 1000:
                raise InputError(
                    f"{profile.path}: ambiguous, since a time step of {step:g} fits no unit. "
                    "Check --set chip_rate_hz and slide_factor."
                )
            self._warn("Some profiles are not one code period long. Check the chip rate and files.")
        elif unit != "dilated ns":
            self._warn(
                f"Time is taken to be in {unit}, which makes a profile one code period long."
            )
        if (level_db <= -200).mean() > 0.5:
            self._warn("Some profiles were thresholded before, so their noise floor is unknown.")
        step_ns = float(f"{units[unit] * step:.9g}")
        shape = sliding_shape(
            sample_rate_hz=1e9 / (step_ns * slide),
            chip_rate_hz=radio.chip_rate_hz,
            slide_factor=slide,
            code_length=radio.code_length,
            averages=profile.facts.averages,
        )
        return replace(shape, samples=len(level_db), step_ns=step_ns)

    def _header(self, group: Group) -> Header:
        if group.header_file is not None:
            header = _exported_header(group.header_file)
            return header.model_copy(update={"imported_from": "nyu"})
        first, facts = group.profiles[0], group.facts
        for name in _ONE_FOR_A_RUN:
            if other := next(
                (p for p in group.profiles if getattr(p.facts, name) != getattr(facts, name)), None
            ):
                raise InputError(
                    f"{other.path}: its {name} differs from that of {first.path}, and a run has "
                    "only one. Import them apart."
                )
        if assumed := [name for name in _ASSUMED if name not in facts.model_fields_set]:
            values = ", ".join(f"{name}={getattr(facts, name):g}" for name in assumed)
            self._warn(f"No log gives these, so they are assumed; --set changes them: {values}.")
        power, distance = "tx_power_dbm", facts.distance_m
        if group.is_calibration:
            distance = facts.calibration_distance_m or _needed(first, "distance_m")
        if facts.calibration_power_dbm is not None and (
            group.is_calibration or facts.tx_power_dbm is None
        ):
            power = "calibration_power_dbm"
        radio = {
            "frequency_hz": _needed(first, "frequency_hz"),
            "tx_power_dbm": _needed(first, power),
            "sample_rate_hz": 40 * facts.chip_rate_hz / facts.slide_factor,
            "averages": min(facts.averages, MAX_AVERAGES),
            **facts.model_dump(include={"chip_rate_hz", "slide_factor"}),
        }
        carts: dict[str, dict[str, Any]] = {
            end: {"horn": {"gain_dbi": _needed(first, f"{end}_gain_dbi"), "beamwidth_deg": width}}
            for end, width in (("tx", facts.tx_beamwidth_deg), ("rx", facts.rx_beamwidth_deg))
        }
        carts["rx"]["attenuator"] = {"driver": MANUAL}
        operator = {"driver": IN_PROCESS} if facts.simulated else None
        sight = facts.environment.upper()
        site = {
            "name": group.name,
            "distance_m": distance,
            "line_of_sight": False if "NLOS" in sight else True if "LOS" in sight else None,
            "polarization": f"{facts.tx_polarization}-{facts.rx_polarization}",
            **facts.model_dump(include={"tx_height_m", "rx_height_m"}),
        }
        table = {
            "procedure": "calibrate" if group.is_calibration else "imported",
            "created_utc": _date(first),
            "rig": {"name": "NYU", "radio": radio, "operator": operator, **carts},
            "site": site,
            "calibration": None
            if group.is_calibration or self.calibration
            else self._calibration_for(group),
            "imported_from": "nyu",
        }
        return Header.parse(table, group.folder)

    def _calibration_for(self, group: Group) -> Calibration | None:
        facts = group.facts
        same_day = [
            calibration
            for own, calibration in self._calibrations
            if (_day(own.date), own.frequency_hz) == (_day(facts.date), facts.frequency_hz)
            and facts.calibration_number in (None, own.calibration_number)
        ]
        gains_db = [calibration.system_gain_db for calibration in same_day]
        if gains_db and max(gains_db) - min(gains_db) > 1:
            self._warn(f"The calibrations of {facts.date} differ by over 1 dB. The first is used.")
        if same_day:
            return same_day[0]
        if facts.system_gain_db is not None:
            # Only the gain is known, so no level counts as too high or as noise.
            return Calibration(
                utc=_date(group.profiles[0]),
                system_gain_db=facts.system_gain_db,
                linear_top_db=MAX_LEVEL_DB,
                noise_floor_db=-MAX_LEVEL_DB,
            )
        self._warn(f"{group.folder}: no calibration of that day was found. Give --calibration.")
        return None

    def _calibrate(self, group: Group, run: Run, folder: Path) -> Calibration | None:
        """By the fit of `sounder calibrate`, so the gain is for a path's peak."""
        outcome = conclude(run)
        if CALIBRATION_FILE not in outcome.files:
            self._warn(f"{group.folder} gives no calibration. {outcome.verdict}")
            return None
        write_atomically(folder / CALIBRATION_FILE, outcome.files[CALIBRATION_FILE])
        return load_calibration(folder)


def _period_ns(radio: Radio) -> float:
    return radio.code_length / radio.chip_rate_hz * 1e9


def _needed(profile: Profile, name: str) -> float:
    value = getattr(profile.facts, name)
    if value is None:
        raise InputError(f"{profile.path}: no log gives its {name}. Add --set {name}=VALUE.")
    return float(value)


def _day(text: str) -> datetime | None:
    """Dates are written month first."""
    match = DATE.search(text)
    try:
        return datetime(int(match[3]), int(match[1]), int(match[2]), tzinfo=UTC) if match else None
    except ValueError:
        return None


def _date(profile: Profile) -> datetime:
    return _day(profile.facts.date) or datetime.fromtimestamp(profile.path.stat().st_mtime, UTC)


def _exported(profile: Profile) -> tuple[Setup, Record]:
    try:
        setup = _SETUP.validate_json(profile.facts.setup_json)
        record = _RECORD.validate_json(profile.facts.record_json)
    except ValidationError:
        raise InputError(f"{profile.path}: the Sounder lines of its log are damaged.") from None
    # Ids start afresh, and what a record superseded was not exported.
    return setup, replace(record, supersedes=None)


def _exported_header(path: Path) -> Header:
    try:
        table = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    refuse_newer(table.get("format") if isinstance(table, Mapping) else None, path)
    return Header.parse(table, path)
