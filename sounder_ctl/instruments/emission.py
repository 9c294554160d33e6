"""What may be transmitted."""

from sounder_ctl.schema.angles import End
from sounder_ctl.schema.rig import Rig

PROTECTED_HZ = (148.5e9, 151.5e9)
"""Radio Regulation 5.340 forbids all emission here."""
_MISMATCH_HZ = 10e3


def emission_problems(rig: Rig) -> list[str]:
    """Every reason why these settings must not be transmitted."""
    radio, problems = rig.radio, []
    low_hz, high_hz = radio.occupied_band_hz
    band = f"The signal occupies {low_hz / 1e9:g}-{high_hz / 1e9:g} GHz"
    if low_hz <= PROTECTED_HZ[1] and high_hz >= PROTECTED_HZ[0]:
        problems.append(f"{band}, touching the protected 148.5-151.5 GHz. Change frequency_hz.")
    licensed = radio.licensed_bands_hz
    if licensed and not any(low <= low_hz and high_hz <= high for low, high in licensed):
        problems.append(f"{band}, outside licensed_bands_hz. Change the frequency or chip rate.")
    if radio.tx_power_dbm > radio.max_tx_power_dbm:
        problems.append(
            f"tx_power_dbm, {radio.tx_power_dbm:g}, is above max_tx_power_dbm, "
            f"{radio.max_tx_power_dbm:g}. Lower it."
        )
    for end in End:
        if table := rig.cart(end).oscillator:
            problems += tuning_problems(rig, end, table.frequency_hz, table.power_dbm, radio.if_hz)
    return problems


def tuning_problems(
    rig: Rig, end: End, oscillator_hz: float, power_dbm: float, if_hz: float
) -> list[str]:
    """For one end's oscillator, as the rig file has it or as it is read back."""
    table, problems = rig.cart(end).oscillator, []
    assert table is not None
    radio_hz = table.radio_hz(oscillator_hz, if_hz)
    if abs(radio_hz - rig.radio.frequency_hz) > _MISMATCH_HZ:
        sign = "+" if table.sideband == "upper" else "-"
        problems.append(
            f"The {end.upper()} is tuned to {oscillator_hz / 1e9:.9g} GHz × {table.multiplier} "
            f"{sign} {if_hz / 1e9:g} GHz = {radio_hz / 1e9:.9g} GHz, not "
            f"{rig.radio.frequency_hz / 1e9:g} GHz. Correct [{end}.oscillator] or [radio]."
        )
    if power_dbm > table.max_power_dbm:
        problems.append(
            f"The {end.upper()} oscillator's {power_dbm:g} dBm is above its max_power_dbm, "
            f"{table.max_power_dbm:g}. Lower it."
        )
    return problems
