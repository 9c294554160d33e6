"""From a rig's table to its driver."""

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import Plugins
from sounder_ctl.instruments.base import Instrument, Slot
from sounder_ctl.instruments.transcript import transcribed

DRIVERS = Plugins("sounder.drivers", "DRIVER", "driver")
SIMULATORS = Plugins("sounder.simulators", "SIMULATOR", "simulator")
_REMOTE = "remote"


def make_driver(slot: Slot) -> Instrument:
    """A plug-in's `DRIVER` is one class, or a tuple with one for each kind that it serves."""
    try:
        offered = DRIVERS.load(_REMOTE if slot.table.remote else slot.table.driver)
    except InputError as error:
        raise InputError(f"[{slot.name}]: {error}") from None
    classes: tuple[type[Instrument], ...] = offered if isinstance(offered, tuple) else (offered,)
    for driver in classes:
        if driver.kind == slot.kind:
            return transcribed(driver(slot))
    kinds = " or ".join(driver.kind for driver in classes)
    raise InputError(f"[{slot.name}]: {slot.table.driver!r} drives a {kinds}, not a {slot.kind}.")
