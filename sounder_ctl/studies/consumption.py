"""Power efficiency of a transmit chain, its bits per joule, and when a relay saves energy."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from sounder_ctl.propagation.free_space import free_space_loss_db
from sounder_ctl.schema.settings import Settings
from sounder_ctl.studies._figures import panel
from sounder_ctl.studies._frame import Result, Row, Study, Workplace, rows_of
from sounder_ctl.studies._inputs import Bandwidth, Carrier, Level, Loss, Several
from sounder_ctl.studies._radio import linear, noise_dbm

MAX_STAGES = 16
# Lets a 3.01 dB pad be 50% efficient.
_ROUNDING = 1.01

Gain = Annotated[float, Field(ge=-100, le=100)]
Efficiency = Annotated[float, Field(ge=1e-10, le=1)]
Distance = Annotated[float, Field(ge=1, le=1e8)]


class ConsumptionSettings(Settings):
    source_gains_db: Several[Gain] = Field(
        (10, -3, 30), description="Gains of the source's stages, from input to antenna"
    )
    source_efficiencies: Several[Efficiency] = Field(
        (0.3, 0.5, 0.25), description="Their output over all the power that they take in"
    )
    relay_gains_db: Several[Gain] = Field((-3, 30), description="Gains of the relay's stages")
    relay_efficiencies: Several[Efficiency] = Field((0.5, 0.25), description="Their efficiencies")
    source_to_sink_m: Distance = Field(100.0, description="Length of the direct link")
    source_to_relay_m: Distance = Field(60.0, description="Length of the first hop")
    relay_to_sink_m: Distance = Field(60.0, description="Length of the second hop")
    relay_gain_dbi: Level = Field(15.0, description="Gain of the relay's receiving antenna")
    sink_gain_dbi: Level = Field(15.0, description="Gain of the sink's antenna")
    tx_gain_dbi: Level = Field(27.0, description="Gain of both transmitting antennas")
    frequency_hz: Carrier = Field(142e9, description="Carrier")
    bandwidth_hz: Bandwidth = Field(1e9, description="Bandwidth")
    power_dbm: Level = Field(15.0, description="The source's power at its antenna")
    noise_figure_db: Loss = Field(7.0, description="Noise figure of the sink")
    other_power_w: float = Field(
        0.0, ge=0, le=1e6, description="Power spent off the signal path: oscillators, receiver"
    )

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        for name, (gains_db, efficiencies) in self.chains.items():
            if len(gains_db) != len(efficiencies) or len(gains_db) > MAX_STAGES:
                raise ValueError(
                    f"{name}_gains_db and {name}_efficiencies need one value for each stage, "
                    f"and at most {MAX_STAGES}"
                )
            if np.any(efficiencies > _ROUNDING * linear(gains_db)):
                raise ValueError(f"{name}_efficiencies: a lossy stage's cannot exceed its gain")
        sides = sorted((self.source_to_sink_m, self.source_to_relay_m, self.relay_to_sink_m))
        if sides[2] > (sides[0] + sides[1]) * (1 + 1e-9):
            raise ValueError("no triangle of source, relay and sink has these three distances")
        return self

    @property
    def chains(self) -> dict[str, tuple[tuple[float, ...], tuple[float, ...]]]:
        return {
            "source": (self.source_gains_db, self.source_efficiencies),
            "relay": (self.relay_gains_db, self.relay_efficiencies),
        }


def waste_per_watt(gains_db: Sequence[float], efficiencies: Sequence[float]) -> Any:
    """Each stage's waste for a watt at the antenna: (1/η − 1) over the gain that follows it."""
    later_gain_db = np.sum(gains_db) - np.cumsum(gains_db)
    return (1 / np.asarray(efficiencies) - 1) / linear(later_gain_db)


def power_efficiency(gains_db: Sequence[float], efficiencies: Sequence[float]) -> float:
    """H, the share of all power taken in that reaches the antenna."""
    return float(1 / (1 + waste_per_watt(gains_db, efficiencies).sum()))


