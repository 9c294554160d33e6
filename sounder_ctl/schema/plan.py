"""What a plan may ask for, and what it is told.

A plan is a generator that sees no clock and draws no random numbers: it is resumed by running
it again with the answers it had before.
"""

import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

from sounder_ctl.base.errors import InputError
from sounder_ctl.schema.angles import Aim, End, Mount, Pointing
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Peak
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.site import Polarization, Site

MAX_POINTINGS = 500_000

FACING = Pointing(Aim(0.0), Aim(180.0))
"""On a bench or an arc, the pointing at which both gimbals are at zero and aligned."""


class PlanTooLong(InputError):
    """It holds at any site, so a forecast raises it before anything moves."""


def refuse_too_many(pointings: float, remedy: str = "Use fewer, or wider steps.") -> None:
    if pointings > MAX_POINTINGS:
        raise PlanTooLong(f"The plan passes the limit of {MAX_POINTINGS} pointings. {remedy}")


@dataclass(frozen=True)
class Setup:
    """How the operator must arrange things. It is absolute: what it leaves out is not there.

    On the `bench` the horns face each other, perhaps through a sample. On the `arc` both face
    one spot on the sample, each `distance_m` / 2 from it. On a `cable` the horns are off and
    the ends joined through the pad.
    """

    place: Literal["site", "bench", "arc", "cable"] = "site"
    site: str = ""
    distance_m: float | None = None
    polarization: Polarization = "V-V"
    height_m: float | None = None
    sample: str | None = None
    pad_db: float = 0.0
    """A fixed attenuator ahead of the front end."""
    shift_mm: float = 0.0
    """A small sideways move of the RX, which decorrelates reflections."""
    incidence_deg: float | None = None
    """Of the TX on the arc, from the sample's normal."""
    observation_deg: float | None = None
    """Of the RX on the arc, from the surface; the specular angle is 90° less the incidence."""
    tx_mount: Mount | None = None
    """The engine fills in both mounts, from the place, the site and the rig."""
    rx_mount: Mount | None = None
    advice: str = ""
    rx_position_m: tuple[float, float] | None = None
    """This and `line_of_sight` are for a plan that moves the RX from site to site."""
    line_of_sight: bool | None = None

    def located(self, site: Site) -> Site:
        """The run's own site, or the place to which the plan has moved on."""
        if self.site in ("", site.name):
            return site
        moved = ("distance_m", "rx_position_m", "line_of_sight")
        changes = {key: getattr(self, key) for key in moved}
        return site.model_copy(update=changes | {"name": self.site, "tx": None, "rx": None})

    def mount(self, end: End) -> Mount:
        return (self.tx_mount if end is End.TX else self.rx_mount) or Mount()


@dataclass(frozen=True)
class Measure:
    """A batch of pointings. The answer is one `Reading` for each, in the same order."""

    pointings: Iterable[Pointing]
    label: str = ""
    role: Role = Role.PROCEDURE
    averages: int | None = None
    attenuation_db: float | None = None
    """A fixed step. Absent, the engine ranges."""
    reference: Pointing | None = None
    """A strong pointing to visit. Absent, the strongest so far serves."""
    transmit: bool = True
    confirm: bool = True
    """At a site, look at the strongest pointings twice, in case somebody was in the way."""
    snapshots: int = 0
    """In wideband mode, keep this many impulse responses, each `averages` periods long."""
    any_order: bool = False
    """The pointings are scattered, so the engine goes to the nearest each time."""
    timed: bool = False
    """Give each reading its `shift_ns`, as a scan's always have."""


@dataclass(frozen=True)
class Scan:
    """For each row, one whole turn of the RX without stopping, while the TX holds.

    The answer is one `Reading` for each stretch of a turn, and for each step that stood in.
    """

    rows: Iterable[Pointing]
    averages: int = 6
    """Records in one stretch, an even number. Each stretch overlaps the last by half."""
    speed_deg_per_s: float | None = None
    """Absent, the gimbal's usual speed."""
    step_deg: float | None = None
    """What a turn cannot cover is stepped, counting from the row's azimuth. Absent, it is left."""
    step_averages: int | None = None
    label: str = ""
    reference: Pointing | None = None
    role: Literal[Role.SCREEN, Role.SEARCH] = Role.SCREEN
    """A search gets no reference visits, and the analysis ignores it."""

    def steps(self, row: Pointing) -> list[Pointing]:
        if self.step_deg is None:
            return []
        count = math.ceil(360 / self.step_deg - 1e-6)
        return [row.turned(End.RX, n * self.step_deg) for n in range(count)]


@dataclass(frozen=True)
class Reading:
    """The summary of one pointing, in dBm at the RX horn. Uncalibrated, the gain counts as 0 dB."""

    pointing: Pointing
    record: Record | None
    """None if the gimbals could not reach it."""
    offset_db: float = 0.0
    """From the record's raw levels to dBm: attenuation and pad, less the system gain."""
    shift_ns: float = 0.0
    """The clocks' drift since the first reference visit. Take it off a delay, modulo the period."""

    @property
    def paths(self) -> list[Peak]:
        peaks = self.record.detection.peaks if self.record else ()
        return [Peak(p.delay_ns, p.power_db + self.offset_db) for p in peaks if not p.ghost]

    @property
    def power_dbm(self) -> float:
        """All paths together; minus infinity if there is only noise."""
        total_db = self.record.detection.total_db if self.record else None
        return float("-inf") if total_db is None else total_db + self.offset_db

    @property
    def noise_floor_dbm(self) -> float | None:
        return self.record.detection.noise_floor_db + self.offset_db if self.record else None


@dataclass(frozen=True)
class Abilities:
    """What the connected instruments offer. It is stored with a run, so a replay sees the same."""

    can_scan: bool = False
    """The RX can turn at a set speed while the digitizer records."""
    max_records: int = 0
    """In one capture."""


@dataclass(frozen=True)
class Context:
    """All that a plan may know beside its own settings."""

    rig: Rig
    site: Site
    calibration: Calibration | None = None
    abilities: Abilities = Abilities()

    def at_site(self, polarization: Polarization | None = None) -> Setup:
        site = self.site
        return Setup("site", site.name, site.separation_m, polarization or site.polarization)


Request: TypeAlias = Setup | Measure | Scan
_Result = TypeVar("_Result")
Plan: TypeAlias = Generator[Request, list[Reading], _Result]
"""A `Setup` is answered with an empty list. A plan may return a dict of facts to store."""


@dataclass(frozen=True)
class Prompt:
    """Something for the operator to do. People read `text`; a simulator reads the rest."""

    text: str
    setup: Setup | None = None
    site: Site | None = None
    """With a set-up at a site, all that is known of it."""
    instrument: str = ""
    """For a manual step, its table's name, such as `tx.gimbal`."""
    values: tuple[float, ...] = ()
    """Pan and tilt; an attenuation; or 1 and 0 for an output on and off."""
