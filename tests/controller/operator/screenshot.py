"""Draws the page's pictures in docs/images from simulated days, or else in the folder that is given."""

import asyncio
import io
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from controller.control import core
from controller.language import LANGUAGES
from controller.lookahead.runner import LookAheadRunner
from controller.lookahead.solver_process import solve_inline
from simulators.plant.setup import Disturbance
from tests.controller.operator.browser import DESKTOP, PHONE, chromium
from tests.controller.operator.harness import make_rig, running, village

CALENDAR_SPEED = 40
GAP = 16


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


async def picture_of(browser, bench, viewport, language="en", down_to=None, scale=1):
    """The first screen, or else all down to the card with this id."""
    page = await browser.new_page(viewport=viewport, device_scale_factor=scale)
    await page.goto(f"{bench.url}?lang={language}")
    await page.wait_for_selector("#charts figure")
    options = {}
    if down_to:
        box = await page.locator(f"#{down_to}").bounding_box()
        clip = {"x": 0, "y": 0, "width": viewport["width"], "height": box["y"] + box["height"] + 10}
        options = {"full_page": True, "clip": clip}
    picture = Image.open(io.BytesIO(await page.screenshot(**options))).convert("RGB")
    await page.close()
    return picture


def save_side_by_side(pictures, path):
    size = (sum(p.width + GAP for p in pictures) - GAP, max(p.height for p in pictures))
    sheet, left = Image.new("RGB", size, "white"), 0
    for picture in pictures:
        sheet.paste(picture, (left, 0))
        left += picture.width + GAP
    sheet.quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


async def phones(browser, bench, path):
    save_side_by_side([await picture_of(browser, bench, PHONE, tag, scale=1.5) for tag in LANGUAGES], path)


async def draw_desktop(browser, folder, state_dir):
    # The genset's timers run on the plant's own seconds, so they are hurried along with the calendar.
    usual = village("goda-warke").control.genset
    timers = ("min_run_s", "min_rest_s", "stop_delay_s", "cool_down_s")
    genset = {name: getattr(usual, name) / CALENDAR_SPEED for name in timers}
    site = village("goda-warke", control={"strategy": "look-ahead", "genset": genset})
    async with running(make_rig(site, "2026-12-14 15:00", CALENDAR_SPEED), state_dir) as bench:
        await live_a_day(bench)
        save_side_by_side([await picture_of(browser, bench, DESKTOP, down_to="charts")], folder / "page.png")


async def draw_phones(browser, folder, state_dir):
    async with running(make_rig(village(), "2026-10-15 10:30"), state_dir) as bench:
        bench.advance(60)
        await phones(browser, bench, folder / "phone-good-day.png")
        for kind in ("turbine-trip", "inverter-trip"):
            bench.rig.plant.disturb(Disturbance(kind=kind, value=600))
        bench.advance(20)
        await phones(browser, bench, folder / "phone-blackout.png")


async def main(folder):
    async with chromium() as browser:
        for draw in (draw_phones, draw_desktop):
            with TemporaryDirectory() as state_dir:
                await draw(browser, folder, Path(state_dir))


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1] if len(sys.argv) > 1 else "docs/images")))
