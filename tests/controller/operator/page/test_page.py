"""The page in Chromium, used as an operator would."""

from contextlib import asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import expect

from controller.control import core
from controller.control.orders import Action, Order
from simulators.plant.setup import Disturbance
from tests.controller.operator.browser import DESKTOP, PHONE, chromium
from tests.controller.operator.harness import ODD_NAME, bundled, evening_plan, make_rig, oddly_named, running

pytestmark = pytest.mark.asyncio(loop_scope="module")
expect.set_options(timeout=60_000)

_SMALL_BUTTONS = """[...document.querySelectorAll("button, a")].filter((element) => {
  const { width, height } = element.getBoundingClientRect();
  return width && Math.min(width, height) < 36;
}).map((element) => element.textContent)"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as started:
        yield started


@asynccontextmanager
async def visiting(browser, bench, viewport, token=True):
    """Fails if the page has an error of its own, or asks for anything but its own address."""
    # The phone's time zone must not matter.
    page, faults = await browser.new_page(viewport=viewport, timezone_id="America/Lima"), []
    page.set_default_timeout(60_000)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda request: request.url.startswith(bench.url) or faults.append(request.url))
    page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
    try:
        await page.goto(bench.operations.page.unlocked_url if token else bench.url)
        await expect(page.locator("#charts figure").first).to_be_visible()
        yield page
    finally:
        await page.close()
    assert faults == []


async def press(page, place, name):
    await page.locator(place).get_by_role("button", name=name, exact=True).click()


async def assert_fits(page):
    assert await page.evaluate("document.documentElement.scrollWidth - innerWidth") <= 0
    assert await page.evaluate(_SMALL_BUTTONS) == []
    text = await page.inner_text("body") + await page.inner_html("body")
    assert not [word for word in ("NaN", "undefined", "null", "[object") if word in text]


async def test_names_stay_text_and_everything_fits_a_phone_and_a_desktop(browser, tmp_path):
    site = oddly_named("goda-warke", control={"strategy": "look-ahead"})
    async with running(make_rig(site, "2026-12-15 12:00"), tmp_path) as bench:
        bench.rig.state = core.adopt_plan(bench.rig.state, evening_plan(bench.now().local_s - 2))
        bench.rig.link.set_fault("pv-1", "silent")
        await bench.command("feeder-on", feeder="clinic")
        bench.advance(25)
        async with visiting(browser, bench, DESKTOP) as page:
            assert "token" not in page.url
            assert await page.inner_text("h1") == await page.inner_text("[data-key=clinic] b") == ODD_NAME
            assert await page.title() == f"(1) {ODD_NAME} · Mebrat"
            assert await page.locator("main img").count() == 0
            status = await bench.status()
            for place, words in {
                "#title": "Tue 15 Dec 12:00 · Manual override",
                "#alarms": 'The device "pv-1" does not answer.What to do: Check that it has power',
                "#flow": "offGenset",
                "#frequency": f"{status['frequency_hz']:.2f} Hz",
                "#battery": "70 %",
                "#reasons": "Following the plan",
                "#plan": "The genset should run tonight from 18:00 until 21:00.",
                "#events": f"12:00{ODD_NAME} is ordered on for 1 h",
                "#devices": "pv-1: silent",
            }.items():
                await expect(page.locator(place)).to_contain_text(words)
            await expect(page.locator("#plan .lane.genset")).to_have_count(1)
            await assert_fits(page)

            await page.set_viewport_size(PHONE)
            await bench.telemetry.recorder.flush()
            bench.advance(16)
            await press(page, "#charts", "24\N{NO-BREAK SPACE}h")
            await expect(page.locator("#charts h2")).to_have_text("The last 24 hours")
            await page.locator("#charts svg").first.hover()
            await expect(page.locator("#charts figcaption").first).to_contain_text("Power, kW at")
            await assert_fits(page)

            await page.locator("#reports a").first.click()
            await expect(page.locator("body")).to_contain_text(
                f"{ODD_NAME}Report for Tuesday 15 December 2026"
            )
            await assert_fits(page)


async def test_on_a_phone_a_command_needs_the_token_and_a_confirmation(browser, tmp_path):
    async with (
        running(make_rig(bundled()), tmp_path) as bench,
        visiting(browser, bench, PHONE, token=False) as page,
    ):
        await press(page, "#controls", "Stop the plant")
        await press(page, "#ask", "Stop the plant")
        await expect(page.locator("#ask-problem")).to_have_text("Type the token first.")
        await page.fill("#token", "not-the-token")
        await press(page, "#ask", "Stop the plant")
        await expect(page.locator("#ask-problem")).to_contain_text("The token is wrong")
        await press(page, "#ask", "Cancel")
        assert bench.orders == []

        await press(page, "[data-key=mill]", "Switch")
        await page.fill("#token", bench.token)
        await page.select_option("#duration", label="15 minutes")
        await press(page, "#ask", "Switch off")
        await expect(page.locator("#toast")).to_have_text("Flour mill is ordered off for 15 min.")
        assert bench.orders == [Order(Action.FEEDER_OFF, "mill", 900)]
        bench.advance(3)
        await expect(page.locator("[data-key=mill]")).to_contain_text("By order, 15 min left")

        await page.route("**/api/status", lambda route: route.abort())
        await page.evaluate("const now = Date.now; Date.now = () => now() + 60000")
        await expect(page.locator("#headline")).to_contain_text(
            "The controller does not answer. These figures"
        )


async def test_an_operator_sees_a_blackout_through(browser, tmp_path):
    async with running(make_rig(bundled()), tmp_path) as bench:
        await bench.command("hold-black-start")
        for kind in ("turbine-trip", "inverter-trip"):
            bench.rig.plant.disturb(Disturbance(kind=kind))
        bench.advance(15)
        async with visiting(browser, bench, PHONE) as page:
            await expect(page.locator("#headline")).to_have_text("The village has no power")
            await expect(page.locator("#black-start .now")).to_have_text("Wait for a source to be ready")
            await assert_fits(page)
            await press(page, "#alarms", "Acknowledge")
            await expect(page.locator("#alarms")).to_contain_text("Acknowledged 06:10")
            for place, name in (("#alarms", "Reset"), ("#black-start", "Resume")):
                await press(page, place, name)
                await press(page, "#ask", name)
                await expect(page.locator("#ask")).to_be_hidden()
            assert [order.action for order in bench.orders[1:]] == [Action.RESET, Action.RESUME_BLACK_START]
            bench.advance(30)
            await expect(page.locator("#headline")).to_have_text("The power is coming back")
