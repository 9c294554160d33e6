"""Tektronix 4, 5 and 6 Series MSO."""

from sounder_drivers.models._tektronix import Tektronix


class TekMso(Tektronix):
    models = r"MSO[456][468](B|LP)?|LPD64"
    family = "a Tektronix 4, 5 or 6 Series MSO"
    max_samples = 31_000_000
    own_modes = (":ACQ:FASTA:STATE OFF", ":ACQ:SEQ:NUMSEQ 1", ":HOR:DEL:MOD OFF")


DRIVER = TekMso
