"""What one simulated pointing costs, beside drawing its noise afresh."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Row
from sounder_ctl.base.clock import VirtualClock
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Ray, Scene
from sounder_sim.acquirers import Scope
from sounder_sim.world import World

_SAMPLES = 20 * 81_880


def _cpu_ms(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.thread_time()
        work()
        times.append(time.thread_time() - started)
    return 1e3 * float(np.median(times))


def _pointing(paths: int) -> Callable[[], object]:
    """All paths lie in both beams, and the first is near the top of the linear range."""
    random, clock = np.random.default_rng(0), VirtualClock()
    losses_db = [108.0, *random.uniform(112, 150, paths)][:paths]
    rays = [Ray(delay_ns=random.uniform(0, 4000), loss_db=loss, aoa_az_deg=0) for loss in losses_db]
    scope = World(Rig(), Scene(path=tuple(rays)), clock).part("rx.digitizer", Scope)

    def capture() -> object:
        scope.arm(2.5e6, _SAMPLES)
        clock.sleep(1.0)
        return scope.capture(1.0)

    return capture


def measure() -> Iterator[Row]:
    fresh_ms = _cpu_ms(lambda: np.random.default_rng(0).standard_normal(2 * _SAMPLES), 5)
    for name, paths, limit_ms in (("noise", 0, 8), ("5 paths", 5, 12), ("300 paths", 300, 12)):
        cost_ms = _cpu_ms(_pointing(paths), 40)
        yield Row(
            f"Simulated pointing, {name}",
            "drawing fresh noise alone",
            fresh_ms / cost_ms,
            at_least=1,
            detail=f"{cost_ms:.1f} ms of CPU beside {fresh_ms:.0f}; a dry run allows {limit_ms}",
        )
