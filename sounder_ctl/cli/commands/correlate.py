"""`sounder correlate`: a capture to a power delay profile, its paths and a plot."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import refuse_existing
from sounder_ctl.cli.options import Json, quantity_option
from sounder_ctl.cli.output import print_json, print_table, say, tell, warn


class Mode(StrEnum):
    SLIDING = "sliding"
    WIDEBAND = "wideband"
    SWEEP = "sweep"
    PULSE = "pulse"


def _option(flag: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, **more)


def correlate(
    file: Annotated[Path, typer.Argument(help="A capture or a Touchstone sweep.")],
    mode: Annotated[
        Mode | None,
        typer.Option(
            case_sensitive=False,
            help="Default: sliding; wideband with --reference; sweep for Touchstone.",
        ),
    ] = None,
    chip_rate_hz: Annotated[
        float | None, quantity_option("--chip-rate", "hz", "Of the transmitter. Default: 500e6.")
    ] = None,
    slide_factor: Annotated[float | None, _option("--slide-factor", "N", "Default: 8000.")] = None,
    fixed_period: Annotated[
        bool, typer.Option("--fixed-period", help="Never correct the slide factor from the signal.")
    ] = False,
    code: Annotated[
        str | None, _option("--code", "TAPS", "Default: 11,9, or s[n] = s[n-9] xor s[n-11].")
    ] = None,
    reference: Annotated[
        Path | None, _option("--reference", "FILE", "One period of the waveform, or the pulse.")
    ] = None,
    sample_rate_hz: Annotated[
        float | None, quantity_option("--sample-rate", "hz", "If the file does not record it.")
    ] = None,
    sample_type: Annotated[
        str | None, _option("--format", "TYPE", "FILE is bare samples: cf32, ci16, ci8, i8...")
    ] = None,
    channels: Annotated[
        str | None, _option("--channels", "I,Q", "Names or numbers; or a parameter, such as S21.")
    ] = None,
    q_file: Annotated[Path | None, _option("--q-file", "FILE", "Q, if FILE holds only I.")] = None,
    conjugate: Annotated[bool, typer.Option("--conjugate", help="Read I - jQ.")] = False,
    if_hz: Annotated[
        float | None, quantity_option("--if", "hz", "The carrier's frequency in the capture.")
    ] = None,
    max_offset_hz: Annotated[
        float | None, quantity_option("--max-offset", "hz", "Search this far for the carrier.")
    ] = None,
    coherent: Annotated[
        bool, typer.Option("--coherent", help="Average periods in amplitude, not power.")
    ] = False,
    start: Annotated[int, _option("--start", "N", "The sample that is delay zero.", min=0)] = 0,
    count: Annotated[int | None, _option("--count", "N", "Samples to use.", min=1)] = None,
    window: Annotated[
        str | None,
        _option("--window", "NAME", "hann (default), hamming, blackman, blackman-harris or none."),
    ] = None,
    frequency_step_hz: Annotated[
        float | None, quantity_option("--frequency-step", "hz", "Of a sweep saved as an array.")
    ] = None,
    rule: Annotated[
        str, _option("--threshold", "RULE", "false-alarm, or floor-5db as published.")
    ] = "false-alarm",
    false_alarm_rate: Annotated[
        float | None, _option("--false-alarm-rate", "P", "For each profile. Default: 1e-6.")
    ] = None,
    within_db: Annotated[
        float | None, quantity_option("--within", "db", "Keep paths this close to the strongest.")
    ] = None,
    out: Annotated[
        Path | None, _option("--out", "PATH", "A folder for plot and tables, or a .png/.pdf/.svg.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Turn a capture into a power delay profile, its paths and a plot."""
    from sounder_ctl.captures.touchstone import is_touchstone
    from sounder_ctl.cli.commands._correlate_files import Inputs, correlate_files, save
    from sounder_ctl.correlator.codes import parse_code
    from sounder_ctl.correlator.job import Correlation

    if out is not None:
        refuse_existing(out)
    if is_touchstone(file):
        mode = Mode.SWEEP
        _refuse_unused(
            "a Touchstone file",
            {"--start": start, "--count": count, "--q-file": q_file, "--conjugate": conjugate}
            | {"--format": sample_type, "--frequency-step": frequency_step_hz},
        )
    mode = mode or (Mode.WIDEBAND if reference else Mode.SLIDING)
    for modes, options in (
        (("sliding",), {"--fixed-period": fixed_period}),
        (("wideband",), {"--if": if_hz, "--max-offset": max_offset_hz, "--coherent": coherent}),
        (("wideband", "pulse"), {"--reference": reference}),
        (("sweep", "pulse"), {"--window": window}),
        (("sweep",), {"--frequency-step": frequency_step_hz}),
    ):
        if mode not in modes:
            _refuse_unused(f"{mode} mode; it is for --mode {' or '.join(modes)}", options)
    threshold = _given(rule=rule.lower(), false_alarm_rate=false_alarm_rate, within_db=within_db)
    typed = _given(
        chip_rate_hz=chip_rate_hz,
        slide_factor=slide_factor,
        code=None if code is None else parse_code(code),
        measure_period=not fixed_period,
        coherent=coherent,
        if_hz=if_hz,
        max_offset_hz=max_offset_hz,
        threshold=threshold,
    )
    inputs = Inputs(
        file=file,
        q_file=q_file,
        reference=reference,
        sample_type=sample_type,
        channels=channels.split(",") if channels else [],
        sample_rate_hz=sample_rate_hz,
        start=start,
        count=count,
        conjugate=conjugate,
        frequency_step_hz=frequency_step_hz,
        window=(window or "hann").lower(),
    )
    result = correlate_files(inputs, mode, Correlation.parse(typed, "Options"))
    for warning in result.pdp.warnings:
        warn(f"{file}: {warning}")
    if out is not None:
        save(result, out, file.name)
        tell(f"Saved {out}")
    summary = {"mode": mode, **result.summary(), "threshold": rule.lower()}
    if as_json:
        print_json(summary | {"warnings": result.pdp.warnings})
    else:
        _print(summary)


def _given(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse_unused(where: str, options: Mapping[str, object]) -> None:
    for flag, value in options.items():
        if value:
            raise InputError(f"{flag} does not apply to {where}.")


def _print(summary: dict[str, Any]) -> None:
    say(
        f"{summary['mode'].capitalize()} mode, {summary['averages']} averaged: noise floor "
        f"{summary['noise_floor_db']:.1f} dB, threshold {summary['threshold_db']:.1f} dB."
    )
    if summary["offset_hz"] is not None:
        say(f"Carrier offset {summary['offset_hz']:.1f} Hz.")
    if not summary["paths"]:
        say("No path rises above the threshold.")
        return
    strongest_db = max(path["power_db"] for path in summary["paths"])
    digits = 2 if summary["resolution_ns"] >= 1 else 5
    print_table(
        ["Delay, ns", "Power, dB", "Relative, dB", ""],
        [
            (
                f"{p['delay_ns']:.{digits}f}",
                f"{p['power_db']:.2f}",
                f"{p['power_db'] - strongest_db:.2f}",
                note,
            )
            for key, note in (("paths", ""), ("ghosts", "ghost of distortion"))
            for p in summary[key]
        ],
    )
    say(f"RMS delay spread {summary['rms_delay_spread_ns']:.{digits}f} ns.")


COMMAND = correlate
