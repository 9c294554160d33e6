"""A rig: one table for each instrument, the radio, and the guards. `rig_file` reads it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from sounder_ctl.schema.angles import End, Mount
from sounder_ctl.schema.radio import Horn, Radio
from sounder_ctl.schema.settings import Settings

IN_PROCESS = "sim"
MANUAL = "manual"

_Sign = Annotated[
    Literal[1, -1], BeforeValidator(lambda v: {"1": 1, "+1": 1, "-1": -1}.get(str(v).strip(), v))
]
_Angle = Annotated[float, Field(ge=-3600, le=3600)]
_Attenuation = Annotated[float, Field(ge=-10, le=200)]


class Device(Settings):
    """One instrument's table. Keys that its kind does not know are the driver's own options."""

    model_config = ConfigDict(extra="allow")

    driver: str
    address: str = ""
    simulated: bool = False
    remote: bool = Field(False, description="Reached through the TX cart's agent")

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    @property
    def is_simulated(self) -> bool:
        return self.simulated or self.driver == IN_PROCESS


class GimbalTable(Device):
    """Angles are the horn's, clockwise and up from the mount's zero, unless they say otherwise."""

    pan_limits_deg: tuple[_Angle, _Angle] = Field((-180.0, 180.0), description="The cable wrap")
    tilt_limits_deg: tuple[_Angle, _Angle] = (-60.0, 60.0)
    heading_deg: _Angle = Field(0.0, description="True azimuth of the mount's zero")
    pitch_deg: float = Field(0.0, ge=-90, le=90)
    roll_deg: float = Field(0.0, ge=-90, le=90)
    pan_direction: _Sign = 1
    tilt_direction: _Sign = 1
    pan_offset_deg: _Angle = Field(0.0, description="What the gimbal reads at the horn's zero")
    tilt_offset_deg: _Angle = 0.0
    backlash_deg: float = Field(0.0, ge=0, le=10)
    tolerance_deg: float = Field(0.1, ge=1e-4, le=10)
    speed_deg_per_s: float = Field(50.0, ge=0.1, le=1e4)
    acceleration_deg_per_s2: float = Field(50.0, ge=0.1, le=1e6)
    settle_s: float = Field(0.3, ge=0, le=60)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for low, high in (self.pan_limits_deg, self.tilt_limits_deg):
            if low > high:
                raise ValueError("limits are written [low, high]")
        return self

    @property
    def mount(self) -> Mount:
        return Mount(self.heading_deg, self.pitch_deg, self.roll_deg)

    def move_s(self, turn_deg: float, speed_deg_per_s: float | None = None) -> float:
        """From rest to rest, without settling."""
        push, usual = self.acceleration_deg_per_s2, self.speed_deg_per_s
        top = min(speed_deg_per_s or usual, math.sqrt(turn_deg * push))
        return turn_deg / top + top / push if top else 0.0


class AttenuatorTable(Device):
    steps_db: tuple[_Attenuation, ...] = Field(
        tuple(float(step) for step in range(0, 91, 10)), min_length=1, max_length=1000
    )
    measured_db: tuple[_Attenuation, ...] = Field((), description="The true value of each step")

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if sorted(set(self.steps_db)) != list(self.steps_db) or self.steps_db[0] < 0:
            raise ValueError("steps_db must ascend from zero or more")
        if self.measured_db and len(self.measured_db) != len(self.steps_db):
            raise ValueError("measured_db needs one value for each of steps_db")
        return self

    def true_db(self, step_db: float) -> float:
        return self.measured_db[self.steps_db.index(step_db)] if self.measured_db else step_db


class OscillatorTable(Device):
    frequency_hz: float = Field(11.25e9, gt=0)
    power_dbm: float = 0.0
    max_power_dbm: float = Field(5.0, description="What the converter's LO port can take")
    multiplier: int = Field(12, ge=1, le=1000)
    sideband: Literal["upper", "lower"] = "upper"

    def radio_hz(self, oscillator_hz: float, if_hz: float) -> float:
        return oscillator_hz * self.multiplier + (if_hz if self.sideband == "upper" else -if_hz)


class Cart(Settings):
    """What either end may have."""

    horn: Horn = Horn()
    awg: Device | None = None
    oscillator: OscillatorTable | None = None
    gimbal: GimbalTable | None = None
    clock: Device | None = None
    position: Device | None = None


class RxCart(Cart):
    digitizer: Device | None = None
    analyser: Device | None = None
    attenuator: AttenuatorTable | None = None


class Guards(Settings):
    visit_every_s: float = Field(240.0, ge=10, description="Between visits to the reference")
    reference_tolerance_db: float = Field(1.0, gt=0)
    interference_db: float = Field(2.0, gt=0, description="Rise of the floor that is noticed")
    retakes: int = Field(2, ge=0, le=20, description="Of one pointing, for one disturbance")
    patience_s: float = Field(45.0, ge=0, le=86_400, description="How long a lost link is retried")
    lock_patience_s: float = Field(600.0, ge=0, le=86_400)
    calibration_life_h: float = Field(24.0, gt=0)
    warm_up_s: float = Field(1800.0, ge=0, le=86_400)
    training_h: float = Field(4.0, ge=0, le=1000)
    unreachable: Literal["prompt", "skip"] = "prompt"


class ClockTable(Settings):
    speed: float = Field(1.0, ge=0.01, le=10_000)


class AgentTable(Settings):
    address: str
    key: str = Field("", description="The agent's public key, from pairing")
    timeout_s: float = Field(4.0, ge=0.1, le=600, description="The wait for each of its replies")


class Rig(Settings):
    name: str = ""
    radio: Radio = Radio()
    tx: Cart = Cart()
    rx: RxCart = RxCart()
    operator: Device | None = Field(None, description="Absent: whoever runs the program")
    agent: AgentTable | None = None
    guards: Guards = Guards()
    clock: ClockTable = ClockTable()
    folder: Path | None = Field(None, description="Where relative file names start")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rx.digitizer and self.rx.analyser:
            raise ValueError("give [rx.digitizer] or [rx.analyser], not both")
        if (self.rx.analyser or self.rx.digitizer) and (
            (self.radio.mode == "sweep") != (self.rx.analyser is not None)
        ):
            raise ValueError('radio.mode "sweep" goes with [rx.analyser], and only with it')
        real = [name for name, table in self.devices() if not table.is_simulated]
        if real and self.clock.speed != 1:
            raise ValueError(f"[clock] speed is for simulated rigs, and {real[0]} is real")
        if self.agent is None and any(table.remote for _, table in self.devices()):
            raise ValueError("a remote instrument needs an [agent] table")
        return self

    def cart(self, end: End) -> Cart:
        return self.tx if end is End.TX else self.rx

    def devices(self) -> Iterator[tuple[str, Device]]:
        """Each instrument's table under its name, such as `rx.gimbal`."""
        for end in End:
            for kind, table in self.cart(end):
                if isinstance(table, Device):
                    yield f"{end}.{kind}", table
        if self.operator:
            yield "operator", self.operator

    @property
    def simulated(self) -> bool:
        """True if any instrument is."""
        return any(table.is_simulated for _, table in self.devices())

    @property
    def in_process(self) -> bool:
        """True if nothing is on a wire and nobody is waited for, so time can be virtual."""
        drivers = {table.driver for _, table in self.devices()}
        return self.operator is not None and drivers - {MANUAL} == {IN_PROCESS}

    @property
    def antenna_gain_db(self) -> float:
        return self.tx.horn.gain_dbi + self.rx.horn.gain_dbi

    def path_loss_db(self, received_dbm: float, polarization: str = "V-V") -> float:
        """Loss between isotropic antennas. Each horizontal end has one twist in its path."""
        twists_db = polarization.count("H") * self.radio.twist_loss_db
        return self.radio.tx_power_dbm + self.antenna_gain_db - twists_db - received_dbm
