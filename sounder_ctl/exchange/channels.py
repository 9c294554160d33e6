"""Channels as files: tables of paths and of places, and MIMO matrices."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sounder_ctl.analysis.generator_fit import MeasuredSites
from sounder_ctl.analysis.results import ANGLES
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.table_cells import plain
from sounder_ctl.base.tables import MAX_ROWS, Column, Table, read_table, write_csv
from sounder_ctl.propagation.mimo import PlanarArray, mimo_matrices
from sounder_ctl.propagation.path_set import PATH_COLUMNS, Floats, PathSet
from sounder_ctl.propagation.places import MAX_COORDINATE_M
from sounder_ctl.reports.path_loss_table import DISTANCE, MAX_LOSS_DB, frequencies

_CHANNEL = Column("channel", ("site", "link", "location"), text=True, required=False)
_DELAY = Column("delay_ns", ("time delay", "toa", "tau"))
_LOSS = Column("loss_db", ("path loss", "PL"))
_ANGLES = [
    Column(f"{end}_{axis}_deg", (f"{end} {word}", f"{word} {end}"), required=False, blanks=True)
    for end in ("aod", "aoa")
    for axis, word in (("az", "azimuth"), ("el", "elevation"))
]
_SITE_COLUMNS = (
    DISTANCE,
    Column("line_of_sight", ("LOS", "condition", "environment", "LOS/NLOS"), text=True),
    Column("frequency_hz", ("f", "freq", "carrier"), required=False),
    Column("max_path_loss_db", required=False, blanks=True),
)
_IN_SIGHT = dict.fromkeys(("los", "true", "yes", "y", "1"), True)
_IN_SIGHT |= dict.fromkeys(("nlos", "false", "no", "n", "0"), False)


@dataclass(frozen=True)
class Channels:
    """Paths, with what is known of each channel as named columns."""

    paths: PathSet
    frequency_hz: float
    about: Mapping[str, Any]

    def save_table(self, path: Path, **more: list[Any]) -> None:
        """One row for each path. `more` holds further columns, with an entry for each."""
        paths = self.paths
        if len(paths) > MAX_ROWS:
            raise InputError(
                f"{len(paths):,} paths pass a table's limit of {MAX_ROWS:,} rows. Ask for fewer."
            )
        columns = {
            "channel": paths.channel,
            "frequency_hz": np.full(len(paths), self.frequency_hz),
            **{name: np.asarray(values)[paths.channel] for name, values in self.about.items()},
            **{name: getattr(paths, name).round(6) for name in PATH_COLUMNS},
        }
        cells = [*(column.tolist() for column in columns.values()), *more.values()]
        write_csv(path, [*columns, *more], zip(*cells, strict=True))

    def save_matrices(self, path: Path, tx: PlanarArray, rx: PlanarArray) -> None:
        """`H[channel, RX element, TX element]`, for NumPy (.npz) or MATLAB (.mat)."""
        arrays: dict[str, Any] = {
            "H": mimo_matrices(self.paths, tx, rx),
            "frequency_hz": self.frequency_hz,
            "path_loss_db": self.paths.path_loss_db(),
            **self.about,
        }
        with path.open("wb") as file:
            if path.suffix.lower() == ".mat":
                from scipy.io import savemat

                savemat(file, arrays)
            else:
                np.savez(file, **arrays)


def read_route(path: Path, height_m: float) -> Floats:
    """Rows of (east, north, up). Without a column of heights, all are at `height_m`."""
    columns = [
        Column("x_m", ("east", "easting")),
        Column("y_m", ("north", "northing")),
        Column("z_m", ("height", "up"), required=False),
    ]
    table = read_table(path, columns)
    z_m = table.numbers("z_m") if "z_m" in table else np.full(len(table), height_m)
    positions_m = np.column_stack([table.numbers("x_m"), table.numbers("y_m"), z_m])
    table.require(
        abs(positions_m).max(axis=1) <= MAX_COORDINATE_M,
        f"this place is over {MAX_COORDINATE_M:g} m from the origin. Use local coordinates.",
    )
    return positions_m


def read_path_table(path: Path) -> PathSet:
    """Paths by `channel`, in order of first appearance. An angle that is not given is NaN."""
    return _paths(read_table(path, [_CHANNEL, _DELAY, _LOSS, *_ANGLES]))[0]


def read_site_table(path: Path, frequency_hz: float | None) -> tuple[MeasuredSites, float]:
    """A table of paths that also gives each channel's distance and view, and its frequency."""
    channel = Column(_CHANNEL.name, _CHANNEL.aliases, text=True)
    table = read_table(path, [channel, _DELAY, _LOSS, *_ANGLES, *_SITE_COLUMNS])
    paths, channel_of_row = _paths(table)
    first_row = np.unique(channel_of_row, return_index=True)[1]

    def of_sites(name: str, values: Any) -> Any:
        same = values == values[first_row][channel_of_row]
        table.require(same, f"{name} differs from that of this channel's first path.")
        return values[first_row]

    words = [plain(text) for text in table.texts("line_of_sight")]
    table.require(np.isin(words, list(_IN_SIGHT)), "line_of_sight must be LOS or NLOS, yes or no.")
    table.require(table.numbers("distance_m") > 0, "the distance must be above zero.")
    frequencies_hz = frequencies(table, frequency_hz)
    table.require(frequencies_hz == frequencies_hz[0], "a generator is fitted at one frequency.")
    limit_db = np.full(len(table), np.inf)
    if "max_path_loss_db" in table:
        limit_db = np.nan_to_num(table.numbers("max_path_loss_db"), nan=np.inf)
    sites = MeasuredSites(
        paths,
        of_sites("the distance", table.numbers("distance_m")),
        of_sites("line_of_sight", np.array([_IN_SIGHT[word] for word in words])),
        paths.path_loss_db(),
        of_sites("max_path_loss_db", limit_db),
    )
    return sites, float(frequencies_hz[0])


def _paths(table: Table) -> tuple[PathSet, Any]:
    """The paths, and the channel of each row."""
    loss_db = table.numbers("loss_db")
    table.require(
        (loss_db > 0) & (loss_db <= MAX_LOSS_DB),
        f"a loss must be between 0 and {MAX_LOSS_DB:.0f} dB. Is this a gain or a power?",
    )
    table.require(abs(table.numbers("delay_ns")) <= 1e9, "a delay must be under a second.")
    angles = {name: table.numbers(name) if name in table else np.nan for name in ANGLES}
    for name in ("aod_el_deg", "aoa_el_deg"):
        table.require(
            ~(abs(np.broadcast_to(angles[name], len(table))) > 90),
            f"{name} is from the horizon, -90 to 90. Is this a zenith angle?",
        )
    numbers: dict[str, int] = {}
    names = table.texts("channel") if "channel" in table else [""] * len(table)
    channel = np.array([numbers.setdefault(name, len(numbers)) for name in names])
    paths = PathSet.of(
        len(numbers),
        channel,
        delay_ns=table.numbers("delay_ns"),
        loss_db=loss_db,
        phase_deg=0.0,
        **angles,
    )
    return paths.take(np.argsort(channel, kind="stable")), channel
