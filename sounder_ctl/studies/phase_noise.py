"""Pole-zero phase noise, and what it does to a single-carrier link with blind compensation.

The link is that of Xing and Rappaport, NYU WIRELESS TR 2022-001.
"""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from sounder_ctl.schema.settings import Settings
from sounder_ctl.studies import _single_carrier as link
from sounder_ctl.studies._figures import panel, plot_band
from sounder_ctl.studies._frame import Result, Row, Study, Workplace, rows_of
from sounder_ctl.studies._inputs import Carrier, Several
from sounder_ctl.studies._radio import decibels, linear
from sounder_ctl.studies._trials import Seeded, proportion, run_batches

MAX_SLOTS_TIMES_POINTS = 100_000

_RECEIVERS = ("no phase noise", "pilot only", "blind", "tracking")
# A slot is 150 blocks of 512 symbols: a pilot, a control block, 138 of data and 10 reserved.
_SLOT_SYMBOLS, _DATA_SYMBOLS, _FIRST_DATA_BLOCK = 150 * 512, 138 * 512, 2
_NULLS = 32
_BLIND_RANGE_DEG = np.degrees(np.arctan(1 / 3))

Corner = Annotated[float, Field(ge=1, le=1e10)]
Snr = Annotated[float, Field(ge=-10, le=60)]


class Oscillator(Settings):
    """S(f) = PSD₀ Π (1 + (f/zero)²) / (1 + (f/pole)²), moved by 20 log of the carrier."""

    base_frequency_hz: Carrier
    psd0_dbc_per_hz: float = Field(ge=-200, le=0)
    poles_hz: Several[Corner]
    zeros_hz: Several[Corner]

    @model_validator(mode="after")
    def _is_paired(self) -> Self:
        if len(self.poles_hz) != len(self.zeros_hz) or len(self.poles_hz) > 8:
            raise ValueError("give one zero for each pole, and at most 8 of each")
        return self

    def density(self, carrier_hz: float, offset_hz: Any) -> Any:
        """In rad²/Hz on each side of the carrier; in decibels, dBc/Hz."""
        level = linear(self.psd0_dbc_per_hz) * (carrier_hz / self.base_frequency_hz) ** 2
        for pole_hz, zero_hz in zip(self.poles_hz, self.zeros_hz, strict=True):
            level = level * (1 + (offset_hz / zero_hz) ** 2) / (1 + (offset_hz / pole_hz) ** 2)
        return level


# 3GPP TR 38.803, as Table 3.10 of the report gives it.
OSCILLATORS = {
    "A": Oscillator(
        base_frequency_hz=30e9,
        psd0_dbc_per_hz=-79.4,
        poles_hz=(0.1e6, 0.2e6, 8e6),
        zeros_hz=(1.8e6, 2.2e6, 40e6),
    ),
    "B": Oscillator(
        base_frequency_hz=60e9,
        psd0_dbc_per_hz=-70.0,
        poles_hz=(0.005e6, 0.4e6, 0.6e6),
        zeros_hz=(0.02e6, 6e6, 10e6),
    ),
}


