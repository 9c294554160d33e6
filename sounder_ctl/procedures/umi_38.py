"""`umi-38`: the Austin procedure at 38 GHz, which has no grid."""

from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.procedures._bench import MAX_LIST
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import Aims, Facts, Sweep, Visit
from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.plan import Context, Plan

_FEWEST_LAYERS = 4


class Umi38(Sweep):
    pairs: int = Field(12, ge=1, le=MAX_LIST, description="The most that a search selects")
    more_tx: Aims = Field((), description="Further pairs, instead of a search for them")
    more_rx: Aims = Field((), description="One for each of more_tx")


def umi_38(settings: Umi38, context: Context) -> Plan[Facts]:
    """Steer both horns in both planes onto each path, and record a PDP there."""
    if len(settings.more_tx) != len(settings.more_rx):
        raise InputError("more_tx and more_rx make pairs, so they must be equally long.")
    visit = Visit(settings, context)
    yield from visit.arrive()
    best = yield from visit.find_best(0 if settings.more_tx else _FEWEST_LAYERS)
    others = list(map(Pointing, settings.more_tx, settings.more_rx))
    others = others or [peak.pointing for peak in visit.peaks[: settings.pairs]]
    pairs = list(dict.fromkeys([best, *others]))
    yield from visit.measure(pairs, "paths")
    return (yield from visit.leave(pairs=pairs))


PROCEDURE = Procedure(umi_38, Umi38)
