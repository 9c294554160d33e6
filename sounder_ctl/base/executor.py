"""One way to spread tasks: over local processes, or over a Dask cluster."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

from sounder_ctl.base.errors import InputError, SounderError

_WINDOWS_WORKERS = 61  # ProcessPoolExecutor refuses more there


@contextmanager
def open_executor(scheduler: str | None = None, workers: int | None = None) -> Iterator[Executor]:
    """A standard executor. Tasks must be importable functions of picklable arguments.

    One worker stays in this process, which saves starting another interpreter.
    """
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield executor
        return
    workers = workers or os.cpu_count() or 1
    if sys.platform == "win32":
        workers = min(workers, _WINDOWS_WORKERS)
    # "spawn" is the only start method that Windows has.
    pool = (
        ThreadPoolExecutor(1)
        if workers == 1
        else ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    )
    try:
        yield pool
    except BrokenExecutor as error:
        raise SounderError(
            "A worker process was ended, perhaps for lack of memory. Try fewer, with --workers."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install the 'cluster' extra.") from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is not a Dask scheduler's address: {error}") from error
    except OSError as error:
        raise SounderError(f"No Dask scheduler answers at {address}. Is it running?") from error
    with client:
        yield client.get_executor(pure=False)
