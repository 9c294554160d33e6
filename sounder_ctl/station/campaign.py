"""A campaign's progress, which is read from its run folders and kept nowhere else."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sounder_ctl.base.errors import InputError, SounderError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.schema.campaign import Campaign, PlannedSite
from sounder_ctl.schema.settings import normal_key
from sounder_ctl.station.job import Job
from sounder_ctl.storage.run import Run

_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


@dataclass(frozen=True)
class SiteProgress:
    site: PlannedSite
    state: Literal["to do", "interrupted", "done", "damaged"]
    folder: Path | None
    """Of its latest run."""
    pointings: int
    next_folder: Path


def folder_name(site_name: str) -> str:
    """Safe on every system, and distinct even where letter case is ignored."""
    site_name = _composed(site_name)
    plain = re.sub(r"[^a-z0-9_-]+", "-", site_name.lower()).strip("-")[:60]
    if plain == site_name and not _RESERVED.fullmatch(plain):
        return plain
    return f"{plain or 'site'}~{hashlib.sha256(site_name.encode()).hexdigest()[:6]}"


def _composed(name: str) -> str:
    """Programs differ on whether é is one character or two."""
    return unicodedata.normalize("NFC", name)


def progress(campaign: Campaign, out: Path) -> list[SiteProgress]:
    if out.is_file():
        raise InputError(f"{out} is a file. Name a folder for the campaign's runs.")
    return [_progress(site, out) for site in campaign.site]


def choose(campaign: Campaign, out: Path, name: str | None, every: bool) -> list[SiteProgress]:
    """The named site, done or not; else the first that is left, or all of those."""
    sites = progress(campaign, out)
    if name is None:
        left = [each for each in sites if each.state != "done"]
        return left if every else left[:1]
    if named := [each for each in sites if _composed(each.site.name) == _composed(name)]:
        return named
    names = [each.site.name for each in sites]
    raise InputError(f"The campaign has no site {name!r}. {suggestion(name, names)}")


def job_for(campaign: Campaign, site: PlannedSite) -> Job:
    """A site with a procedure of its own does not inherit the settings of the campaign's."""
    name = site.procedure or campaign.procedure
    inherited = campaign.settings if normal_key(name) == normal_key(campaign.procedure) else {}
    settings = {normal_key(k): value for k, value in (*inherited.items(), *site.settings.items())}
    is_file = Path(name).suffix.lower() in (".py", ".toml")
    return Job(campaign.folder / name if is_file else name, campaign.site_for_a_run(site), settings)


def _progress(site: PlannedSite, out: Path) -> SiteProgress:
    stem, latest, repeats = folder_name(site.name), None, 1
    next_folder = out / stem
    while next_folder.exists():
        latest, repeats = next_folder, repeats + 1
        next_folder = out / f"{stem}.{repeats}"
    if latest is None:
        return SiteProgress(site, "to do", None, 0, next_folder)
    try:
        run = Run.open(latest)
    except SounderError:
        return SiteProgress(site, "damaged", latest, 0, next_folder)
    if run.damage:
        return SiteProgress(site, "damaged", latest, len(run.accepted()), next_folder)
    pointings = len(run.accepted())
    return SiteProgress(
        site, "done" if run.finished else "interrupted", latest, pointings, next_folder
    )
