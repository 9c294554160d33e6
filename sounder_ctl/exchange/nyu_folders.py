"""Finds the profiles in NYU's folders, gives each its logs, and sorts them into runs."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.exchange.nyu_files import DATE, HEADER_FILE, LOG_FILE, Facts, read_log

MAX_FILES = 1_000_000

_PROFILE = re.compile(r"IQsquared(.*?)(\.txt)?", re.I)
_WITHIN_A_SITE = re.compile(
    r"(measurement|rotation|attenuation|track|step)[ _-]*\d.*|other|rawdb", re.I
)
_FROM_FOLDERS = {
    "frequency_hz": re.compile(r"(\d+(?:\.\d+)? *GHz)", re.I),
    "attenuation_db": re.compile(r"Attenuation[ _]*(\d+(?:\.\d+)?) *dB", re.I),
    "calibration_number": re.compile(r"Calibration[ _]*(\d{1,6})", re.I),
    "date": re.compile(f"({DATE.pattern})"),
}
_ANGLES = ("aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg")


@dataclass(frozen=True)
class Profile:
    path: Path
    facts: Facts


@dataclass(frozen=True)
class Group:
    """The profiles of one site, or of one calibration."""

    name: str
    folder: Path
    is_calibration: bool
    profiles: list[Profile]

    @property
    def facts(self) -> Facts:
        return self.profiles[0].facts

    @property
    def header_file(self) -> Path | None:
        return self.folder / HEADER_FILE if (self.folder / HEADER_FILE).is_file() else None


def folder_name(text: str) -> str:
    """A name that is one ordinary folder on every system."""
    name = re.sub(r"[^\w -]+", "_", text)[:60].strip(" _-")
    reserved = re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d|calibration.*", name, re.I)
    return (
        f"Site {name}".strip() if not name or reserved or _WITHIN_A_SITE.fullmatch(name) else name
    )


def find_groups(root: Path, fallback: Mapping[str, Any]) -> list[Group]:
    """Calibrations first. `fallback` fills in what neither a log nor a folder's name says."""
    root = root.resolve()
    files = _files(root)
    profiles = [f for f in files if _PROFILE.fullmatch(f.name) and f.suffix.lower() in ("", ".txt")]
    profiles = [f for f in profiles if not f.name.lower().endswith("log.txt")]
    logs = {(f.parent, f.name.lower()): f for f in files if f.name.lower().startswith("pdplog")}
    own_log = {path: _nearest_log(path, root, logs) for path in profiles}
    sharers, read = Counter(own_log.values()), cache(read_log)
    processed = _processed_logs(files, profiles)

    members: dict[tuple[Any, ...], list[Profile]] = defaultdict(list)
    for path, log in own_log.items():
        told = dict(read(log)) if log else {}
        if sharers[log] > 1:
            told = {name: value for name, value in told.items() if name not in _ANGLES}
        named = _from_folders(path)
        facts = Facts.parse({**fallback, **named, **told, **processed.get(path, {})}, path)
        is_calibration = any(part.lower() == "calibration area" for part in path.parts)
        folder = _site_folder(path, root)
        pair = ("", "") if is_calibration else (facts.tx_id, facts.rx_id)
        members[not is_calibration, folder, *pair, facts.frequency_hz].append(Profile(path, facts))

    groups = []
    for (is_site, folder, tx, rx, _), own in sorted(members.items(), key=lambda m: m[0][0]):
        parts = folder.relative_to(root).parts or (root.name,)
        words = [p for p in parts if not any(form.fullmatch(p) for form in _FROM_FOLDERS.values())]
        name = "-".join(words[-2:]) if is_site else folder.name
        if tx and rx:
            name = f"TX{tx.removeprefix('TX').strip()}-RX{rx.removeprefix('RX').strip()}"
        groups.append(Group(name[:200], folder, not is_site, own))
    return groups


def _files(root: Path) -> list[Path]:
    """In the order that people count: Rotation 2 before Rotation 10."""
    found: list[Path] = []
    for folder, inner, names in os.walk(root):
        inner[:] = [name for name in inner if not name.startswith(".")]
        found += [Path(folder, name) for name in names if not name.startswith(".")]
        if len(found) > MAX_FILES:
            raise InputError(
                f"{root}: over the limit of {MAX_FILES:,} files. Import a day at a time."
            )
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(9), str(path)))


def _nearest_log(path: Path, root: Path, logs: Mapping[tuple[Path, str], Path]) -> Path | None:
    ending = path.stem.lower().removeprefix("iqsquared")
    places = [(path.parent, f"pdplogfile{ending}.txt")]
    places += [(folder, LOG_FILE.lower()) for folder in path.parents if folder.is_relative_to(root)]
    return next((logs[place] for place in places if place in logs), None)


def _processed_logs(files: list[Path], profiles: list[Path]) -> dict[Path, dict[str, Any]]:
    by_name = defaultdict(list)
    for path in profiles:
        by_name[path.name.lower()].append(path)
    found = {}
    for log in (file for file in files if file.name.lower().endswith("processedlog.txt")):
        told = read_log(log)
        candidates = by_name[re.split(r"[\\/]", told.get("raw_file", ""))[-1].lower()]
        candidates = [path for path in candidates if path.parent == log.parent] or candidates
        if len(candidates) > 1:
            raise InputError(
                f"{log}: ambiguous, since {len(candidates)} profiles are named "
                f"{candidates[0].name}. Import their folders one at a time."
            )
        if candidates:
            found[candidates[0]] = told
    return found


def _from_folders(path: Path) -> dict[str, str]:
    return {
        name: match[1]
        for part in path.parent.parts
        for name, form in _FROM_FOLDERS.items()
        if (match := form.fullmatch(part))
    }


def _site_folder(path: Path, root: Path) -> Path:
    folder = root
    for part in path.parent.relative_to(root).parts:
        if _WITHIN_A_SITE.fullmatch(part):
            break
        folder /= part
    return folder
