"""One suite, over every driver on its wire, through the agent, and in process."""

from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

from sounder_ctl.base.clock import VirtualClock
from sounder_ctl.base.errors import LinkError
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.calls import KINDS
from sounder_ctl.instruments.registry import DRIVERS, make_driver
from sounder_drivers.contracts import checks_for
from sounder_drivers.models.flir_ptu import FlirPtu
from sounder_drivers.replay import replay_transcript
from sounder_sim.in_process import InProcessSimulator
from sounder_sim.parts import CodeSource
from sounder_sim.serving import serve
from tests.agent.carts import carts
from tests.serial_links.bench import bench, rig_of

SPEED = 100.0
BEHIND_THE_AGENT = {
    "gimbal": "flir-ptu",
    "awg": "m8195a",
    "oscillator": "quicksyn",
    "clock": "prs10",
    "position": "gpsd",
}


def _kinds_of(driver):
    offered = DRIVERS.load(driver)
    return [each.kind for each in (offered if isinstance(offered, tuple) else [offered])]


DRIVEN = [(driver, kind) for driver in DRIVERS.names() for kind in _kinds_of(driver)]
CASES = [*DRIVEN, *(("sim", kind) for kind in KINDS)]


def _name(kind):
    return kind if kind == "operator" else f"{'tx' if kind in BEHIND_THE_AGENT else 'rx'}.{kind}"


def _saved_captures(folder):
    noise = np.random.default_rng(1).normal(0, 0.01, (7, 2 * 30_000)).astype("<f4")
    for number, samples in enumerate(noise):
        samples.tofile(folder / f"{number}.cf32")
    return {"files": str(folder / "*.cf32"), "sample_rate_hz": 2.5e6, "simulated": True}


def _instruments(held, driver, kind, folder):
    """A maker of fresh drivers for one instrument, which records into `folder`."""
    name, keys = _name(kind), _saved_captures(folder) if driver == "capture-files" else {}
    rig = rig_of(name, {"driver": BEHIND_THE_AGENT[kind] if driver == "remote" else driver, **keys})
    if driver in ("sim", "capture-files"):
        simulator = InProcessSimulator(rig, None, VirtualClock())
        world, make = simulator.world, simulator.instrument if driver == "sim" else make_driver
    else:
        served = held.enter_context(serve(rig, None, SPEED))
        world, rig, make = served.world, served.rig, make_driver
    if driver == "remote":
        rig = held.enter_context(carts(rig, folder)).rig
    if kind == "digitizer":
        world.part("rx.awg", CodeSource).free_run()
    table = dict(rig.devices())[name]
    return partial(make, Slot(name, table, rig, world.clock, world.carry_out, folder))


@pytest.mark.parametrize(("driver", "kind"), CASES)
def test_the_contract_holds_and_its_transcript_replays(driver, kind, tmp_path):
    with ExitStack() as held:
        fresh = _instruments(held, driver, kind, tmp_path)
        for check in checks_for(kind):
            check(fresh())
        on_a_wire = fresh().slot.table.address
    if on_a_wire and kind != "operator":
        assert replay_transcript(tmp_path / f"{_name(kind)}.jsonl") > 3 * len(checks_for(kind))


def test_every_kind_has_checks_of_its_own():
    shared = [check for check in checks_for("gimbal") if check in checks_for("awg")]
    assert all(len(checks_for(kind)) > len(shared) > 0 for kind in KINDS)


class _Relative(FlirPtu):
    def _start(self, target, speed):
        super()._start(np.add(target, self._read()), speed)


class _Clamping(FlirPtu):
    def move_to(self, pan_deg, tilt_deg, speed_deg_per_s=None):
        self._start(np.nan_to_num((pan_deg, tilt_deg)).clip(-1e3, 1e3), speed_deg_per_s)


class _Retried(FlirPtu):
    def move_to(self, *arguments):
        raise LinkError("out of range")


class _Unstoppable(FlirPtu):
    def _stop(self):
        self._read()


@pytest.mark.parametrize(
    ("broken", "caught_by"),
    [
        (_Relative, "reaches_absolute_targets"),
        (_Clamping, "refuses_targets_outside_its_limits"),
        (_Retried, "refuses_targets_outside_its_limits"),
        (_Unstoppable, "halts_and_moves_again"),
    ],
)
def test_the_suite_catches_a_broken_driver(broken, caught_by, monkeypatch):
    monkeypatch.setattr(
        "sounder_drivers.contracts._PATIENCE_S", 3 if broken is _Unstoppable else 0.2
    )
    [check] = [each for each in checks_for("gimbal") if str(each) == caught_by]
    with (
        bench("rx.gimbal", "flir-ptu", speed=500) as b,
        pytest.raises(AssertionError, match="contr"),
    ):
        check(broken(b.driver().slot))
