"""What the network analysers share. They use channel 1, and are never preset, since that would
undo the set-up of frequency extenders."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sounder_ctl.base.errors import RigError
from sounder_ctl.instruments.base import Slot, read_options
from sounder_ctl.instruments.kinds import Analyser, Sweeps, SweepSettings
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import VisaOptions
from sounder_drivers.models._scpi import ScpiInstrument, on_off

MAX_VALUES = 1 << 24
TRACE = "sounder"
# SCPI's "not a number", 9.91e37, stands for a point that was not measured.
_NOT_MEASURED = 1e30


class AnalyserOptions(VisaOptions):
    parameter: str = Field("S21", pattern=r"^[Ss][1-4][1-4]$")
    frequency_offset_hz: float = Field(0.0, description="The radio's frequency less its own")
    source_power_dbm: float | None = Field(None, ge=-100, le=30, description="To drive a converter")
    correction: bool = Field(False, description="Use the calibration that is active on it")
    max_points: int = Field(100_001, ge=2, le=1_000_001, description="In one sweep")


class ScpiAnalyser(ScpiInstrument, Analyser):
    catalog_query: ClassVar[str]
    cw_type: ClassVar[str]
    """The sweep type that repeats one frequency."""

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, AnalyserOptions)
        super().__init__(slot, self._options)
        self._settings: SweepSettings | None = None
        self._batch = 1
        """Sweeps for each trigger."""
        self._fetched: list[NDArray[np.complex64]] = []
        self._done = False

    @abstractmethod
    def _hold(self) -> None:
        """Stop sweeping, and have later sweeps start at once when told to."""

    @abstractmethod
    def _define_trace(self, exists: bool) -> None: ...

    @abstractmethod
    def _repeat(self, sweep: SweepSettings, cw: bool) -> int:
        """Have each trigger repeat the sweep, and return how many times: a divisor of its count."""

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _has_finished(self) -> bool: ...

    @abstractmethod
    def _data_query(self) -> str: ...

    @abstractmethod
    def _is_held(self) -> bool: ...

    def close(self) -> None:
        self._done = False
        super().close()

    def configure(self, wanted: SweepSettings) -> SweepSettings:
        link, options = self._link, self._options
        if wanted.points * wanted.sweeps > MAX_VALUES or wanted.points > options.max_points:
            raise RigError(
                f"{self.slot}: the limits are {options.max_points:,} points in a sweep and "
                f"{MAX_VALUES:,} in a capture. Lower radio.points or radio.averages."
            )
        self._settings, self._done = None, False
        self._watched = {
            query: reply for query, reply in self._watched.items() if query == ":OUTP?"
        }
        self._hold()
        self._keep_only_our_trace()
        drive_dbm = options.source_power_dbm
        link.command(":SENS1:AVER:STAT OFF", f":SENS1:CORR:STAT {on_off(options.correction)}")
        link.command(":FORM REAL,32", ":FORM:BORD SWAP")
        link.command(
            f":SENS1:BAND {wanted.if_bandwidth_hz:.9g}",
            f":SOUR1:POW {wanted.power_dbm if drive_dbm is None else drive_dbm:.6g}",
        )
        own = self._set_stimulus(wanted)
        self._watch(
            ":SENS1:SWE:TYPE?", ":SENS1:AVER:STAT?", ":SENS1:CORR:STAT?", ":CALC1:PAR:SEL?",
            self.catalog_query, ":FORM?", ":FORM:BORD?",
        )  # fmt: skip
        self._settings = replace(
            own,
            start_hz=own.start_hz + options.frequency_offset_hz,
            stop_hz=own.stop_hz + options.frequency_offset_hz,
            power_dbm=own.power_dbm if drive_dbm is None else wanted.power_dbm,
        )
        return self._settings

    def arm(self) -> None:
        self._configured()
        self._fetched, self._done = [], False
        self._start()

    def is_done(self) -> bool:
        if not self._done and self._has_finished():
            self._done = (len(self._fetched) + 1) * self._batch == self._configured().sweeps
            if not self._done:
                self._fetched.append(self._read_batch())
                self._start()
        return self._done

    def fetch(self) -> Sweeps:
        settings = self._configured()
        if not self.is_done():
            raise self._link.fail("it has no finished sweep", "")
        s21 = np.concatenate([*self._fetched, self._read_batch()])
        frequency_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
        return Sweeps(frequency_hz.astype(np.float64), s21.reshape(settings.sweeps, -1))

    def output(self, on: bool) -> None:
        self._switch_output(":OUTP", on)

    def _configured(self) -> SweepSettings:
        if self._settings is None:
            raise RigError(f"{self.slot}: it must be configured before a sweep.")
        return self._settings

    def _keep_only_our_trace(self) -> None:
        """Another trace, such as S12, would have it transmit from the receiving horn too."""
        names = self._link.ask(self.catalog_query, lambda t: t.strip("'\"").split(",")[:-1:2])
        self._define_trace(TRACE in map(str.lower, names))
        for name in names:
            if name.lower() != TRACE:
                quoted = name.replace("'", "''")
                self._link.command(f":CALC1:PAR:DEL '{quoted}'")
        self._link.command(f":CALC1:PAR:SEL '{TRACE}'")

    def _set_stimulus(self, wanted: SweepSettings) -> SweepSettings:
        """Returns what was read back, in the analyser's own frequencies."""
        offset_hz, cw = self._options.frequency_offset_hz, wanted.points == 1
        start, stop = (f"{hz - offset_hz:.3f}" for hz in (wanted.start_hz, wanted.stop_hz))
        if cw:
            points = largest_divisor(wanted.sweeps, self._options.max_points)
            self._link.command(f":SENS1:SWE:TYPE {self.cw_type}", f":SENS1:FREQ:CW {start}")
        else:
            points = wanted.points
            self._link.command(":SENS1:SWE:TYPE LIN")
            self._link.command(f":SENS1:FREQ:STAR {start}", f":SENS1:FREQ:STOP {stop}")
        self._link.command(f":SENS1:SWE:POIN {points}", ":SENS1:SWE:TIME:AUTO ON")
        ends = ("CW", "CW") if cw else ("STAR", "STOP")
        now = self._link.ask_all(*(f":SENS1:FREQ:{end}?" for end in ends), ":SENS1:SWE:POIN?")
        now += self._watch(":SENS1:BAND?", ":SOUR1:POW?")
        with self._link.parsing():
            start_hz, stop_hz, taken, bandwidth_hz, power_dbm = map(replies.number, now)
        if taken != points:
            raise self._link.refused(f"{points} points", f"it takes {taken:g}. Set max_points")
        own = SweepSettings(
            start_hz, stop_hz, wanted.points, bandwidth_hz, power_dbm, wanted.sweeps
        )
        self._batch = self._repeat(own, cw) * (points if cw else 1)
        self._watch(*(f":SENS1:FREQ:{end}?" for end in dict.fromkeys(ends)), ":SENS1:SWE:POIN?")
        return own

    def _read_batch(self) -> NDArray[np.complex64]:
        size = self._batch * self._configured().points * np.dtype("<c8").itemsize
        parts = np.frombuffer(self._link.ask_block(self._data_query(), size), "<f4")
        if not self._is_held():
            raise self._link.fail(
                "it was sweeping during the transfer", "Leave its front panel alone during a run."
            )
        if not np.abs(parts).max() < _NOT_MEASURED:
            raise self._link.fail("its sweep has points that were not measured", "")
        return parts.view("<c8")


def largest_divisor(number: int, at_most: int) -> int:
    return next(n for n in range(max(min(number, at_most), 1), 0, -1) if number % n == 0)
