"""The options that say how a site is analysed, for `analyze` and `report` alike."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli.options import quantity_option

if TYPE_CHECKING:
    from sounder_ctl.analysis.site_settings import AnalysisSettings
    from sounder_ctl.correlator.detection import Threshold

OtherCalibration = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Use this calibration, not the run's own.")
]
Rule = Annotated[
    str, typer.Option("--threshold", metavar="RULE", help="false-alarm, or floor-5db.")
]
FalseAlarmRate = Annotated[
    float | None, typer.Option(metavar="P", help="For each profile. Default: 1e-6.")
]
Within = Annotated[
    float | None, quantity_option("--within", "db", "Keep paths this close to the strongest.")
]


def analysis_choices(
    rule: str,
    false_alarm_rate: float | None,
    within_db: float | None,
    assignments: list[str] | None,
) -> tuple["Threshold", "AnalysisSettings"]:
    from sounder_ctl.analysis.site_settings import AnalysisSettings
    from sounder_ctl.correlator.detection import Threshold
    from sounder_ctl.schema.settings import parse_assignments

    table = parse_assignments(assignments or ())
    flags = {"false_alarm_rate": false_alarm_rate, "within_db": within_db}
    limits = {"rule": rule.lower()} | {key: flag for key, flag in flags.items() if flag is not None}
    limits |= {key: table.pop(key) for key in Threshold.model_fields if key in table}
    threshold = Threshold.parse(limits, "The threshold")
    ignored = {"false_alarm_rate", "noise_margin_db"} & set(limits)
    if threshold.rule == "floor-5db" and ignored:
        raise InputError(f"{min(ignored)} does not apply to --threshold floor-5db. Leave it out.")
    return threshold, AnalysisSettings.parse(table, "--set")
