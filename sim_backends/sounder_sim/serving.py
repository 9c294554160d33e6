"""Serves a rig's instruments on their real protocols, all in one world."""

import pkgutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import tomli_w

from sounder_ctl.base.clock import RealClock, VirtualClock
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.instruments.registry import DRIVERS
from sounder_ctl.schema.rig import IN_PROCESS, MANUAL, Device, Rig
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.schema.scene import Ray, Scene
from sounder_sim import wire
from sounder_sim.acquirers import Scope
from sounder_sim.parts import CodeSource
from sounder_sim.wire._model import Model
from sounder_sim.world import World

_USUAL_MODELS = {
    "awg": "m8195a",
    "digitizer": "infiniium",
    "gimbal": "flir-ptu",
    "attenuator": "mini-circuits",
    "oscillator": "quicksyn",
    "clock": "prs10",
    "position": "nmea",
    "operator": "sim-operator",
}


@dataclass(frozen=True)
class Served:
    rig: Rig
    """With the address of each server, and every table marked as simulated."""
    world: World
    models: dict[str, Model]


def model_names() -> list[str]:
    modules = pkgutil.iter_modules(wire.__path__)
    return sorted(m.name.replace("_", "-") for m in modules if not m.name.startswith("_"))


def find_model(driver: str, kind: str) -> type[Model] | None:
    name = driver.strip().lower().replace("_", "-")
    if name not in model_names():
        return None
    offered = import_module(f"{wire.__name__}.{name.replace('-', '_')}").MODEL
    classes: tuple[type[Model], ...] = offered if isinstance(offered, tuple) else (offered,)
    return next((model for model in classes if model.kind == kind), None)


@contextmanager
def serve(
    rig: Rig | None = None, scene: Scene | None = None, speed: float = 1.0
) -> Iterator[Served]:
    """Listen until the block ends. With no rig it is the reference rig.

    A table whose driver is `sim` gets the usual model of its kind. No address of `rig` is used or
    kept, and its agent is left out.
    """
    rig = rig or load_rig(IN_PROCESS)
    tables = dict(rig.devices()) | {"operator": Device(driver=IN_PROCESS)}
    written = rig.model_dump(exclude={"agent"}) | {"clock": {"speed": speed}}
    for name, table in tables.items():
        keys = {"driver": _driver(name, table), "simulated": True, "remote": False}
        _put(written, name, table.model_dump() | keys)
    rig = Rig.parse(written, "the simulated rig")
    world = World(rig, scene, RealClock(speed))
    models = {}
    for name, table in rig.devices():
        if model := find_model(table.driver, name.rpartition(".")[2]):
            models[name] = model(name, table, world)
        elif name.endswith(".awg") and table.driver != MANUAL:
            world.part(name, CodeSource).free_run()
    _check_quirks(world, models)
    if rig.rx.digitizer:
        _warm_up(rig)
    with ExitStack() as listening:
        for name, each in models.items():
            listener = each.listen()
            listening.callback(listener.close)
            listening.callback(each.link.closing.set)
            keys = {"address": listener.address, **each.table_keys()}
            _put(written, name, each.table.model_dump() | keys)
        yield Served(Rig.parse(written, "the simulated rig"), world, models)


def _warm_up(rig: Rig) -> None:
    """Load the kernels and fill the caches now, or the first reply would miss its deadline."""
    radio, clock = rig.radio, VirtualClock()
    world = World(Rig(radio=radio), Scene(path=(Ray(delay_ns=0, loss_db=60, aoa_az_deg=0),)), clock)
    scope = world.part("rx.digitizer", Scope)
    scope.arm(radio.sample_rate_hz, 1)
    clock.sleep(1 + radio.record_s)
    scope.capture(radio.full_scale_v)


def rig_text(rig: Rig) -> str:
    """A rig file that gives `rig` back, wherever it is put."""
    table = rig.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
    heading = "# Written by `sounder sim`. Its addresses hold only while that program runs.\n"
    return heading + tomli_w.dumps(table)


def _driver(name: str, table: Device) -> str:
    kind = name.rpartition(".")[2]
    if table.driver == IN_PROCESS and kind in _USUAL_MODELS:
        return _USUAL_MODELS[kind]
    if table.driver != IN_PROCESS and (
        find_model(table.driver, kind) or (_needs_no_link(table, kind) and not table.address)
    ):
        return table.driver
    known = [model for model in model_names() if find_model(model, kind)]
    if table.driver == IN_PROCESS and known:
        return known[0]
    raise InputError(
        f"[{name}]: no simulated {kind} speaks {table.driver!r}. {suggestion(table.driver, known)}"
    )


def _needs_no_link(table: Device, kind: str) -> bool:
    """A manual step, a generator that nobody controls, or a replay of files."""
    return table.driver == MANUAL or (
        kind in ("awg", "digitizer") and table.driver in DRIVERS.names()
    )


def _put(rig: dict[str, Any], name: str, table: dict[str, Any]) -> None:
    end, _, kind = name.rpartition(".")
    (rig[end] if end else rig)[kind] = table


def _check_quirks(world: World, models: dict[str, Model]) -> None:
    for fault in world.faults:
        known = models[fault.instrument].quirks if fault.instrument in models else {}
        if fault.kind == "quirk" and fault.name not in known:
            raise InputError(
                f"The scene's [[fault]]: {fault.instrument} has no quirk {fault.name!r}. "
                + (suggestion(fault.name, known) if known else "It has none.")
            )
