"""Published results, to stand beside a campaign's own."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

QUANTITIES = ("n", "sigma_db", "delay_spread_ns", "time_clusters", "asa_deg", "asd_deg")
_SAME_BAND = 0.05


@dataclass(frozen=True)
class Published:
    source: str
    values: tuple[float | None, ...]
    """One for each of `QUANTITIES`."""


def published(scenario: str, antennas: str, condition: str, frequency_hz: float) -> list[Published]:
    """NYU's result in the same band, if there is one, and 3GPP's, which has no band."""
    found = []
    for row in _rows():
        if (row["scenario"], row["antennas"], row["condition"]) != (scenario, antennas, condition):
            continue
        ghz = row["frequency_ghz"]
        if not ghz or abs(float(ghz) * 1e9 / frequency_hz - 1) <= _SAME_BAND:
            source = f"{row['source']} {scenario}" + (f", {ghz} GHz" if ghz else "")
            found.append(
                Published(source, tuple(float(row[q]) if row[q] else None for q in QUANTITIES))
            )
    return found


@cache
def _rows() -> list[dict[str, str]]:
    lines = files(__package__).joinpath("published.csv").read_text("utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))
