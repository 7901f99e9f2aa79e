"""Keeping the parts around the loop alive, and the loop safe from them."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection

from controller.cycle import Severity
from controller.errors import MebratError

log = logging.getLogger(__name__)

FIRST_PAUSE_S = 1.0
LONGEST_PAUSE_S = 60.0
HEALTHY_AFTER_S = 120.0
QUIET_S = HEALTHY_AFTER_S + LONGEST_PAUSE_S
"""A fault that recurs sooner than this is the same fault."""
CANCEL_AGAIN_S = 1.0

Report = Callable[[str, Severity], None]


class FaultLog:
    """Tells of a part's fault once, however often it recurs, until the part has been well for a while."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._latest_s: dict[tuple[str, type], float] = {}

    def note(self, part: str, error: BaseException, remedy: str, severity: Severity = "warning") -> None:
        now_s = asyncio.get_running_loop().time()
        previous_s = self._latest_s.get((part, type(error)))
        self._latest_s[part, type(error)] = now_s
        if previous_s is not None and now_s - previous_s < QUIET_S:
            return
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if isinstance(error, MebratError | OSError):
            cause = str(error)
        else:
            cause = f"{type(error).__name__}: {error}"
            log.error("A fault in the program, in %s:", part, exc_info=error)
        self._report(f"{part[:1].upper()}{part[1:]} failed ({' '.join(cause.split())}). {remedy}", severity)


async def keep_running(part: str, run: Callable[[], Awaitable[object]], faults: FaultLog) -> None:
    """Run it until it returns or is cancelled. After each failure, wait twice as long and run it again."""
    loop = asyncio.get_running_loop()
    task = asyncio.current_task()
    assert task is not None
    pause_s = FIRST_PAUSE_S
    while True:
        started_s = loop.time()
        try:
            await run()
            return
        except (Exception, asyncio.CancelledError) as error:
            if not task.cancelling():
                faults.note(part, error, "It will be started again.")
            elif isinstance(error, asyncio.CancelledError):
                raise
            else:
                faults.note(part, error, "It was being stopped.")
                return
        if loop.time() - started_s > HEALTHY_AFTER_S:
            pause_s = FIRST_PAUSE_S
        await asyncio.sleep(pause_s)
        pause_s = min(2 * pause_s, LONGEST_PAUSE_S)


async def stop_tasks(tasks: Collection[asyncio.Task[None]], patience_s: float) -> None:
    """Cancel them and let them finish. One that is still busy is cancelled again, and then left behind."""
    for timeout_s in (patience_s, CANCEL_AGAIN_S):
        if not (tasks := [task for task in tasks if not task.done()]):
            return
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=timeout_s)
    for task in tasks:
        if not task.done():
            log.warning("Gave up waiting for %s to stop.", task.get_name())
