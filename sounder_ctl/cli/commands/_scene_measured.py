"""`sounder scene compare` and `fit`: scenes beside measurements."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from sounder_ctl.analysis.generator_fit import MIN_SITES, MeasuredSites, fit_model
from sounder_ctl.analysis.generator_moments import Sight
from sounder_ctl.analysis.path_matching import Matching, found_paths, match_paths
from sounder_ctl.analysis.results import ANGLES, SiteAnalysis
from sounder_ctl.base.errors import InputError
from sounder_ctl.cli.commands._scene_inputs import (
    FIGURES,
    check_output,
    open_scene,
    save_plot,
    saving,
)
from sounder_ctl.cli.output import print_json, print_table, say, warn
from sounder_ctl.cli.progress import progress_bar
from sounder_ctl.exchange.channels import read_path_table, read_site_table
from sounder_ctl.propagation.path_set import PathSet
from sounder_ctl.propagation.scenes import floor_plan_of, for_site, rays_of
from sounder_ctl.reports.campaign_runs import Choices, find_runs, summarize_runs
from sounder_ctl.reports.site import analyze
from sounder_ctl.schema.scene import Scene


@dataclass(frozen=True)
class _Campaign:
    sites: MeasuredSites
    frequency_hz: float
    simulated: bool
    warnings: list[str]


def compare(
    name: str,
    assignments: list[str] | None,
    frequency_hz: float | None,
    measured: Path,
    limits: tuple[float, float, float],
    align: bool,
    plot: Path | None,
    json: bool,
) -> None:
    check_output(plot, *FIGURES)
    run = analyze(measured) if measured.is_dir() else None
    warnings = list(run.warnings) if run else []
    if run is not None:
        if frequency_hz not in (None, run.frequency_hz):
            raise InputError(
                f"{measured} was measured at {run.frequency_hz / 1e9:g} GHz. Leave out --frequency."
            )
        if not run.calibrated:
            warnings.append("the run is not calibrated, so its losses have an unknown offset.")
        frequency_hz, align = run.frequency_hz, align or not run.main.delay_axis.absolute
    with open_scene(name, assignments, frequency_hz) as (scene, frequency_hz):
        if run is not None and scene.floor_plan is not None:
            scene = _at_the_site(scene, run, warnings)
        predicted = PathSet.from_rays([rays_of(scene, frequency_hz)])
    paths = found_paths(run.main) if run else _listed_paths(measured)
    delay_ns, angle_deg, within_db = limits
    matching = match_paths(
        predicted,
        paths,
        delay_tolerance_ns=delay_ns,
        angle_tolerance_deg=angle_deg,
        within_db=within_db,
        align=align,
    )
    if plot is not None:
        from sounder_ctl.plots.floor_plan import comparison_figure

        save_plot(comparison_figure(matching), plot, simulated=bool(run and run.simulated))
    for warning in warnings:
        warn(warning)
    result = _comparison(matching) | {
        "predicted_omni_path_loss_db": predicted.path_loss_db()[0],
        "measured_omni_path_loss_db": paths.path_loss_db()[0],
        "simulated": bool(run and run.simulated),
        "warnings": warnings,
    }
    if json:
        print_json(result)
    else:
        _print_comparison(result, within_db)


def fit(
    sources: list[Path],
    name: str,
    frequency_hz: float | None,
    sight: Sight,
    out: Path | None,
    json: bool,
) -> None:
    check_output(out, ".toml")
    if len(sources) == 1 and not sources[0].is_dir():
        campaign = _Campaign(*read_site_table(sources[0], frequency_hz), False, [])
    elif frequency_hz is not None:
        raise InputError("Runs know their own frequency. Leave out --frequency.")
    else:
        campaign = _analysed(sources)
    model, fits = fit_model(name, campaign.sites, campaign.frequency_hz, sight)
    warnings = campaign.warnings + [
        f"{condition.upper()} has fewer than {MIN_SITES} sites with paths, and stays as published."
        for condition in ("los", "nlos")
        if condition not in fits
    ]
    warnings += [
        f"no {condition.upper()} {', '.join(fit.unmatched)} reproduces the measured paths."
        for condition, fit in fits.items()
        if fit.unmatched
    ]
    origin = f"{'simulated ' * campaign.simulated}sites at {campaign.frequency_hz / 1e9:g} GHz"
    if out is not None:
        table = tomli_w.dumps({"seed": 1, "model": model.model_dump(exclude_unset=True)})
        note = f"# Fitted to {sum(fit.sites for fit in fits.values())} {origin}.\n"
        with saving(out) as partial:
            partial.write_text(note + table, encoding="utf-8")
    for warning in warnings:
        warn(warning)
    if json:
        result = {"model": name, "frequency_hz": campaign.frequency_hz, **asdict(sight)}
        result |= {key: asdict(fits[key]) if key in fits else None for key in ("los", "nlos")}
        print_json(result | {"simulated": campaign.simulated, "warnings": warnings})
        return
    for condition, found in fits.items():
        rows = [(k, v, *found.intervals.get(k, (None, None))) for k, v in found.values.items()]
        rows += [(f"{k} (published)", v, None, None) for k, v in found.not_fitted.items()]
        title = f"{condition.upper()}: {found.sites} {origin}, {found.outages} of them outages"
        print_table(["Parameter", "Value", "95% from", "to"], rows, title)


def _analysed(sources: list[Path]) -> _Campaign:
    usual = Choices(threshold=None, calibration=None, settings=None)
    with progress_bar("Analysing") as advance:
        summaries, failures = summarize_runs(find_runs(sources), usual, None, None, advance)
    warnings = [f"left out: {failure.cause}" for failure in failures]
    usable = []
    for summary in summaries:
        if summary.analysis is not None:
            if reason := _unfit(summary.analysis):
                warnings.append(f"left out: {summary.folder}: {reason}.")
            else:
                usable.append(summary.analysis)
    if not usable:
        raise InputError(" ".join(["There is no run of a site to fit.", *warnings[:3]]))
    frequencies_hz = sorted({analysis.frequency_hz for analysis in usable})
    if len(frequencies_hz) > 1:
        bands = " and ".join(f"{hz / 1e9:g}" for hz in frequencies_hz)
        raise InputError(f"These runs are at {bands} GHz. Fit each frequency apart.")
    simulated = any(analysis.simulated for analysis in usable)
    return _Campaign(MeasuredSites.of(usable), frequencies_hz[0], simulated, warnings)


def _unfit(analysis: SiteAnalysis) -> str | None:
    main = analysis.main
    faults = {
        "it is not calibrated": not analysis.calibrated,
        "it is not finished": not analysis.finished,
        "it has no distance": main.distance_m is None,
        "it is marked neither LOS nor NLOS": analysis.site.line_of_sight is None,
        "it is cross-polarized": main.polarization[0] != main.polarization[-1],
        "it is an outage of unknown depth": main.outage and main.max_path_loss_db is None,
    }
    return next((fault for fault, holds in faults.items() if holds), None)


def _at_the_site(scene: Scene, run: SiteAnalysis, warnings: list[str]) -> Scene:
    site = run.site
    if site.tx_position_m is not None and site.rx_position_m is not None:
        tx_m, rx_m = (
            (*place, *(() if height is None else (height,)))
            for place, height in (
                (site.tx_position_m, site.tx_height_m),
                (site.rx_position_m, site.rx_height_m),
            )
        )
        scene = for_site(
            scene,
            name=None,
            distance_m=None,
            line_of_sight=None,
            tx_position_m=tx_m,
            rx_position_m=rx_m,
        )
    plan = floor_plan_of(scene)
    apart_m = np.linalg.norm(np.subtract(plan.rx_position_m, plan.tx_position_m))
    if run.main.distance_m is not None and abs(apart_m - run.main.distance_m) > 0.3:
        warnings.append(
            f"the plan's antennas are {apart_m:.1f} m apart, and the run's were "
            f"{run.main.distance_m:.1f} m. Move one with --set rx_position_m=X,Y,Z."
        )
    if run.main.polarization != f"{plan.polarization}-{plan.polarization}":
        warnings.append(f"the run is {run.main.polarization}, and the plan {plan.polarization}.")
    return scene


def _listed_paths(path: Path) -> PathSet:
    if path.suffix.lower() == ".toml":
        paths = PathSet.from_rays([Scene.load(path).path])
    else:
        paths = read_path_table(path)
    if paths.count > 1 or not len(paths):
        raise InputError(f"{path}: it must list the paths of one channel.")
    return paths


def _comparison(matching: Matching) -> dict[str, Any]:
    def row(paths: PathSet, index: int, later_ns: float = 0.0) -> dict[str, float]:
        values = {name: float(getattr(paths, name)[index]) for name in ("loss_db", *ANGLES)}
        return {"delay_ns": float(paths.delay_ns[index]) + later_ns, **values}

    ours = [row(matching.predicted, n) for n in range(len(matching.predicted))]
    theirs = [
        row(matching.measured, n, matching.delay_offset_ns) for n in range(len(matching.measured))
    ]
    pairs = matching.pairs.tolist()
    predicted, measured = ({pair[side] for pair in pairs} for side in (0, 1))
    loss_db, delay_ns = matching.errors("loss_db"), matching.errors("delay_ns")
    return {
        "matched": [{"predicted": ours[a], "measured": theirs[b]} for a, b in pairs],
        "only_predicted": [path for n, path in enumerate(ours) if n not in predicted],
        "only_measured": [path for n, path in enumerate(theirs) if n not in measured],
        "delay_offset_ns": matching.delay_offset_ns,
        "explained_power_share": matching.explained_power,
        "mean_loss_error_db": loss_db.mean() if pairs else None,
        "rms_loss_error_db": np.sqrt(np.mean(loss_db**2)) if pairs else None,
        "rms_delay_error_ns": np.sqrt(np.mean(delay_ns**2)) if pairs else None,
    }


def _print_comparison(result: dict[str, Any], within_db: float) -> None:
    def cells(path: dict[str, float]) -> list[float | None]:
        return [path.get(name) for name in ("delay_ns", "loss_db", "aoa_az_deg")]

    rows = [cells(pair["measured"]) + cells(pair["predicted"]) for pair in result["matched"]]
    rows += [cells(path) + cells({}) for path in result["only_measured"]]
    print_table(["Measured ns", "dB", "AOA az", "Predicted ns", "dB", "AOA az"], rows)
    say(
        f"Within {within_db:g} dB of the strongest: {len(result['matched'])} paths match, "
        f"{len(result['only_measured'])} are only measured and "
        f"{len(result['only_predicted'])} only predicted."
    )
    if result["matched"]:
        say(
            f"The matches hold {result['explained_power_share']:.0%} of the measured power. "
            f"Predicted less measured loss: mean {result['mean_loss_error_db']:+.1f} dB, "
            f"RMS {result['rms_loss_error_db']:.1f} dB."
        )
    if result["delay_offset_ns"]:
        say(f"The measured delays were moved by {result['delay_offset_ns']:+.2f} ns.")
