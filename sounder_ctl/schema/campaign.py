"""A campaign: the sites to measure, from TOML or from a spreadsheet."""

import math
import unicodedata
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.table_cells import plain
from sounder_ctl.base.tables import Column, Table, read_table
from sounder_ctl.schema.settings import Settings, normal_key, read_toml
from sounder_ctl.schema.site import Site

FORMAT = 1
MAX_SITES = 10_000
_EQUATOR_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990e-3
_CLEAR = {"los", "yes", "y", "true", "1", "clear", "x"}
_BLOCKED = {"nlos", "no", "n", "false", "0", "blocked"}


class PlannedSite(Site):
    name: str = Field(min_length=1, max_length=200)
    procedure: str | None = Field(None, description="If not the campaign's")
    settings: dict[str, Any] = Field({}, description="Laid over the campaign's")
    tx_coordinates_deg: tuple[float, float] | None = Field(None, description="Latitude, longitude")
    rx_coordinates_deg: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _on_the_globe(self) -> Self:
        for place in filter(None, (self.tx_coordinates_deg, self.rx_coordinates_deg)):
            if abs(place[0]) > 90 or abs(place[1]) > 360:
                raise ValueError("coordinates are [latitude, longitude] in degrees")
            if self.tx_position_m or self.rx_position_m:
                raise ValueError("give positions in metres or coordinates, not both")
        return self


class Campaign(Settings):
    format: int = FORMAT
    name: str = ""
    procedure: str = "umi"
    settings: dict[str, Any] = {}
    site: tuple[PlannedSite, ...] = Field(min_length=1, max_length=MAX_SITES)
    folder: Path = Path()
    _ignored_columns: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        names = ", ".join(repr(name[:40]) for name in self._ignored_columns[:12])
        return [f"These columns of the list of sites are not used: {names}."] if names else []

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        seen = set()
        for site in self.site:
            if (name := unicodedata.normalize("NFC", site.name)) in seen:
                raise ValueError(f"the site {site.name!r} is listed twice")
            seen.add(name)
        return self

    @classmethod
    def load(cls, path: Path) -> Self:
        """In TOML, `sites = "FILE"` names a table, and `[defaults]` apply to every site."""
        table: dict[str, Any] = {"sites": path.name}
        if path.suffix.lower() == ".toml":
            table = {normal_key(key): value for key, value in read_toml(path).items()}
        if isinstance(table.get("format"), int) and table["format"] > FORMAT:
            raise InputError(f"{path} has format {table['format']}. Upgrade sounder-ctl.")
        sites, listed = table.pop("site", []), table.pop("sites", [])
        ignored: tuple[str, ...] = ()
        if isinstance(listed, str):
            listed, ignored = _read_sites(path.parent / listed)
        defaults = table.pop("defaults", {})
        if not (
            isinstance(sites, list) and isinstance(listed, list) and isinstance(defaults, dict)
        ):
            raise InputError(
                f"{path}: write each site under [[site]], and defaults under [defaults]."
            )
        sites = [
            _normal(defaults) | _normal(site) if isinstance(site, dict) else site
            for site in listed + sites
        ]
        if len(sites) > MAX_SITES:
            raise InputError(f"{path}: more than the limit of {MAX_SITES} sites.")
        campaign = cls.parse(table | {"site": sites, "folder": path.parent}, path)
        campaign._ignored_columns = ignored
        return campaign

    def site_for_a_run(self, planned: PlannedSite) -> Site:
        """Coordinates become metres east and north of the campaign's first."""
        table = planned.model_dump(include=set(Site.model_fields))
        places = (p for s in self.site for p in (s.tx_coordinates_deg, s.rx_coordinates_deg) if p)
        origin = next(places, None)
        for end, place in (("tx", planned.tx_coordinates_deg), ("rx", planned.rx_coordinates_deg)):
            if place and origin:
                table[f"{end}_position_m"] = _east_and_north_m(place, origin)
        return Site.parse(table, planned.name)


def _normal(table: dict[str, Any]) -> dict[str, Any]:
    return {normal_key(key): value for key, value in table.items()}


def _east_and_north_m(
    place: tuple[float, float], origin: tuple[float, float]
) -> tuple[float, float]:
    """On the WGS 84 ellipsoid's tangent plane, which serves over a few kilometres."""
    latitude = math.radians((place[0] + origin[0]) / 2)
    squash = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    east = math.radians((place[1] - origin[1] + 180) % 360 - 180) * math.cos(latitude)
    north = math.radians(place[0] - origin[0]) * (1 - _ECCENTRICITY_SQUARED) / squash
    return east * _EQUATOR_M / math.sqrt(squash), north * _EQUATOR_M / math.sqrt(squash)


_TEXTS = {
    "polarization": ("pol", "polarisation"),
    "line_of_sight": ("los", "los state", "state"),
    "procedure": (),
    "environment": (),
    "weather": (),
    "notes": ("note", "comment", "comments"),
}
_NUMBERS = {
    "distance_m": ("dist", "separation", "t-r separation"),
    "foliage_m": (),
    **{f"{end}_{name}": () for end in ("tx", "rx") for name in ("height_m", "heading_deg")},
}
# A site's key, and the two columns that make it, each with its other name.
_PAIRS = {
    f"{end}{key}": tuple((f"{end}_{name}", f"{end} {alias}") for name, alias in columns)
    for end in ("tx", "rx")
    for key, columns in {
        "": (("az_deg", "azimuth"), ("el_deg", "elevation")),
        "_position_m": (("east_m", "x"), ("north_m", "y")),
        "_coordinates_deg": (("latitude_deg", "lat"), ("longitude_deg", "lon")),
    }.items()
}


def _read_sites(path: Path) -> tuple[list[dict[str, Any]], tuple[str, ...]]:
    """The sites, and the headers of the columns that are not used."""
    numbers = _NUMBERS | {name: (alias,) for pair in _PAIRS.values() for name, alias in pair}
    columns = [
        Column("name", ("site", "site name", "id"), text=True),
        *(Column(n, also, text=True, required=False, blanks=True) for n, also in _TEXTS.items()),
        *(Column(n, also, required=False, blanks=True) for n, also in numbers.items()),
    ]
    table = read_table(path, columns)
    if len(table) > MAX_SITES:
        raise InputError(f"{path}: more than the limit of {MAX_SITES} sites.")
    cells: dict[str, list[Any]] = {n: table.texts(n) for n in ("name", *_TEXTS) if n in table}
    cells |= {name: table.numbers(name).tolist() for name in numbers if name in table}
    sites = [
        _site(table, row, {k: v[row] for k, v in cells.items() if v[row] == v[row] != ""})
        for row in range(len(table))
    ]
    return sites, table.ignored


def _site(table: Table, row: int, cells: dict[str, Any]) -> dict[str, Any]:
    for key, ((first, _), (second, _)) in _PAIRS.items():
        if first in cells and key in ("tx", "rx"):
            cells.setdefault(second, 0.0)
        if (first in cells) != (second in cells):
            raise InputError(f"{table.where(row)}: {first} and {second} go together.")
        if first in cells:
            cells[key] = [cells.pop(first), cells.pop(second)]
    if "line_of_sight" in cells:
        if (word := plain(cells["line_of_sight"]).rstrip(".")) not in _CLEAR | _BLOCKED:
            raise InputError(f"{table.where(row)}: line of sight is LOS or NLOS, not {word!r}.")
        cells["line_of_sight"] = word in _CLEAR
    PlannedSite.parse(cells, table.where(row))
    return cells
