"""The page in Chromium, used as an operator would."""

import random
import re
from contextlib import asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import expect

from controller.control import core
from controller.control.orders import Action, Order
from controller.control.status import Finding
from controller.operator.page.changes import difference
from simulators.plant.setup import Disturbance
from tests.controller.operator.browser import DESKTOP, PHONE, chromium, set_hidden
from tests.controller.operator.harness import (
    ODD_NAME,
    bundled,
    cycle_of,
    evening_plan,
    local_s,
    make_rig,
    oddly_named,
    running,
)
from tests.controller.operator.stored_days import store_days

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
                "#title": "Tue 15 Dec 12:00 · Manual override · wiring never tested",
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
        await set_hidden(page, False)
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
            await set_hidden(page, False)
            await expect(page.locator("#headline")).to_have_text("The power is coming back")


async def test_in_each_language_the_first_screen_has_the_power_the_battery_and_the_thing_to_do(
    browser, tmp_path
):
    async with running(make_rig(bundled()), tmp_path) as bench:
        bench.rig.link.set_fault("mppt-2", "silent")
        for kind in ("turbine-trip", "inverter-trip"):
            bench.rig.plant.disturb(Disturbance(kind=kind, value=600))
        bench.advance(30)
        assert len(bench.alarm_keys) >= 2
        async with visiting(browser, bench, {"width": 360, "height": 640}) as page:
            assert not re.search(
                r"\bshed\b|ballast|black start", await page.inner_text("body"), re.IGNORECASE
            )
            for language, headline in (("om", "Gandi ibsaa hin qabu"), ("am", "መንደሩ መብራት የለውም")):
                await page.select_option("#language", language)
                await expect(page.locator("#headline")).to_have_text(f"{headline}The village has no power")
                await expect(page.locator("#unchecked")).to_contain_text("no native speaker has checked it")
                await expect(page.locator("#alarms .advice .english").first).to_contain_text("Keep away")
                bar = await page.locator("#jump").bounding_box()
                for place in ("#headline", "#battery", "#alarms .advice"):
                    box = await page.locator(place).first.bounding_box()
                    assert box["y"] + box["height"] <= bar["y"], (language, place)
                await assert_fits(page)

            await page.evaluate("window.buzzes = []; navigator.vibrate = (ms) => buzzes.push(ms.length); 0")
            await page.click("#siren button")
            await set_hidden(page, False)
            await page.wait_for_function("() => buzzes.includes(5)")


_AGAINST_THE_BROWSERS_CALENDAR = """async () => {
  const { ethiopianDate, ethiopianTime } = await import("./calendar.js");
  const theirs = new Intl.DateTimeFormat("en-u-ca-ethiopic", { timeZone: "UTC" });
  const wrong = [];
  for (let days = 19000; days < 22000; days++) {
    const ours = ethiopianDate(days * 86400 + 86399);
    const parts = theirs.formatToParts(days * 864e5).filter(({ type }) => type in ours);
    if (parts.filter(({ type, value }) => ours[type] === Number(value)).length !== 3) wrong.push(days);
  }
  return [wrong, [0, 6, 7, 12, 18, 23].map((hour) => ethiopianTime(hour, "30"))];
}"""
_NOTE_REQUESTS = "asked = []; const real = fetch; fetch = (...all) => (asked.push(all[0]), real(...all)); 0"
_PATCHED = """async (cases) => {
  const { changed } = await import("./link.js");
  return cases.map(([old, change]) => changed(old, change));
}"""


def any_json(dice, depth=3):
    if depth == 0 or dice.random() < 0.2:
        return dice.choice([None, 0, 1.5, "", "a", [], {}])
    items = [any_json(dice, depth - 1) for _ in range(dice.randrange(4))]
    return items if dice.random() < 0.5 else {dice.choice("ab#<0"): item for item in items}


