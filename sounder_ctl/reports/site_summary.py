"""A site's analysis as JSON, as tables and as files."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import tomli_w

from sounder_ctl.analysis.results import (
    ANGLES,
    AngularStatistics,
    Channel,
    DelayStatistics,
    Directional,
    FoundPath,
    Interval,
    SiteAnalysis,
)
from sounder_ctl.reports.staging import staged

PATH_HEADERS = ("Delay, ns", "Loss, dB", "AOD az", "AOD el", "AOA az", "AOA el")


def summary(result: SiteAnalysis) -> dict[str, Any]:
    """The main channel's keys stand at the top. `pointings` counts those of all channels."""
    return {
        **_channel(result.main),
        "pointings": sum(channel.pointings for channel in result.channels),
        "procedure": result.procedure,
        "frequency_hz": result.frequency_hz,
        "simulated": result.simulated,
        "calibrated": result.calibrated,
        "finished": result.finished,
        "method": asdict(result.method),
        "other_channels": [_channel(channel) for channel in result.channels[1:]],
        "warnings": list(result.warnings),
    }


def save_site(result: SiteAnalysis, out: Path) -> None:
    """Figures, the summary, and each channel's paths as a scene, in a new folder."""
    from sounder_ctl.plots.site import file_suffixes, save_site_figures

    with staged(out, folder=True) as folder:
        save_site_figures(result, folder)
        (folder / "analysis.json").write_text(json.dumps(summary(result), indent=1), "utf-8")
        for channel, suffix in zip(result.channels, file_suffixes(result), strict=True):
            if channel.paths:
                (folder / f"scene{suffix}.toml").write_text(_scene_text(result, channel), "utf-8")


def figure_rows(channel: Channel) -> list[tuple[str, str]]:
    """The channel's figures in words, for people."""
    rows = [("Pointings", f"{channel.pointings} ({len(channel.directional)} distinct with signal)")]
    if channel.max_path_loss_db is not None:
        rows.append(("Largest measurable loss", f"{channel.max_path_loss_db:.1f} dB"))
    if channel.omni_path_loss_db is None:
        return [("Result", "outage: only noise in every direction"), *rows]
    omni = _loss(channel.omni_path_loss_db, channel.omni_interval_db)
    rows.insert(0, ("Omnidirectional loss", omni + ("" if channel.complete else ", incomplete")))
    if channel.beam_sum_path_loss_db is not None:
        beam_sum = _loss(channel.beam_sum_path_loss_db, channel.beam_sum_interval_db)
        rows.insert(1, ("Beam sum, as published", beam_sum))
    for name, each in (("Best pointing", channel.best), ("Boresight", channel.boresight)):
        if each is not None:
            rows.append((name, f"{each.path_loss_db:.2f} dB at {each.pointing}"))
    if channel.xpr_db is not None:
        bound = "over " if channel.xpr_is_lower_bound else ""
        rows.append(("Cross-polarization ratio", f"{bound}{channel.xpr_db:.1f} dB"))
    if channel.delay is not None:
        rows += _delay_rows(channel, channel.delay)
    for name, end in (("Arrival", channel.aoa), ("Departure", channel.aod)):
        if end is not None:
            rows.append((f"{name} azimuths", _angles_text(end)))
    return rows


def path_row(path: FoundPath) -> list[str]:
    """An angle that the sweep did not determine is in brackets."""
    angles = [
        ("({:.1f})" if name in path.undetermined else "{:.1f}").format(
            round(getattr(path, name), 1) + 0
        )
        for name in ANGLES
    ]
    return [f"{path.delay_ns:.2f}", f"{path.loss_db:.2f}", *angles]


