"""What a station is asked to do, and what it reports."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sounder_ctl.engine.ledger import seconds_by_cause
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.outcome import Outcome
from sounder_ctl.schema.record import Flag
from sounder_ctl.schema.site import Site
from sounder_ctl.storage.run import Run


@dataclass(frozen=True)
class Job:
    """One procedure at one site."""

    procedure: str | Path | Procedure
    site: Site = field(default_factory=Site)
    settings: Mapping[str, Any] = field(default_factory=dict)
    calibration: Calibration | str | Path | None = None
    """A calibration, or the folder that holds it."""
    accept_calibration: bool = False
    """Use it even if it is stale, or another rig's. The run is marked."""
    keep_iq: bool = False


@dataclass(frozen=True)
class Summary:
    """A finished run. Travel, prompts and bytes are those of its last sitting."""

    run: Run
    outcome: Outcome | None = None
    travel_deg: Mapping[str, float] = field(default_factory=dict)
    prompts: tuple[str, ...] = ()
    sample_bytes: int = 0

    @property
    def pointings(self) -> int:
        """The procedure's own profiles, without searches, retakes and reference visits."""
        return len(self.run.accepted())

    @property
    def seconds_by_cause(self) -> dict[str, float]:
        return seconds_by_cause(self.run)

    @property
    def duration_s(self) -> float:
        return sum(self.seconds_by_cause.values())

    @property
    def flags(self) -> dict[str, int]:
        """How many of the procedure's profiles carry each flag."""
        run = self.run
        return dict(Counter(str(flag) for record in run.accepted() for flag in run.flags(record)))

    @property
    def warnings(self) -> list[str]:
        marks = [mark["text"] for mark in self.run.entries("mark") if not mark["passed"]]
        if changed := self.flags.get(Flag.REFERENCE_CHANGED):
            marks.append(
                f"{changed} pointings were measured while the reference's power was off its first "
                "visit's, so their losses may be wrong. Calibrate again, and repeat the site."
            )
        return [*self.run.facts.get("warnings", ()), *marks]

    def as_json(self) -> dict[str, Any]:
        run, outcome = self.run, self.outcome
        result: dict[str, Any] = {
            "procedure": run.header.procedure,
            "folder": run.folder and str(run.folder),
            "simulated": run.simulated,
            "pointings": self.pointings,
            "duration_s": self.duration_s,
            "seconds_by_cause": self.seconds_by_cause,
            "records": len(run.records),
            "retakes": sum(record.supersedes is not None for record in run.records.values()),
            "unmeasured": len(run.unmeasured),
            "flags": self.flags,
            "warnings": self.warnings,
            "facts": run.facts,
            "disk_bytes": self.sample_bytes,
            "travel_deg": self.travel_deg,
            "prompts": list(self.prompts),
        }
        if outcome:
            result = {**outcome.values, **result}
            result |= {"passed": outcome.passed, "verdict": outcome.verdict}
            result["table"] = [dict(zip(outcome.columns, row, strict=True)) for row in outcome.rows]
        return result