async def test_an_operator_looks_back_and_writes_in_the_logbook(browser, tmp_path):
    store_days(tmp_path, local_s("2026-10-06"), 1)
    async with (
        running(make_rig(bundled("solar-genset")), tmp_path) as bench,
        visiting(browser, bench, PHONE) as page,
    ):
        assert await page.evaluate(_AGAINST_THE_BROWSERS_CALENDAR) == [
            [],
            [
                "6:30 night",
                "12:30 morning",
                "1:30 morning",
                "6:30 afternoon",
                "12:30 evening",
                "5:30 evening",
            ],
        ]
        dice, log = random.Random(1), [{"n": number} for number in range(40)]
        pairs = [(any_json(dice), any_json(dice)) for _ in range(300)] + [(log[3:], log[:-3]), (log[3:], log)]
        changes = [(old, difference(old, new)) for old, new in pairs]
        assert await page.evaluate(_PATCHED, changes) == [new for _, new in pairs]
        assert len(changes[-1][1]) == 4

        await page.select_option("[name=calendar]", "ethiopian")
        await page.select_option("[name=clock]", "ethiopian")
        await expect(page.locator("#title")).to_contain_text(
            "5 Tikimt 2019 E.C. 12:10 morning, Ethiopian time"
        )
        await page.select_option("[name=calendar]", "")
        await press(page, "#charts", "Week")
        await press(page, "#charts", "Earlier")
        await expect(page.locator("#charts h2")).to_have_text("5 Oct 2026 – 11 Oct 2026")
        await expect(page.locator("#charts .area.pv").first).to_be_visible()
        await page.fill("#reports input", "2026-10-06")
        await expect(page.locator("#reports a").first).to_have_attribute(
            "href", re.compile("period=2026-10-06")
        )

        await press(page, "#logbook", "Fuel")
        await page.fill("#ask [name=litres]", "200")
        await page.fill("#ask [name=note]", ODD_NAME)
        await press(page, "#ask", "Fuel delivered")
        await expect(page.locator("#logbook .note")).to_have_text(f"Fuel delivered: 200 L {ODD_NAME}")
        await bench.telemetry.recorder.flush()
        await page.click("#events summary")
        await page.fill("#event-filter [name=search]", "200 l")
        await press(page, "#events", "Search")
        await expect(page.locator("#event-list li")).to_have_count(1)
        await press(page, "#devices", "inverter")
        await press(page, "#devices", "frequency_hz")
        await expect(page.locator("#devices figure svg")).to_be_visible()
        await assert_fits(page)


async def test_a_reversed_meter_keeps_its_sign_and_a_hidden_page_asks_for_nothing(browser, tmp_path):
    async with (
        running(make_rig(bundled("elc-hydro")), tmp_path) as bench,
        visiting(browser, bench, PHONE) as page,
    ):
        for at_s in range(3, 12):
            cycle = cycle_of(bench.rig)
            cycle = cycle._replace(
                now=cycle.now._replace(monotonic_s=at_s),
                observation=cycle.observation._replace(load_kw=-9.5),
                status=cycle.status._replace(findings={Finding.CLOSE_VALVE: "The turbine takes too much"}),
            )
            for listener in bench.operations.listeners:
                listener.on_cycle(cycle)
        await page.clock.install()
        await page.reload()
        await expect(page.locator("#flow [data-key=load]")).to_have_text("-9.5 kWVillage")
        await expect(page.locator("#flow .valve")).to_have_text("Close the valve a little")
        await expect(page.locator("#charts figure").first).to_be_visible()

        await set_hidden(page, True)
        await page.evaluate(_NOTE_REQUESTS)
        await page.clock.run_for(120_000)
        assert await page.evaluate("asked") == []
        async with page.expect_response("**/api/status") as update:
            await set_hidden(page, False)
        assert len(await (await update.value).body()) < 100


async def test_an_operator_holds_a_restart_and_locks_a_feeder_on_a_phone(browser, tmp_path):
    site = oddly_named(control={"enabled": True})
    async with running(make_rig(site, load_kw=5), tmp_path) as bench:
        bench.rig.plant.disturb(Disturbance(kind="turbine-trip"))
        bench.advance(5)
        async with visiting(browser, bench, PHONE) as page:
            await expect(page.locator("#halts")).to_contain_text("it starts by itself in 5 min")
            for place, name in (("#halts", "Hold"), ("#ask", "Hold"), ("#ask", "Close")):
                await press(page, place, name)
            bench.advance(1)
            await expect(page.locator("#halts")).to_contain_text("until you press Reset")

            await press(page, "#locks", "Lock for work")
            await page.fill("#ask [name=name]", "Almaz")
            await page.fill("#ask [name=note]", ODD_NAME)
            await press(page, "#ask", "Flour mill")
            await expect(page.locator("#ask")).to_contain_text("Flour mill is locked for work by Almaz.")
            await press(page, "#ask", "Close")
            bench.advance(2)
            assert not bench.rig.plant.state.feeders_closed["mill"]
            await set_hidden(page, False)
            await expect(page.locator("#locks")).to_contain_text(ODD_NAME)
            await assert_fits(page)
            await press(page, "#locks", "Lift")
            await press(page, "#ask", "Lift the lock")
            await expect(page.locator("#ask")).to_be_hidden()
            assert bench.rig.status.locks == ()
