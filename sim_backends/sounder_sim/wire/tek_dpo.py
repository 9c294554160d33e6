"""Tektronix DPO70000."""

from sounder_sim.wire._scpi_settings import Choice, Flag
from sounder_sim.wire._tektronix import Tektronix


class TekDpo(Tektronix):
    identity = "TEKTRONIX,DPO72304DX,{serial},CF:91.1CT FV:10.11.0 Build 30"
    position_in_codes = True

    sampling = Choice("ACQuire:SAMPlingmode", "IT", "RT", "ET")
    delayed = Flag("HORizontal:MAIn:DELay:MODe", False)
    roll = Choice("HORizontal:ROLL", "AUTO", "OFF", "ON")


MODEL = TekDpo
