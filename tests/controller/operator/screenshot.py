"""Draws docs/images/page.png from a simulated day, or else the file that is given."""

import asyncio
import io
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from controller.control import core
from controller.lookahead.runner import LookAheadRunner
from controller.lookahead.solver_process import solve_inline
from tests.controller.operator.browser import DESKTOP, chromium
from tests.controller.operator.harness import make_rig, running, village

CALENDAR_SPEED = 40


async def live_a_day(bench):
    rig = bench.rig

    def adopt(plan):
        rig.state = core.adopt_plan(rig.state, plan)

    planning = LookAheadRunner(
        rig.site, bench.telemetry, lambda: rig.state.dispatch, adopt, bench.emit, solve_inline
    )
    bench.listeners.append(planning)
    task = None
    for _ in range(48):
        # The planner rests by the real clock, so it is started afresh for each half hour.
        if task:
            task.cancel()
        task = asyncio.create_task(planning.run())
        for _ in range(3):
            bench.advance(600 / CALENDAR_SPEED)
            await asyncio.sleep(0.02)
        await bench.telemetry.recorder.flush()
    task.cancel()


async def main(path):
    # The genset's timers run on the plant's own seconds, so they are hurried along with the calendar.
    usual = village("goda-warke").control.genset
    timers = ("min_run_s", "min_rest_s", "stop_delay_s", "cool_down_s")
    genset = {name: getattr(usual, name) / CALENDAR_SPEED for name in timers}
    site = village("goda-warke", control={"strategy": "look-ahead", "genset": genset})
    with TemporaryDirectory() as folder:
        async with running(make_rig(site, "2026-12-14 15:00", CALENDAR_SPEED), Path(folder)) as bench:
            await live_a_day(bench)
            async with chromium() as browser:
                page = await browser.new_page(viewport=DESKTOP)
                await page.goto(bench.operations.page.unlocked_url)
                await page.wait_for_selector("#charts figure")
                charts = await page.locator("#charts").bounding_box()
                top = {
                    "x": 0,
                    "y": 0,
                    "width": DESKTOP["width"],
                    "height": charts["y"] + charts["height"] + 10,
                }
                picture = await page.screenshot(full_page=True, clip=top)
    Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1] if len(sys.argv) > 1 else "docs/images/page.png"))
