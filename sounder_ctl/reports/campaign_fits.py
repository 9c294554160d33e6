"""What a campaign's links add up to: fits, distributions, and published values beside them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.analysis.path_loss_fits import PathLosses, fit_path_loss
from sounder_ctl.analysis.results import Channel, Directional
from sounder_ctl.analysis.spatial_correlation import spatial_correlation
from sounder_ctl.base.errors import InputError
from sounder_ctl.plots.campaign import distribution_figure
from sounder_ctl.propagation.free_space import free_space_loss_db
from sounder_ctl.reports.campaign_links import Group, Link
from sounder_ctl.reports.findings import Finding, foliage_finding, path_loss_finding, route_finding
from sounder_ctl.reports.published import published
from sounder_ctl.reports.tables import Cell, ResultTable

_LEAST_ROUTE_SITES = 7


def _delay_spread_ns(channel: Channel) -> float | None:
    return channel.delay.rms_delay_spread_ns if channel.delay else None


def _time_clusters(channel: Channel) -> float | None:
    return len(channel.delay.time_clusters) if channel.delay else None


def _asa_deg(channel: Channel) -> float | None:
    return channel.aoa.spread_3gpp_deg if channel.aoa else None


def _asd_deg(channel: Channel) -> float | None:
    return channel.aod.spread_3gpp_deg if channel.aod else None


STATISTICS: dict[str, Callable[[Channel], float | None]] = {
    "RMS delay spread (ns)": _delay_spread_ns,
    "Azimuth spread of arrival (°)": _asa_deg,
    "Azimuth spread of departure (°)": _asd_deg,
    "Time clusters": _time_clusters,
    "Spatial clusters of arrival": lambda c: len(c.aoa.spatial_clusters) if c.aoa else None,
    "Lobes of arrival": lambda c: len(c.aoa.lobes) if c.aoa else None,
    "Paths": lambda c: len(c.paths) or None,
    "K-factor (dB)": lambda c: c.delay.k_factor_db if c.delay else None,
    "Cross-polarization ratio (dB)": lambda c: None if c.xpr_is_lower_bound else c.xpr_db,
}


def omni_finding(groups: Sequence[Group], name: str = "omni", title: str = "") -> Finding:
    losses = {g.name(): g.losses(lambda channel: channel.omni_path_loss_db) for g in groups}
    return path_loss_finding(losses, name, title or "Omnidirectional path loss, from the paths")


def beam_sum_finding(groups: Sequence[Group]) -> Finding:
    losses = {g.name(): g.losses(lambda channel: channel.beam_sum_path_loss_db) for g in groups}
    title = "Omnidirectional path loss, summed over overlapping beams as published"
    return path_loss_finding(losses, "beam-sum", title)


def directional_finding(groups: Sequence[Group]) -> Finding:
    losses, sites = {}, {}
    for group in groups:
        aimed = partial(_aimed_loss_db, condition=group.condition)
        losses[group.name(_aimed_label(group))] = group.losses(aimed)
        points = [
            (link.channel.distance_m, each.path_loss_db, link.analysis.frequency_hz, number)
            for number, link in enumerate(group.links)
            for each in link.channel.directional
        ]
        if points and group.condition != "LOS":
            distance_m, loss_db, frequency_hz, site = zip(*points, strict=True)
            name = group.name(f"{group.condition} arbitrary")
            losses[name], sites[name] = PathLosses.of(distance_m, loss_db, frequency_hz), site
    finding = path_loss_finding(losses, "directional", "Directional path loss", sites)
    if sites:
        finding.warnings.append(
            "An arbitrary-pointing fit takes every pointing that received something, as published. "
            "It therefore depends on the rig's sensitivity and on the horns' sidelobes."
        )
        blocked = (link for group in groups if group.condition != "LOS" for link in group.links)
        if any(link.run.procedure == "umi-fast" for link in blocked):
            finding.warnings.append(
                "umi-fast leaves out pointings that hold only sidelobes, so its sites pull an "
                "arbitrary-pointing fit towards less loss."
            )
    return finding


def _aimed_label(group: Group) -> str:
    return "LOS boresight" if group.condition == "LOS" else f"{group.condition}-best"


def _aimed(channel: Channel, condition: str) -> Directional | None:
    return (channel.boresight if condition == "LOS" else None) or channel.best


def _aimed_loss_db(channel: Channel, condition: str) -> float | None:
    aimed = _aimed(channel, condition)
    return aimed.path_loss_db if aimed else None


def statistics_finding(groups: Sequence[Group]) -> Finding | None:
    panels: dict[str, dict[str, Floats]] = defaultdict(dict)
    results: dict[str, Any] = defaultdict(dict)
    rows: list[tuple[Cell, ...]] = []
    keys = ("sites", "mean", "std", "min", "median", "p90", "max")
    for quantity, of in STATISTICS.items():
        for group in groups:
            values = _known(of(link.channel) for link in group.links)
            if len(values):
                deviation = float(values.std(ddof=1)) if len(values) > 1 else None
                spread = np.quantile(values, [0, 0.5, 0.9, 1]).tolist()
                summary = (len(values), float(values.mean()), deviation, *spread)
                panels[quantity][group.name()] = values
                results[group.name()][_key(quantity)] = dict(zip(keys, summary, strict=True))
                rows.append((quantity, group.name(), *summary))
    table = ResultTable(
        "statistics",
        "Spreads and counts",
        ("Quantity", "Group", "Sites", "Mean", "Deviation", "Least", "Median", "90%", "Most"),
        rows,
        "Omnidirectional, over discrete paths, so a single path has no spread. Azimuth spreads "
        "have the circular form of 3GPP TR 38.901. Outages are left out.",
    )
    return Finding(dict(results), table, partial(distribution_figure, panels)) if rows else None


def _key(quantity: str) -> str:
    words = quantity.replace("°", "deg").replace("-", " ").lower().split()
    return "_".join(word.strip("()") for word in words)


def comparison_table(groups: Sequence[Group], fits: dict[str, Any]) -> ResultTable:
    """`fits` holds the JSON of the omnidirectional, beam-sum and directional findings."""
    rows: list[tuple[Cell, ...]] = []

    def ours(name: str, source: str, found: dict[str, Any] | None, *means: float | None) -> None:
        if ci := found and found["ci"]:
            interval = ci["intervals"].get("n", (None, None))
            means += (None,) * (4 - len(means))
            rows.append((name, source, ci["n"], *interval, ci["sigma_db"], *means))

    def theirs(name: str, group: Group, antennas: str, condition: str) -> None:
        link = group.links[0]
        if link.co_polarized:
            for each in published(link.scenario, antennas, condition, link.analysis.frequency_hz):
                rows.append((name, each.source, each.values[0], None, None, *each.values[1:]))

    for group in groups:
        name, channels = group.name(f"{group.condition} omni"), [k.channel for k in group.links]
        quantities = (_delay_spread_ns, _time_clusters, _asa_deg, _asd_deg)
        means = (_mean(map(of, channels)) for of in quantities)
        ours(name, "This campaign", fits["omni"][group.name()], *means)
        summed = fits["beam_sum"][group.name()]
        ours(name, "This campaign, published method", summed["outages_dropped"] or summed)
        theirs(name, group, "omni", group.condition)
    for group in groups:
        pointings: dict[str, Sequence[Directional | None]] = {
            _aimed_label(group): [_aimed(link.channel, group.condition) for link in group.links],
            f"{group.condition} arbitrary": [d for k in group.links for d in k.channel.directional],
        }
        for label, own in pointings.items():
            name = group.name(label)
            if name in fits["directional"]:
                spread_ns = _mean(each.rms_delay_spread_ns for each in own if each)
                ours(name, "This campaign", fits["directional"][name], spread_ns)
                theirs(name, group, "directional", label)
    return ResultTable(
        "comparison",
        "Close-in fits and means, beside the published ones",
        ("Group", "Source", "n", "95% from", "95% to", "σ (dB)", "Delay spread (ns)",
         "Time clusters", "ASA (°)", "ASD (°)"),
        rows,
        "The published method sums overlapping beams and drops outages; both lower n. NYU's delay "
        "spreads include the pulse's own 0.6 ns, and its azimuth spreads (ASA of arrival, ASD of "
        "departure) the horn's width. NYU: NYU WIRELESS TR 2022-001. 3GPP: TR 38.901, which ends "
        "at 100 GHz.",
    )  # fmt: skip


def route_findings(groups: Sequence[Group]) -> Iterator[Finding]:
    """One for each TX that served enough placed receivers. Shadowing is about each group's line."""
    routes: dict[object, list[tuple[Link, float]]] = defaultdict(list)
    for group in groups:
        data = group.losses(lambda channel: channel.omni_path_loss_db)
        if (fit := fit_path_loss(data, intervals=False)) is None:
            continue
        shadowing_db = data.path_loss_db - fit.loss_db(data.distance_m, data.frequency_hz)
        for link, shadow_db in zip(group.links, shadowing_db.tolist(), strict=True):
            if link.tx_m and link.rx_m and not link.channel.outage:
                tx_m = tuple(round(metres) for metres in link.tx_m)
                routes[tx_m, group.qualifiers].append((link, shadow_db))
    for members in (route for route in routes.values() if len(route) >= _LEAST_ROUTE_SITES):
        links = [link for link, _ in members]
        position_m = np.array([link.rx_m for link in links])
        quantities = {
            "shadow_fading": [shadow_db for _, shadow_db in members],
            "delay_spread": [_delay_spread_ns(link.channel) for link in links],
            "angular_spread": [_asa_deg(link.channel) for link in links],
        }
        found, skipped = {}, []
        for key, column in quantities.items():
            values = np.array(column, float)
            known = ~np.isnan(values)
            try:
                found[key] = spatial_correlation(position_m[known], values[known])
            except InputError as error:
                skipped.append(f"No correlation of {key.replace('_', ' ')}: {error}")
        if found:
            finding = route_finding(found, f"from {links[0].name} to {links[-1].name}")
            finding.warnings.extend(skipped)
            yield finding


def foliage_findings(groups: Sequence[Group]) -> Iterator[Finding]:
    """From the aimed pointing of each link that names its path through leaves."""
    alike: dict[tuple[str, ...], list[tuple[float, float]]] = defaultdict(list)
    for group in groups:
        for link in group.links:
            channel, depth_m = link.channel, link.analysis.site.foliage_m
            if depth_m and link.co_polarized and (aimed := channel.boresight or channel.best):
                clear_db = free_space_loss_db(link.analysis.frequency_hz, channel.distance_m)
                alike[group.qualifiers].append((aimed.path_loss_db - clear_db, depth_m))
    for qualifiers, readings in alike.items():
        if len(readings) > 1:
            loss_db, depths_m = np.array(readings).T
            yield foliage_finding(loss_db, depths_m, ", ".join(["Foliage loss", *qualifiers]))


def _known(values: Iterable[float | None]) -> Floats:
    return np.array([value for value in values if value is not None], float)


def _mean(values: Iterable[float | None]) -> float | None:
    known = _known(values)
    return float(known.mean()) if len(known) else None
