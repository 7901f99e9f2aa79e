import asyncio
import threading
import time

import pytest

from simulators.wire import virtual_time


def test_a_year_passes_at_once_and_timers_keep_their_order():
    async def main():
        loop, woken = asyncio.get_running_loop(), []
        for delay_s in (365 * 86_400 + 0.001, 0.5, 365 * 86_400):
            loop.call_later(delay_s, lambda: woken.append(loop.time()))
        await asyncio.sleep(366 * 86_400)
        return woken

    assert virtual_time.run(main(), start_s=10) == pytest.approx([10.5, 31_536_010, 31_536_010.001], abs=1e-6)


def test_time_stands_still_while_a_thread_works():
    async def main():
        async with asyncio.timeout(0.001):
            await asyncio.to_thread(time.sleep, 0.02)
        return asyncio.get_running_loop().time()

    assert virtual_time.run(main()) == 0


def test_a_thread_that_waits_for_the_loop_does_not_stop_time_for_ever():
    async def main():
        released = threading.Event()
        asyncio.get_running_loop().call_later(60, released.set)
        return await asyncio.to_thread(released.wait, 30)

    assert virtual_time.run(main(), thread_patience_s=0.01)
