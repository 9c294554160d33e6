"""Tektronix 6 Series MSO."""

from sounder_sim.wire._scpi_settings import Flag, Number
from sounder_sim.wire._tektronix import Tektronix


class TekMso(Tektronix):
    identity = "TEKTRONIX,MSO64B,{serial},CF:91.1CT FV:2.0.3.950"
    position_in_codes = False

    delayed = Flag("HORizontal:DELay:MODe", False)
    fast_acquisition = Flag("ACQuire:FASTAcq:STATE", False)
    sequence_length = Number("ACQuire:SEQuence:NUMSEQuence", 1, 1, 10_000, snap=round)


MODEL = TekMso
