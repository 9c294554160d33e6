"""An adaptive procedure: one turn of the RX, then a closer look wherever it heard most.

sounder run examples/own_procedure.py --rig sim --tx 30,-3 --rx 210,3 --set looks=2 --dry-run
"""

from pydantic import Field

from sounder_ctl import (
    Context,
    End,
    InputError,
    Measure,
    Plan,
    Pointing,
    Procedure,
    Settings,
)


class CloserLook(Settings):
    steps: int = Field(24, ge=3, le=360, description="In the turn")
    looks: int = Field(3, ge=1, le=24, description="Directions to look at more closely")


def closer_look(settings: CloserLook, context: Context) -> Plan[dict[str, object]]:
    """Turn the RX once, then look above and below its strongest directions."""
    site = context.site
    if site.tx is None or site.rx is None:
        raise InputError("This procedure needs --tx and --rx.")
    best = Pointing(site.tx, site.rx)
    yield context.at_site()

    turn = [best.turned(End.RX, 360 * n / settings.steps) for n in range(settings.steps)]
    readings = yield Measure(turn, "turn", reference=best)

    heard = sorted((each for each in readings if each.paths), key=lambda each: -each.power_dbm)
    chosen = [each.pointing for each in heard[: settings.looks]]
    yield Measure([each.tilted(End.RX, by) for each in chosen for by in (-4, 4)], "closer")
    return {"directions": [each.rx for each in chosen], "outage": not heard}


PROCEDURE = Procedure(closer_look, CloserLook)
