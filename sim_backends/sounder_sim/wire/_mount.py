"""What the gimbals' protocols share."""

from sounder_ctl.schema.rig import Device
from sounder_sim.gimbal import Gimbal
from sounder_sim.wire._model import Model
from sounder_sim.world import World


class Mount(Model):
    kind = "gimbal"
    address_format = "{host}:{port}"

    def __init__(self, name: str, table: Device, world: World) -> None:
        super().__init__(name, table, world)
        self.gimbal = world.part(name, Gimbal)
        own = self.gimbal.table
        self.pan_limits_deg = _reach(own.pan_limits_deg, own.pan_direction, own.pan_offset_deg)
        self.tilt_limits_deg = _reach(own.tilt_limits_deg, own.tilt_direction, own.tilt_offset_deg)
        self.power_cycle()


def _reach(limits_deg: tuple[float, float], sign: int, offset_deg: float) -> tuple[float, float]:
    """The hard limits take in the rig file's, and the gimbal's own zero."""
    ends_deg = [limit * sign + offset_deg for limit in limits_deg]
    return min(*ends_deg, -1.0), max(*ends_deg, 1.0)