def _relayed_over_direct(s: ConsumptionSettings, first_m: Any, second_m: Any) -> Any:
    """Energy for a bit by two hops over that by one, at equal SNR in free space."""
    source, relay = (power_efficiency(*chain) for chain in s.chains.values())
    first = (first_m / s.source_to_sink_m) ** 2 / linear(s.relay_gain_dbi - s.sink_gain_dbi)
    return first + (second_m / s.source_to_sink_m) ** 2 * source / relay


def run(s: ConsumptionSettings, _: Workplace) -> Result:
    source, relay = (power_efficiency(*chain) for chain in s.chains.values())
    loss_db = free_space_loss_db(s.frequency_hz, s.source_to_sink_m)
    received_dbm = s.power_dbm + s.tx_gain_dbi + s.sink_gain_dbi - loss_db
    snr_db = float(received_dbm - noise_dbm(s.bandwidth_hz, s.noise_figure_db))
    rate = float(s.bandwidth_hz * np.log2(1 + linear(snr_db)))
    consumed_w = float(linear(s.power_dbm - 30)) / source + s.other_power_w
    ratio = float(_relayed_over_direct(s, s.source_to_relay_m, s.relay_to_sink_m))
    summary = {
        "source_efficiency": source,
        "relay_efficiency": relay,
        "direct_snr_db": snr_db,
        "direct_bit_per_s": rate,
        "consumed_w": consumed_w,
        "bit_per_joule": rate / consumed_w,
        "relayed_over_direct_energy": ratio,
        "relay_pays": ratio < 1,
    }
    stages: list[Row] = []
    for name, (gains_db, efficiencies) in s.chains.items():
        stages += rows_of(
            chain=[name] * len(gains_db),
            stage=range(1, len(gains_db) + 1),
            gain_db=gains_db,
            efficiency=efficiencies,
            waste_per_watt=waste_per_watt(gains_db, efficiencies),
        )
    uncounted = "The relay test counts the signal path alone, without other_power_w."
    warnings = [uncounted] if s.other_power_w else []
    return Result(summary, {"stages": stages}, partial(_draw, s, stages), warnings)


def _draw(s: ConsumptionSettings, stages: list[Row], figure: Any) -> None:
    waste = panel(figure, (1, 2, 1), "Watts wasted for a watt sent", "", "Waste in each stage")
    for name in s.chains:
        own = [row for row in stages if row["chain"] == name]
        waste.barh([f"{name} {r['stage']}" for r in own], [r["waste_per_watt"] for r in own])
    waste.set_xscale("symlog", linthresh=1e-4)
    waste.invert_yaxis()
    span, first = s.source_to_sink_m, s.source_to_relay_m
    along = (span**2 + first**2 - s.relay_to_sink_m**2) / (2 * span)
    relay = complex(along, np.sqrt(max(first**2 - along**2, 0)))
    reach = np.linspace(-1.2, 1.2, 240) * max(span, abs(relay - span / 2))
    places = span / 2 + reach + 1j * reach[:, np.newaxis]
    ratio = _relayed_over_direct(s, abs(places), abs(places - span))
    plan = panel(figure, (1, 2, 2), "x (m)", "y (m)", "A relay pays in the blue region")
    shading = plan.contourf(
        places.real, places.imag, ratio, np.linspace(0, 2, 11), cmap="RdBu_r", extend="max"
    )
    figure.colorbar(shading, ax=plan, label="Relayed over direct energy")
    for name, place, marker in (("Source", 0j, "^"), ("Relay", relay, "o"), ("Sink", span, "s")):
        plan.plot(place.real, place.imag, marker, color="w", markeredgecolor="k", label=name)
    plan.set_aspect("equal")
    plan.legend(loc="lower center", ncols=3, fontsize="small")


STUDY = Study("Power efficiency of a chain, and when relaying pays", ConsumptionSettings, run)
