"""Monte Carlo trials in seeded batches, and confidence intervals from the batches' scatter."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import betaincinv, stdtrit

from sounder_ctl.base.errors import SounderError
from sounder_ctl.base.executor import open_executor
from sounder_ctl.schema.settings import Settings
from sounder_ctl.studies._frame import Estimate, Workplace

# Fixed, so that the random numbers do not depend on how many workers there are.
BATCHES = 20
_TAIL = 0.025

S = TypeVar("S", bound="Seeded")
T = TypeVar("T")


class Seeded(Settings):
    seed: int = Field(1, ge=0, lt=2**63, description="Seed of the random numbers")


def run_batches(
    task: Callable[[S, int, np.random.Generator], T], settings: S, trials: int, where: Workplace
) -> list[T]:
    """Share `trials` among calls of `task(settings, count, rng)`, each with its own stream."""
    batches = min(BATCHES, trials)
    streams = np.random.default_rng(settings.seed).spawn(batches)
    results: list[T] = []
    where.progress(0, batches)
    with open_executor(where.scheduler, min(where.workers, batches)) as executor:
        futures = [
            executor.submit(task, settings, len(range(index, trials, batches)), rng)
            for index, rng in enumerate(streams)
        ]
        for future in futures:
            results.append(_result(future, where))
            where.progress(len(results), batches)
    return results


def _result(future: Future[T], where: Workplace) -> T:
    try:
        return future.result()
    except BrokenExecutor as error:
        raise SounderError("A worker process died. Try fewer --workers.") from error
    except Exception as error:
        if where.scheduler is None or isinstance(error, SounderError):
            raise
        raise SounderError(
            f"The cluster at {where.scheduler} failed a batch: {error!r}. "
            "Check that its workers run this version of sounder-ctl."
        ) from error


def estimate(
    batches: Sequence[NDArray[Any]],
    statistic: Callable[[NDArray[Any]], Any] = np.mean,
    within: tuple[float, float] = (0.0, np.inf),
) -> Estimate:
    """The statistic of all samples, with a jackknife interval: each batch is left out in turn.

    Samples of one batch may depend on each other, as the users of one drop do.
    """
    value = float(statistic(np.concatenate(batches)))
    count = len(batches)
    without = [statistic(np.concatenate([*batches[:i], *batches[i + 1 :]])) for i in range(count)]
    half = float(stdtrit(count - 1, 1 - _TAIL) * np.std(without) * np.sqrt(count - 1))
    return Estimate(value, max(value - half, within[0]), min(value + half, within[1]))


def proportion(batches: Sequence[NDArray[Any]], out_of: int = 1, scale: float = 1.0) -> Estimate:
    """The share of events, where each sample counts those among `out_of` tries.

    The interval is never narrower than Clopper and Pearson's, since batches that all saw
    nothing have no scatter and yet do not prove that nothing happens.
    """
    share = estimate([batch / out_of for batch in batches], within=(0.0, 1.0))
    events = sum(int(batch.sum()) for batch in batches)
    others = sum(batch.size for batch in batches) * out_of - events
    low = betaincinv(events, others + 1, _TAIL) if events else 0.0
    high = betaincinv(events + 1, others, 1 - _TAIL) if others else 1.0
    ends = min(share.low, float(low)), max(share.high, float(high))
    return Estimate(scale * share.value, scale * ends[0], scale * ends[1])


def percent(batches: Sequence[NDArray[np.bool_]]) -> Estimate:
    return proportion(batches, scale=100.0)