def _channel(channel: Channel) -> dict[str, Any]:
    flat = (
        *("site", "distance_m", "polarization", "pointings", "distinct_pointings"),
        *("unmeasured_pointings", "complete", "outage", "max_path_loss_db", "omni_path_loss_db"),
        *("omni_interval_db", "beam_sum_path_loss_db", "beam_sum_interval_db", "xpr_db"),
        *("xpr_is_lower_bound", "line_of_sight"),
    )
    nested = {name: getattr(channel, name) for name in ("omni_budget", "delay_axis", "aoa", "aod")}
    no_delays: dict[str, Any] = dict.fromkeys(field.name for field in fields(DelayStatistics))
    no_delays["time_clusters"] = []
    return {
        **{name: getattr(channel, name) for name in flat},
        **(asdict(channel.delay) if channel.delay else no_delays),
        "sampled_rms_delay_spread_ns": channel.omni_pdp and channel.omni_pdp.rms_delay_spread_ns,
        "paths": [path.as_in_a_scene() for path in channel.paths],
        "path_details": [
            {"undetermined": path.undetermined, "interval_db": path.interval_db}
            for path in channel.paths
        ],
        "best": channel.best and _directional(channel.best),
        "boresight": channel.boresight and _directional(channel.boresight),
        "directional": [_directional(each) for each in channel.directional],
        **{name: value and asdict(value) for name, value in nested.items()},
    }


def _directional(each: Directional) -> dict[str, Any]:
    tx, rx = each.pointing.tx, each.pointing.rx
    return {
        "tx_az_deg": tx.az_deg,
        "tx_el_deg": tx.el_deg,
        "rx_az_deg": rx.az_deg,
        "rx_el_deg": rx.el_deg,
        "path_loss_db": each.path_loss_db,
        "interval_db": each.interval_db,
        "rms_delay_spread_ns": each.rms_delay_spread_ns,
        "paths": each.paths,
    }


def _scene_text(result: SiteAnalysis, channel: Channel) -> str:
    notes = [
        f"Paths of a {'simulated' if result.simulated else 'measured'} site.",
        f"Delays are {'absolute' if channel.delay_axis.absolute else 'relative'}.",
        *([] if result.calibrated else ["Uncalibrated: every loss is off by the system gain."]),
    ]
    tables = [
        "[[path]]\n"
        + (f"# Not determined: {', '.join(path.undetermined)}\n" if path.undetermined else "")
        + tomli_w.dumps(path.as_in_a_scene())
        for path in channel.paths
    ]
    return "\n".join([f"# {' '.join(notes)}\n", *tables])


def _loss(loss_db: float, interval: Interval | None) -> str:
    bounds = "95%: {:.2f} to {:.2f}".format(*interval) if interval else "uncalibrated"
    return f"{loss_db:.2f} dB ({bounds})"


def _delay_rows(channel: Channel, delay: DelayStatistics) -> list[tuple[str, str]]:
    axis, spread = channel.delay_axis, f"{delay.rms_delay_spread_ns:.2f} ns over paths"
    if channel.omni_pdp is not None:
        spread += f", {channel.omni_pdp.rms_delay_spread_ns:.2f} ns over samples"
    bandwidths = [
        f"{'beyond the band' if hz is None else f'{hz / 1e6:.1f} MHz'} at {level}"
        for hz, level in (
            (delay.coherence_bandwidth_90_hz, 0.9),
            (delay.coherence_bandwidth_50_hz, 0.5),
        )
    ]
    origin = f"absolute ± {axis.uncertainty_ns:.1f} ns, from" if axis.absolute else "relative:"
    return [
        ("Delays", f"{origin} {axis.basis}"),
        ("RMS delay spread", spread),
        ("Maximum excess delay", f"{delay.max_excess_delay_ns:.1f} ns"),
        ("K-factor", "one path" if delay.k_factor_db is None else f"{delay.k_factor_db:.1f} dB"),
        ("Coherence bandwidth", ", ".join(bandwidths)),
        ("Time clusters", str(len(delay.time_clusters))),
    ]


def _angles_text(end: AngularStatistics) -> str:
    if end.spread_3gpp_deg is None:
        return "not swept"
    return (
        f"spread {end.spread_3gpp_deg:.1f}° (3GPP), {end.spread_wrapped_deg:.1f}° (wrapped); "
        f"lobes {len(end.lobes)}, clusters {len(end.spatial_clusters)}"
    )
