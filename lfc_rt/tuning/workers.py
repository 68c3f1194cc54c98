"""Where batches of candidates are simulated: on this machine's cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from lfc_rt.errors import InputError
from lfc_rt.gains import Values
from lfc_rt.simulation.closed_loop import ClosedLoop, Outcome

Job = tuple[int, Values]
"""A loop's number, and one batch of candidates for it."""
Evaluate = Callable[[Sequence[Job]], list[Outcome]]
CONNECT_TIMEOUT = 5.0


def cores() -> int:
    """Count the cores to use. NUMBA_NUM_THREADS lowers it, as for other compiled code."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return int(asked) if asked.isdigit() and int(asked) else usable or 1


@contextmanager
def local_threads(loops: Sequence[ClosedLoop], threads: int | None) -> Iterator[Evaluate]:
    """The kernel releases the interpreter, so plain threads use every core."""
    pool = ThreadPoolExecutor(threads or cores())
    try:
        yield lambda jobs: list(pool.map(lambda job: loops[job[0]].evaluate(job[1]), jobs))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_cluster(loops: Sequence[ClosedLoop], address: str) -> Iterator[Evaluate]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs the dask extra: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_TIMEOUT)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        # As tasks rather than scattered data, so that they survive the loss of a worker.
        remote = [client.submit(_arrived, loop, pure=False) for loop in loops]

        def evaluate(jobs: Sequence[Job]) -> list[Outcome]:
            homes, batches = [remote[k] for k, _ in jobs], [values for _, values in jobs]
            return list(client.gather(client.map(ClosedLoop.evaluate, homes, batches, pure=False)))

        yield evaluate


def _arrived(loop: Any) -> Any:
    return loop
