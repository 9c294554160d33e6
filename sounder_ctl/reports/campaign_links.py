"""A campaign's TX-RX links, sorted into the groups that are fitted together."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sounder_ctl.analysis.path_loss_fits import PathLosses
from sounder_ctl.analysis.results import Channel, SiteAnalysis
from sounder_ctl.reports.campaign_runs import RunSummary

Place = tuple[float, float]

_EARTH_RADIUS_M = 6_371_000.0
_INDOOR = re.compile(r"indoor|office|\binh\b", re.I)


@dataclass(frozen=True)
class Link:
    """One placing of the antennas, in one polarization."""

    name: str
    run: RunSummary
    analysis: SiteAnalysis
    channel: Channel
    tx_m: Place | None
    rx_m: Place | None
    left_out: str | None
    """Why it takes no part in the fits."""

    @property
    def condition(self) -> str:
        return {True: "LOS", False: "NLOS", None: "Unlabelled"}[self.channel.line_of_sight]

    @property
    def scenario(self) -> str:
        """Which published results it is compared with."""
        words = f"{self.analysis.site.environment} {self.run.procedure}"
        return "indoor" if _INDOOR.search(words) else "UMi"

    @property
    def co_polarized(self) -> bool:
        return self.channel.polarization in ("V-V", "H-H")


@dataclass(frozen=True)
class Group:
    condition: str
    qualifiers: tuple[str, ...]
    """What sets it apart from other groups of the same condition."""
    links: list[Link]

    def name(self, label: str | None = None) -> str:
        return ", ".join([label or self.condition, *self.qualifiers])

    def losses(self, loss_db: Callable[[Channel], float | None]) -> PathLosses:
        """A link without such a loss is an outage, at the most that could have been measured."""
        rows = []
        for link in self.links:
            channel, loss = link.channel, loss_db(link.channel)
            limit = channel.max_path_loss_db or math.inf
            value = limit if loss is None else loss
            rows.append(
                (channel.distance_m, value, link.analysis.frequency_hz, loss is None, limit)
            )
        return PathLosses.of(*zip(*rows, strict=True))


def links_of(runs: Sequence[RunSummary]) -> list[Link]:
    # Surveyed positions and satellite fixes have different origins, so a map takes one kind.
    surveyed = any(run.analysis and run.analysis.site.rx_position_m for run in runs)
    origin = next((fix for run in runs for fix in run.fixes.values()), (0.0, 0.0))
    links = []
    first_seen: dict[object, RunSummary] = {}
    for run in runs:
        if (analysis := run.analysis) is None:
            continue
        site = analysis.site
        original = first_seen.setdefault((run.created_utc, site, analysis.main), run)
        copy = None if original is run else f"a copy of {original.folder}"
        tx_m, rx_m = site.tx_position_m, site.rx_position_m
        if not surveyed:
            tx_m, rx_m = (_local_m(run.fixes.get(end), origin) for end in ("tx", "rx"))
        for channel in analysis.channels:
            link = Link(
                name=channel.site or run.folder.resolve().name,
                run=run,
                analysis=analysis,
                channel=channel,
                tx_m=tx_m,
                rx_m=run.stops.get(channel.site) or (rx_m if len(run.stops) == 1 else None),
                left_out=copy or _reason(analysis, channel),
            )
            links.append(link)
    return links


def groups_of(links: Sequence[Link], *, across_bands: bool = False) -> list[Group]:
    """Links are pooled only if alike. A simulated link is never pooled with a measured one."""
    fitted = [link for link in links if link.left_out is None]
    traits = [
        (
            "" if across_bands else f"{link.analysis.frequency_hz / 1e9:g} GHz",
            link.channel.polarization,
            link.analysis.site.environment.strip().lower() or link.scenario.lower(),
            "simulated" if link.run.simulated else "measured",
        )
        for link in fitted
    ]
    varies = [len(set(column)) > 1 for column in zip(*traits, strict=True)]
    members = defaultdict(list)
    for link, own in zip(fitted, traits, strict=True):
        qualifiers = tuple(trait for trait, differs in zip(own, varies, strict=True) if differs)
        members[link.condition, qualifiers].append(link)
    return [Group(*key, members[key]) for key in sorted(members)]


def _reason(analysis: SiteAnalysis, channel: Channel) -> str | None:
    if not analysis.calibrated:
        return "no calibration"
    if not analysis.finished:
        return "unfinished"
    if channel.distance_m is None:
        return "no distance"
    if channel.outage and channel.max_path_loss_db is None:
        return "an outage with no known limit"
    return None


def _local_m(fix: Place | None, origin: Place) -> Place | None:
    """East and north on a plane that touches the Earth at `origin`."""
    if fix is None:
        return None
    east_deg = ((fix[1] - origin[1] + 180) % 360 - 180) * math.cos(math.radians(origin[0]))
    return _EARTH_RADIUS_M * math.radians(east_deg), _EARTH_RADIUS_M * math.radians(
        fix[0] - origin[0]
    )
