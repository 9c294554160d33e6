"""Reads a user's table of path losses, with outages marked in any of the usual ways."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.analysis.path_loss_fits import PathLosses
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.table_cells import plain
from sounder_ctl.base.tables import Column, Table, read_table

MAX_GROUPS = 100
MAX_LOSS_DB = 1000.0
LEAST_FREQUENCY_HZ, MAX_FREQUENCY_HZ = 1e6, 1e14

DISTANCE = Column(
    "distance_m",
    ("d", "dist", "range", "separation", "T-R separation", "T-R separation distance",
     "TX-RX distance", "TX-RX separation", "3D distance", "distance 3D", "link distance"),
)  # fmt: skip
_LOSS = Column(
    "path_loss_db",
    ("PL", "loss", "omni path loss", "omnidirectional path loss", "measured path loss"),
    blanks=True,
    absent=("outage", "no signal", "inf", "infinity", "∞"),
    bounds=True,
)
_FREQUENCY = Column("frequency_hz", ("f", "freq", "carrier", "carrier frequency"), required=False)
_OUTAGE = Column("outage", ("censored", "is outage"), text=True, required=False)
_CONDITION = Column("condition", ("environment", "LOS/NLOS"), text=True, required=False)
_YES, _NO = {"1", "true", "yes", "y", "x", "outage"}, {"", "0", "false", "no", "n", "-"}


@dataclass(frozen=True)
class PathLossTable:
    losses: PathLosses
    groups: dict[str, PathLosses]
    """The same rows, by the values of the grouping column."""
    warnings: list[str]


def read_path_losses(
    path: Path,
    frequency_hz: float | None = None,
    max_loss_db: float | None = None,
    by: str | None = None,
    sheet: str | None = None,
) -> PathLossTable:
    grouping = _CONDITION if by is None else _grouping(by)
    table = read_table(path, [DISTANCE, _LOSS, _FREQUENCY, _OUTAGE, grouping], sheet=sheet)
    distance_m, loss_db = table.numbers(DISTANCE.name), table.numbers(_LOSS.name)
    table.require(distance_m > 0, "the distance must be above zero.")
    table.require(
        ~((loss_db <= 0) | (loss_db > MAX_LOSS_DB)),
        f"a path loss must be between 0 and {MAX_LOSS_DB:.0f} dB. Is this a gain or a power?",
    )
    unknown = np.isnan(loss_db)
    outage = unknown | _marked_outages(table)
    if max_loss_db is None:
        table.require(
            ~unknown,
            "there is no path loss. If it is an outage, give the largest measurable loss with "
            "--max-loss or write it as >152. Otherwise remove the row.",
        )
    elif 0 < max_loss_db <= MAX_LOSS_DB:
        loss_db = np.fmin(loss_db, max_loss_db)
        outage |= loss_db == max_loss_db
    else:
        raise InputError(f"--max-loss must be between 0 and {MAX_LOSS_DB:.0f} dB.")
    if (~outage).sum() < 2:
        raise InputError(f"{table.source}: a fit needs two measured path losses or more.")
    frequencies_hz = frequencies(table, frequency_hz)
    losses = PathLosses.of(distance_m, loss_db, frequencies_hz, outage, max_loss_db)

    warnings = []
    if near := int((distance_m < 1).sum()):
        warnings.append(f"{near} of the distances are inside the close-in model's 1 m reference.")
    if frequency_hz is not None and not np.allclose(frequencies_hz, frequency_hz):
        warnings.append("Each row is fitted at its own frequency; --frequency is not used.")
    if blank := sum(text == "" for text in table.texts(_LOSS.name)):
        warnings.append(f"{blank} of the path losses are empty, and count as outages.")
    groups = _groups(table, grouping.name) if grouping.name in table else {}
    return PathLossTable(losses, {name: losses[rows] for name, rows in groups.items()}, warnings)


def frequencies(table: Table, given_hz: float | None) -> Floats:
    """Each row's frequency, from its column or else from the option."""
    if given_hz is not None and not LEAST_FREQUENCY_HZ <= given_hz <= MAX_FREQUENCY_HZ:
        raise InputError(
            f"--frequency {given_hz:g} Hz is not between 1 MHz and 100 THz. "
            'Write it as 142e9 or "142 GHz".'
        )
    if _FREQUENCY.name not in table:
        if given_hz is None:
            raise InputError(f"{table.source}: there is no frequency column. Give --frequency.")
        return np.full(len(table), given_hz)
    own_hz = table.numbers(_FREQUENCY.name)
    table.require(
        (own_hz >= LEAST_FREQUENCY_HZ) & (own_hz <= MAX_FREQUENCY_HZ),
        "the frequency is not between 1 MHz and 100 THz. Name its unit, as in Frequency (GHz).",
    )
    if given_hz is not None and not np.isclose(own_hz, given_hz).any():
        raise InputError(
            f"{table.source}: ambiguous, since no row is at --frequency {given_hz / 1e9:g} GHz. "
            "Leave the option out to use the table's own frequencies."
        )
    return own_hz


def _grouping(by: str) -> Column:
    """Named apart, since the same column may also be read as a number."""
    with_units = (f"{by} {unit}" for unit in ("m", "hz", "mhz", "ghz", "deg"))
    return Column(f"{by} (for --by)", (by, *with_units), text=True, blanks=True)


def _marked_outages(table: Table) -> NDArray[np.bool_]:
    marked = np.array([text.startswith(">") for text in table.texts(_LOSS.name)])
    if _OUTAGE.name in table:
        words = [plain(text) for text in table.texts(_OUTAGE.name)]
        table.require(np.isin(words, [*_YES, *_NO]), "outage must be yes or no, 1 or 0, or empty.")
        marked |= np.isin(words, [*_YES])
    return marked


def _groups(table: Table, column: str) -> dict[str, NDArray[np.int64]]:
    """Rows by label. Labels that differ only in case or spacing are one, as first spelled."""
    spelled: dict[str, str] = {}
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(table.texts(column)):
        rows.setdefault(spelled.setdefault(plain(text), text or "(empty)"), []).append(row)
        if len(rows) > MAX_GROUPS:
            raise InputError(f"{table.source}: {column} has over the limit of {MAX_GROUPS} values.")
    return {name: np.array(members) for name, members in rows.items()}
