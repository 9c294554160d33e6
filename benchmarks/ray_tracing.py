"""Specular paths for 10,000 receivers in the shipped office: 35 walls, a floor and a ceiling."""

from collections.abc import Iterator

from benchmarks.harness import Row, best_s, sounder_command, time_and_memory
from sounder_ctl.propagation.scenes import floor_plan_of, load_scene
from sounder_ctl.propagation.tracing.coverage import map_coverage
from sounder_ctl.propagation.tracing.tracer import Tracer

RECEIVERS = 10_000
FREQUENCY_HZ = 142e9
SPECULAR = {"diffraction": False, "scattering": False}


def measure() -> Iterator[Row]:
    plan = floor_plan_of(load_scene("office")).model_copy(update=SPECULAR)
    found = map_coverage(plan, FREQUENCY_HZ, RECEIVERS)
    count = len(found.positions_m)
    some_m = found.positions_m[::23]

    def each_s(receivers: int, repeats: int) -> float:
        done = []
        taken_s = best_s(lambda: done.append(map_coverage(plan, FREQUENCY_HZ, receivers)), repeats)
        return taken_s / len(done[0].positions_m)

    together_s = each_s(RECEIVERS, 3)
    alone_s = best_s(lambda: [next(Tracer(plan, FREQUENCY_HZ).trace_many(m)) for m in some_m])
    alone_s /= len(some_m)
    tracer = Tracer(plan, FREQUENCY_HZ)
    shared_s = best_s(lambda: [next(tracer.trace_many(m)) for m in some_m]) / len(some_m)
    yield Row(
        f"Specular paths for {count:,} receivers",
        "a whole trace for each receiver",
        alone_s / together_s,
        at_least=20,
        detail=f"{together_s * count:.1f} s for {found.path_counts.sum():,} paths; "
        f"{alone_s * 1e3:.1f} ms each alone, timed on {len(some_m)} of them",
    )
    yield Row(
        f"Specular paths for {count:,} receivers",
        "a call for each receiver, with the images kept",
        shared_s / together_s,
    )
    yield Row(
        "Time for each of 100,000 receivers",
        "each of 10,000",
        each_s(10 * RECEIVERS, 1) / together_s,
        at_most=1.5,
    )
    flags = [word for name in SPECULAR for word in ("--set", f"{name}=false")]
    command = sounder_command("scene", "coverage", "office", "--receivers", RECEIVERS, *flags)
    seconds, megabytes = time_and_memory(command)
    yield Row("`sounder scene coverage`, 10,000 receivers", "a minute", seconds, "s", at_most=60)
    yield Row("Its peak memory", "1 GB", megabytes, "MB", at_most=1000)