def _named(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.strip().upper() not in OSCILLATORS:
        raise ValueError(f"{value!r} is not A, B or a table of poles and zeros")
    return OSCILLATORS[value.strip().upper()]


class PhaseNoiseSettings(Seeded):
    oscillator: Annotated[Oscillator, BeforeValidator(_named)] = Field(
        OSCILLATORS["A"], description="Set A or B of 3GPP TR 38.803, or a table of your own"
    )
    noisy_ends: Literal[1, 2] = Field(1, description="Ends with such an oscillator (assumed)")
    frequency_hz: Carrier = Field(140e9, description="Carrier of the sweep over SNR")
    snr_sweep_db: Several[Snr] = Field((12, 15, 18, 21), description="Es/N0 of that sweep")
    snr_db: Snr = Field(21.0, description="Es/N0 of the sweep over carriers")
    frequency_sweep_hz: Several[Carrier] = Field(
        (70e9, 140e9, 240e9, 280e9), description="Carriers of that sweep"
    )
    sample_rate_hz: float = Field(1.536e9, ge=1e6, le=1e11, description="Twice the symbol rate")
    roll_off: float = Field(0.3, ge=0.01, le=1, description="Of the root-raised-cosine pulse")
    block_symbols: Literal[128, 256, 512] = Field(512, description="Block length with its 32 nulls")
    correctable_bits: int = Field(
        0, ge=0, le=1920, description="Wrong bits that a block's code repairs (assumed)"
    )
    slots: int = Field(20, ge=2, le=10_000, description="Independent slots at each point")

    @model_validator(mode="after")
    def _ends_in_time(self) -> Self:
        if self.slots * len(self.points) > MAX_SLOTS_TIMES_POINTS:
            raise ValueError(f"slots times swept points exceeds {MAX_SLOTS_TIMES_POINTS:,}")
        return self

    @property
    def points(self) -> list[tuple[float, float]]:
        """Every (carrier, SNR) of both sweeps, once."""
        by_snr = {(self.frequency_hz, snr_db) for snr_db in self.snr_sweep_db}
        return sorted(by_snr | {(hz, self.snr_db) for hz in self.frequency_sweep_hz})

    def density(self, offset_hz: Any) -> Any:
        return self.noisy_ends * self.oscillator.density(self.frequency_hz, offset_hz)


def _slot_errors(s: PhaseNoiseSettings, rng: np.random.Generator) -> NDArray[np.int64]:
    """Wrong bits as (points, receivers, data blocks). All points share the random numbers."""
    used = s.block_symbols - _NULLS
    labels = rng.integers(16, size=(_SLOT_SYMBOLS // s.block_symbols, used), dtype=np.uint8)
    sent = link.modulate(labels)
    slot = link.Slot(np.pad(sent, ((0, 0), (0, _NULLS))), s.roll_off)
    samples = link.SAMPLES_PER_SYMBOL * _SLOT_SYMBOLS
    phase_rad = link.draw_phase_rad(s.density, samples, s.sample_rate_hz, rng)
    # White noise stays white through the matched filter, so it is added afterwards.
    noise = rng.normal(0, np.sqrt(0.5), (len(sent), 2 * used)).view(complex)
    data = slice(_FIRST_DATA_BLOCK, _FIRST_DATA_BLOCK + _DATA_SYMBOLS // s.block_symbols)
    errors = []
    last_hz = None
    for carrier_hz, snr_db in s.points:
        if carrier_hz != last_hz:
            turned = slot.received(phase_rad * carrier_hz / s.frequency_hz)[:, :used]
            last_hz = carrier_hz
        added = noise / np.sqrt(linear(snr_db))
        heard = turned + added
        heard *= np.exp(-1j * np.angle(np.vdot(sent[0], heard[0])))
        outputs = sent + added, heard, link.compensate_each(heard), link.compensate_tracking(heard)
        errors.append([link.bit_errors(symbols[data], labels[data]) for symbols in outputs])
    return np.array(errors)


def _batch(s: PhaseNoiseSettings, slots: int, rng: np.random.Generator) -> NDArray[np.uint16]:
    return np.concatenate([_slot_errors(s, rng).astype(np.uint16) for _ in range(slots)], axis=-1)


def run(s: PhaseNoiseSettings, where: Workplace) -> Result:
    batches = run_batches(_batch, s, s.slots, where)
    block_bits = link.BITS_PER_SYMBOL * (s.block_symbols - _NULLS)
    rates: list[Row] = []
    for point, (carrier_hz, snr_db) in enumerate(s.points):
        for index, receiver in enumerate(_RECEIVERS):
            errors = [batch[point, index] for batch in batches]
            rates.append(
                {
                    "frequency_hz": carrier_hz,
                    "snr_db": snr_db,
                    "receiver": receiver,
                    "bit_error_rate": proportion(errors, out_of=block_bits),
                    "block_error_rate": proportion([e > s.correctable_bits for e in errors]),
                }
            )
    offset_hz = np.append(0, np.geomspace(0.01, s.sample_rate_hz / 2, 4000))
    rms_deg = float(np.degrees(np.sqrt(2 * np.trapezoid(s.density(offset_hz), offset_hz))))
    slot_s = link.SAMPLES_PER_SYMBOL * _SLOT_SYMBOLS / s.sample_rate_hz
    summary = {
        "plateau_dbc_per_hz": float(decibels(s.density(0.0))),
        "rms_phase_deg": rms_deg,
        "data_bit_per_s": _DATA_SYMBOLS // s.block_symbols * block_bits / slot_s,
    }
    decades_hz = np.logspace(3, 8, 6)
    spectrum = rows_of(offset_hz=decades_hz, dbc_per_hz=decibels(s.density(decades_hz)))
    worst_deg = rms_deg * s.points[-1][0] / s.frequency_hz
    beyond = (
        f"The phase wanders by {worst_deg:.0f}° RMS at {s.points[-1][0] / 1e9:g} GHz. The blind "
        f"estimate holds within ±{_BLIND_RANGE_DEG:.0f}°, and tracking can slip a quarter turn."
    )
    warnings = [beyond] if worst_deg > _BLIND_RANGE_DEG else []
    tables = {"spectrum": spectrum, "error_rates": rates}
    return Result(summary, tables, partial(_draw, s, rates), warnings)


def _draw(s: PhaseNoiseSettings, rates: list[Row], figure: Any) -> None:
    figure.set_size_inches(13, 4.5)
    carrier = f"{s.frequency_hz / 1e9:g} GHz"
    spectrum = panel(figure, (1, 3, 1), "Offset (Hz)", "dBc/Hz", f"Phase noise at {carrier}")
    offset_hz = np.geomspace(1e3, s.sample_rate_hz / 2, 300)
    spectrum.semilogx(offset_hz, decibels(s.density(offset_hz)), "k", lw=3, label="This link")
    for name, oscillator in OSCILLATORS.items():
        level_db = decibels(oscillator.density(s.frequency_hz, offset_hz))
        spectrum.semilogx(offset_hz, level_db, "--", label=f"Set {name}")
    spectrum.legend()
    by_snr = panel(figure, (1, 3, 2), "Es/N0 (dB)", "Bit error rate", f"At {carrier}")
    by_carrier = panel(
        figure, (1, 3, 3), "Carrier (GHz)", "Block error rate", f"At {s.snr_db:g} dB"
    )
    for receiver in _RECEIVERS:
        own = [row for row in rates if row["receiver"] == receiver]
        rows = [row for row in own if row["frequency_hz"] == s.frequency_hz]
        plot_band(
            by_snr, [r["snr_db"] for r in rows], [r["bit_error_rate"] for r in rows], receiver
        )
        rows = [row for row in own if row["snr_db"] == s.snr_db]
        ghz = [row["frequency_hz"] / 1e9 for row in rows]
        plot_band(by_carrier, ghz, [row["block_error_rate"] for row in rows], receiver)
    by_snr.set_yscale("log")
    by_carrier.set_yscale("log")
    by_snr.legend()


STUDY = Study("Phase noise on a single-carrier link, and its compensation", PhaseNoiseSettings, run)
