"""Tektronix DPO, DSA and MSO70000."""

from sounder_drivers.models._tektronix import Tektronix


class TekDpo(Tektronix):
    models = r"(DPO|DSA|MSO)7\d{4}[A-Z]*"
    family = "a Tektronix DPO70000"
    max_samples = 31_000_000
    own_modes = (":ACQ:SAMP RT", ":HOR:ROLL OFF", ":HOR:MAI:DEL:MOD OFF")


DRIVER = TekDpo
