"""Worker processes that run the compiled copy."""

import gc
import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

_ALLOCATIONS_TO_COLLECT = 10_000


def collect_seldom() -> None:
    """A control cycle makes many tuples and few reference cycles, so frequent collections only cost time."""
    gc.set_threshold(_ALLOCATIONS_TO_COLLECT)


@contextmanager
def worker_pool(jobs: int | None, compiled: Path | None) -> Iterator[ProcessPoolExecutor]:
    """`compiled` is from `compiled_copy`. With None, the workers run the same code as this process."""
    with ExitStack() as held:
        if compiled is None:
            pool = ProcessPoolExecutor(jobs)
        else:
            # A spawned worker imports everything anew, from this process's path.
            sys.path.insert(0, str(compiled))
            held.callback(sys.path.remove, str(compiled))
            pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), collect_seldom)
        held.callback(pool.shutdown, cancel_futures=True)
        yield pool
