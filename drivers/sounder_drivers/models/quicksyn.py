"""NI (Phase Matrix) QuickSyn synthesizers. They have no error queue, so all is read back."""

import math
from dataclasses import replace
from typing import Literal

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Oscillator, Tone
from sounder_ctl.schema.rig import OscillatorTable
from sounder_drivers.models._line import LineInstrument, SerialOptions

_EXTERNAL_SEEN, _RF_UNLOCKED, _REFERENCE_UNLOCKED, _SUPPLY_FAULT = 1, 2, 4, 16
_PAUSE_S = 0.1
_QUIET_S = 0.02
_SAME_HZ, _SAME_DB = 0.002, 0.051
_HOTTEST_C = 55.0


class Options(SerialOptions):
    reference: Literal["external", "internal"] = "external"


class QuickSyn(LineInstrument, Oscillator):
    terminator = "\r"
    usual_baud = 115_200
    usual_port = 10_001

    def __init__(self, slot: Slot) -> None:
        options = read_options(slot, Options)
        super().__init__(slot, options)
        assert isinstance(slot.table, OscillatorTable)
        self._max_power_dbm = slot.table.max_power_dbm
        self._source = options.reference[:3].upper()
        self._tuned: Tone | None = None
        self._on: bool | None = None

    def connect(self) -> Identity:
        self._tuned = self._on = None
        self._line.open()
        self._line.drain(_QUIET_S)
        identity = self._line.ask("*IDN?")
        fields = self._line.match(r"([ -~]+?),(FS[!-~]+?),([!-~]+?),[ -~]*,([!-~]+)", identity)
        return Identity(fields[1], fields[2], fields[3], fields[4])

    def tune(self, frequency_hz: float, power_dbm: float) -> Tone:
        if not (0 < frequency_hz < 1e12 and -200 < power_dbm <= self._max_power_dbm):
            raise self._refusal(
                f"{frequency_hz:g} Hz at {power_dbm:g} dBm is not allowed. "
                f"Its max_power_dbm is {self._max_power_dbm:g}."
            )
        self._tuned, before, restarted = None, self.tone(), False
        if abs(before.power_dbm - power_dbm) > _SAME_DB:
            self._set(f"POW {power_dbm:.1f}")
        if self._reference() != self._source:
            self._set(f"ROSC:SOUR {self._source}")
            restarted = True
        if abs(before.frequency_hz - frequency_hz) > _SAME_HZ:
            # A bare number is in millihertz.
            self._set(f"FREQ {round(frequency_hz * 1000)}")
            restarted = True
        tone = self.tone()
        if not _same(tone, Tone(frequency_hz, power_dbm, True)):
            raise self._refusal(
                f"set to {frequency_hz:.12g} Hz and {power_dbm:g} dBm, it reads "
                f"{tone.frequency_hz:.12g} Hz and {tone.power_dbm:g} dBm. "
                "Check its range, and that it has the level option."
            )
        self._tuned = tone
        return replace(tone, restarted=restarted)

    def tone(self) -> Tone:
        millihertz = int(self._line.match(r"[0-9]{9,15}", self._line.ask("FREQ?"))[0])
        power_dbm = self._line.number(self._line.ask("POW?"))
        status = self._status()
        locked = not status & (_RF_UNLOCKED | _REFERENCE_UNLOCKED | _SUPPLY_FAULT)
        if self._source == "EXT":
            locked = locked and bool(status & _EXTERNAL_SEEN) and self._reference() == "EXT"
        return Tone(millihertz / 1000, power_dbm, locked)

    def output(self, on: bool) -> None:
        # It leaves the factory, and wakes, at +13 dBm.
        if on and (power_dbm := self.tone().power_dbm) > self._max_power_dbm + _SAME_DB:
            if self._tuned:
                raise self._changed()
            raise self._refusal(f"its level, {power_dbm:g} dBm, is above max_power_dbm.")
        self._on = None
        if self._is_on() != on:
            self._set(f"OUTP:STAT {'ON' if on else 'OFF'}")
            if self._is_on() != on:
                raise self._line.fail(f"its output did not turn {'on' if on else 'off'}")
        self._on = on

    def verify(self) -> None:
        tone, on = self.tone(), self._is_on()
        if (self._tuned and not _same(tone, self._tuned)) or self._on not in (None, on):
            raise self._changed()
        if self._tuned and self._tuned.locked and not tone.locked:
            raise self._line.fail("it has lost lock", "Check its 10 MHz reference.")

    def problems(self) -> list[str]:
        status, problems = self._status(), []
        if self._source == "EXT" and not status & _EXTERNAL_SEEN:
            problems.append(
                'It sees no 10 MHz reference. Connect one, or set reference = "internal".'
            )
        elif status & (_RF_UNLOCKED | _REFERENCE_UNLOCKED):
            problems.append("It is not locked. Check the level and frequency of its reference.")
        if status & _SUPPLY_FAULT:
            problems.append("It reports a supply fault. Check its power supply.")
        if (temperature_c := self._line.number(self._line.ask("DIAG:MEAS? 21"))) > _HOTTEST_C:
            problems.append(f"It is at {temperature_c:g} °C, over its limit. Give it a heat sink.")
        return problems

    def _set(self, command: str) -> None:
        self._line.send(command)
        self.slot.clock.sleep(_PAUSE_S)

    def _status(self) -> int:
        return int(self._line.match(r"[0-9A-Fa-f]{4}", self._line.ask("STAT?"))[0], 16)

    def _reference(self) -> str:
        return self._line.match("EXT|INT", self._line.ask("ROSC:SOUR?"))[0]

    def _is_on(self) -> bool:
        return self._line.match("1|0|ON|OFF", self._line.ask("OUTP:STAT?"))[0] in ("1", "ON")

    def _changed(self) -> Exception:
        return self._line.fail("its settings have changed, so it may have restarted")


def _same(tone: Tone, other: Tone) -> bool:
    return (
        math.isclose(tone.frequency_hz, other.frequency_hz, rel_tol=0, abs_tol=_SAME_HZ)
        and abs(tone.power_dbm - other.power_dbm) <= _SAME_DB
    )


DRIVER = QuickSyn
