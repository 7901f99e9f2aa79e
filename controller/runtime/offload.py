"""How blocking work is kept off the control loop."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

T = TypeVar("T")

_SLICE_S = 0.0005
_PAUSE_S = 0.00005


class Offload(Protocol):
    async def __call__(self, work: Callable[[], T]) -> T: ...


async def in_thread(work: Callable[[], T]) -> T:
    return await asyncio.to_thread(work)


async def inline(work: Callable[[], T]) -> T:
    """For virtual time, in which work takes no time."""
    await asyncio.sleep(0)
    return work()


def politely(items: Iterable[T]) -> Iterator[T]:
    """Iterate in a thread, handing the interpreter to the control loop every half millisecond.

    Left alone, a busy thread makes the loop wait 5 ms after each of its system calls.
    """
    due_s = time.perf_counter() + _SLICE_S
    for item in items:
        yield item
        if time.perf_counter() >= due_s:
            if not _on_the_loop():
                time.sleep(_PAUSE_S)
            due_s = time.perf_counter() + _SLICE_S


def _on_the_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
