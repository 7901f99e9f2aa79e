"""An asyncio event loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import selectors
from collections.abc import Callable, Coroutine
from concurrent.futures import Executor
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_JUMPS_BETWEEN_LOOKS = 256


class _JumpingSelector(selectors.DefaultSelector):
    def __init__(self, start_s: float, thread_patience_s: float) -> None:
        super().__init__()
        self.now_s = start_s
        self.threads: set[asyncio.Future[Any]] = set()
        self._thread_patience_s = thread_patience_s
        self._files = self.get_map()
        self._turns = 0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select(None)
        if timeout > 0 and self.threads:
            if events := super().select(self._thread_patience_s):
                return events
            self.threads.clear()  # they may be waiting for the loop, so let time run on
        self._turns += 1
        # The loop's own wake-up pipe is always registered, and alone it is seldom worth a system call.
        look = len(self._files) > 1 or self._turns % _JUMPS_BETWEEN_LOOKS == 0
        if look and (events := super().select(0)):
            return events
        self.now_s += timeout
        return []


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """Time stands still while code runs, in the loop or in an executor; it does not wait for sockets.

    An executor job that takes longer than `thread_patience_s` of real time is no longer waited for.
    """

    def __init__(self, start_s: float = 0.0, thread_patience_s: float = 10.0) -> None:
        self._jumping = _JumpingSelector(start_s, thread_patience_s)
        super().__init__(self._jumping)
        # A year into virtual time, a float no longer resolves the usual nanosecond.
        self._clock_resolution = 1e-7

    def time(self) -> float:
        return self._jumping.now_s

    def run_in_executor(
        self, executor: Executor | None, func: Callable[[*Arguments], T], *args: *Arguments
    ) -> asyncio.Future[T]:
        job = super().run_in_executor(executor, func, *args)
        self._jumping.threads.add(job)
        job.add_done_callback(self._jumping.threads.discard)
        return job


def run(main: Coroutine[Any, Any, T], start_s: float = 0.0, thread_patience_s: float = 10.0) -> T:
    """Like `asyncio.run`, in virtual time."""
    with asyncio.Runner(loop_factory=lambda: VirtualTimeLoop(start_s, thread_patience_s)) as runner:
        return runner.run(main)
