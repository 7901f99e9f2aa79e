"""Who does the jobs: this process, this machine's cores, or a Dask cluster."""

import logging
import multiprocessing
import os
import re
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol

from controller.errors import InputError, MebratError
from controller.textfile import printable
from planner.batch.village import Job, run_job
from planner.simulation.designs import Facts

CONNECT_S = 10
NO_WORKERS_S = 120
"""How long a cluster may be without workers before the run gives up."""
_JOBS_PER_WORKER = 3
"""Handed out at once. The rest are not even made yet, which keeps the memory flat."""
_LOOK_EVERY_S = 2
_DIED = {"error": "its process died twice, perhaps for lack of memory. Run the command again to retry it."}


class Workers(Protocol):
    def room(self) -> int:
        """How many jobs may be out at once. Raises if no job can be done any more."""

    def submit(self, job: Job) -> Future[Facts]: ...

    def result(self, job: Job, done: Future[Facts]) -> Facts:
        """Even if the job's worker died."""

    def close(self) -> None: ...


def run_all(workers: Workers, jobs: Iterable[tuple[str, Job]]) -> Iterator[tuple[str, Facts]]:
    """Each job's key and result, as they finish."""
    waiting, out = iter(jobs), dict[Future[Facts], tuple[str, Job]]()
    while True:
        while (not out or len(out) < workers.room()) and (item := next(waiting, None)):
            out[workers.submit(item[1])] = item
        if not out:
            return
        for done in wait(out, _LOOK_EVERY_S, FIRST_COMPLETED).done:
            key, job = out.pop(done)
            yield key, workers.result(job, done)


class InProcess:
    """One job after another."""

    def room(self) -> int:
        return 1

    def submit(self, job: Job) -> Future[Facts]:
        done: Future[Facts] = Future()
        done.set_result(run_job(job))
        return done

    def result(self, job: Job, done: Future[Facts]) -> Facts:
        return done.result()

    def close(self) -> None:
        pass


def _follow_parent() -> None:
    """Ctrl-C is the parent's to handle, and no worker outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent

    def end_with_it() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_it, daemon=True).start()


def _pool(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)


def _end(pool: ProcessPoolExecutor) -> None:
    """A worker that starts just as its pool breaks is never told to end, and Python waits for it at exit."""
    for process in list((pool._processes or {}).values()):
        process.kill()
    pool.shutdown(cancel_futures=True)


class Cores:
    """A process for each core."""

    def __init__(self, count: int) -> None:
        self._count, self._pool, self._alone = count, _pool(count), _pool(1)

    def room(self) -> int:
        return _JOBS_PER_WORKER * self._count

    def submit(self, job: Job) -> Future[Facts]:
        try:
            return self._pool.submit(run_job, job)
        except (BrokenProcessPool, OSError, ValueError):
            # A pool that breaks while it starts a worker fails on its closed pipes instead.
            _end(self._pool)
            self._pool = _pool(self._count)
            return self._pool.submit(run_job, job)

    def result(self, job: Job, done: Future[Facts]) -> Facts:
        if not isinstance(done.exception(), BrokenProcessPool):
            return done.result()
        # One death fails all jobs that were out. Alone, only the guilty one fails again.
        try:
            return self._alone.submit(run_job, job).result()
        except BrokenProcessPool:
            _end(self._alone)
            self._alone = _pool(1)
            return _DIED

    def close(self) -> None:
        for pool in (self._pool, self._alone):
            _end(pool)


class Cluster:
    """Dask's scheduler gives a dead worker's jobs to the others."""

    def __init__(self, address: str) -> None:
        from distributed import Client

        self._place = f"--scheduler: {printable(address)}"
        if not re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}", address):
            raise InputError(f"{self._place} is not an address. Write it as tcp://HOST:8786.")
        for name in ("distributed", "distributed.client"):  # their tracebacks only repeat our messages
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError, OverflowError):
            raise MebratError(
                f"{self._place} does not answer. Check that `dask scheduler` runs there."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._looked_s, self._staffed_s = 0, -float("inf"), time.monotonic()

    def _lost(self) -> MebratError:
        return MebratError(f"{self._place} was lost. Start it again.")

    def room(self) -> int:
        if (now_s := time.monotonic()) - self._looked_s >= _LOOK_EVERY_S:
            if self._client.status != "running":
                raise self._lost()
            try:
                self._threads, self._looked_s = sum(self._client.nthreads().values()), now_s
            except (OSError, RuntimeError, AttributeError, CancelledError):
                raise self._lost() from None
            if self._threads:
                self._staffed_s = now_s
            elif now_s - self._staffed_s > NO_WORKERS_S:
                raise MebratError(
                    f"{self._place} has had no workers for {NO_WORKERS_S} s. Start `dask worker`."
                )
        return _JOBS_PER_WORKER * max(1, self._threads)

    def submit(self, job: Job) -> Future[Facts]:
        if self._client.status != "running":
            raise self._lost()
        try:
            future: Future[Facts] = self._executor.submit(run_job, job)
        except Exception:  # Dask raises a bare Exception once its connection is gone
            raise self._lost() from None
        return future

    def result(self, job: Job, done: Future[Facts]) -> Facts:
        from distributed import KilledWorker

        if done.cancelled() or isinstance(error := done.exception(), CancelledError | OSError):
            raise self._lost()
        if isinstance(error, KilledWorker):
            return {"error": "it killed several workers, perhaps for lack of memory."}
        if error:
            raise MebratError(
                f"{self._place} cannot run a study ({printable(str(error), 200)}). Install the same Mebrat, "
                "with the cluster extra, on the scheduler and on every worker."
            )
        return done.result()

    def close(self) -> None:
        self._client.close(timeout=CONNECT_S)
