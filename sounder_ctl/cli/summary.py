"""Prints a finished run or dry run."""

from sounder_ctl.cli.output import print_json, print_table, say, spoken_time, warn
from sounder_ctl.station.job import Summary

_PROMPTS_SHOWN = 8


def print_summary(summary: Summary, as_json: bool) -> None:
    for warning in summary.warnings:
        warn(warning)
    if as_json:
        print_json(summary.as_json())
        return
    run, outcome = summary.run, summary.outcome
    if outcome:
        print_table(outcome.columns, outcome.rows, outcome.title)
        say(outcome.verdict)
    kind = "Dry run" if run.folder is None else "Simulated run" if run.simulated else "Run"
    say(f"{kind}: {summary.pointings} pointings in {spoken_time(summary.duration_s)}.")
    causes = sorted(summary.seconds_by_cause.items(), key=lambda cause: -cause[1])
    if spent := [f"{cause} {spoken_time(s)}" for cause, s in causes if s >= 0.5]:
        say(f"Time went to: {', '.join(spent)}.")
    if summary.flags:
        say(f"Flagged: {', '.join(f'{n} {flag}' for flag, n in summary.flags.items())}.")
    if run.unmeasured:
        say(f"Out of reach, and unmeasured: {len(run.unmeasured)} pointings.")
    if run.folder is not None:
        say(f"Saved in {run.folder}")
        return
    travel = ", ".join(f"{end.upper()} {deg:,.0f}°" for end, deg in summary.travel_deg.items())
    say(f"Disk: {summary.sample_bytes / 1e6:,.0f} MB. Gimbal travel: {travel}.")
    say(f"Prompts: {len(summary.prompts)}, whose time is not counted.")
    for number, text in enumerate(summary.prompts[:_PROMPTS_SHOWN], 1):
        say(f"  {number}. {' '.join(text.splitlines())}")
