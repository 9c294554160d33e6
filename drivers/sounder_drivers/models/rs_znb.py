"""Rohde & Schwarz ZNA and ZNB, and the ZVA that they follow.

Commands follow the ZNB User Manual, R&S's examples, scikit-rf and QCoDeS.
"""

from sounder_ctl.instruments.kinds import SweepSettings
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.models._analyser import TRACE, ScpiAnalyser, largest_divisor

MAX_SWEEP_COUNT = 100_000


class RsZnb(ScpiAnalyser):
    models = r"(ZNA|ZNBT?|ZVA)\d+(-\d+Port)?"
    family = "a Rohde & Schwarz ZNA or ZNB"
    catalog_query = ":CALC1:PAR:CAT?"
    cw_type = "POIN"
    _count = 1

    def _hold(self) -> None:
        self._link.command(":INIT1:CONT OFF", ":TRIG1:SOUR IMM")

    def _define_trace(self, exists: bool) -> None:
        # A trace of the same name is replaced.
        self._link.command(f":CALC1:PAR:SDEF '{TRACE}','{self._options.parameter.upper()}'")

    def _repeat(self, sweep: SweepSettings, cw: bool) -> int:
        self._count = 1 if cw else largest_divisor(sweep.sweeps, MAX_SWEEP_COUNT)
        self._link.command(f":SENS1:SWE:COUN {self._count}")
        self._watch(":SENS1:SWE:COUN?")
        return self._count

    def _start(self) -> None:
        self._start_overlapped(":INIT1:IMM")

    def _has_finished(self) -> bool:
        return self._overlapped_has_ended()

    def _data_query(self) -> str:
        if self._count == 1:
            return ":CALC1:DATA? SDAT"
        return f":CALC1:DATA:NSW:FIRS? SDAT,1,{self._count}"

    def _is_held(self) -> bool:
        return not self._link.ask(":INIT1:CONT?", replies.flag)


DRIVER = RsZnb
