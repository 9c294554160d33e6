"""Keysight PNA, PNA-L and PNA-X, and the PXI and USB analysers that share their firmware.

Commands follow Keysight's help, scikit-rf and QCoDeS.
"""

from sounder_ctl.instruments.kinds import SweepSettings
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.models._analyser import TRACE, ScpiAnalyser, largest_divisor

MAX_SEGMENTS = 100


class KeysightPna(ScpiAnalyser):
    models = r"(N52\d\d|E836\d|P5\d{3}|P93\d\d|M9[348]\d\d|E508[01])[A-Z]+"
    family = "a Keysight PNA"
    catalog_query = ":CALC1:PAR:CAT:EXT?"
    cw_type = "CW"

    def _hold(self) -> None:
        self._link.command(":SENS1:SWE:MODE HOLD", ":TRIG:SOUR IMM")

    def _define_trace(self, exists: bool) -> None:
        parameter = self._options.parameter.upper()
        if exists:
            self._link.command(f":CALC1:PAR:SEL '{TRACE}'", f":CALC1:PAR:MOD:EXT '{parameter}'")
        else:
            self._link.command(f":CALC1:PAR:DEF:EXT '{TRACE}','{parameter}'")

    def _repeat(self, sweep: SweepSettings, cw: bool) -> int:
        """It keeps only its last sweep, so the repeats are the segments of one."""
        most = min(self._options.max_points // sweep.points, MAX_SEGMENTS)
        count = 1 if cw else largest_divisor(sweep.sweeps, most)
        if count > 1:
            link = self._link
            link.command(":SENS1:SEGM:DEL:ALL", ":SENS1:SEGM:ARB ON")
            link.command(":SENS1:SEGM:BWID:CONT OFF", ":SENS1:SEGM:POW:CONT OFF")
            for segment in (f":SENS1:SEGM{number}" for number in range(1, count + 1)):
                link.command(
                    f"{segment}:ADD",
                    f"{segment}:FREQ:STAR {sweep.start_hz:.3f}",
                    f"{segment}:FREQ:STOP {sweep.stop_hz:.3f}",
                    f"{segment}:SWE:POIN {sweep.points}",
                    f"{segment} ON",
                )
            link.command(":SENS1:SWE:TYPE SEGM")
        return count

    def _start(self) -> None:
        self._link.ask_all(":SENS1:SWE:MODE HOLD", ":SENS1:SWE:MODE SING", ":SENS1:SWE:MODE?")

    def _has_finished(self) -> bool:
        return self._is_held()

    def _data_query(self) -> str:
        return ":CALC1:DATA? SDATA"

    def _is_held(self) -> bool:
        return self._link.ask(":SENS1:SWE:MODE?", replies.word) == "HOLD"


DRIVER = KeysightPna
