"""Looking back through the HTTP API, and its answers in other languages."""

import csv
import io
import re
from datetime import date

import pytest

from controller.cycle import Event
from controller.operator.page.records import days_of
from simulators.plant.setup import Disturbance
from tests.controller.operator.harness import (
    ODD_NAME,
    UTC_OFFSET_S,
    bundled,
    local_s,
    make_rig,
    oddly_named,
    running,
)
from tests.controller.operator.stored_days import store_days


async def ask(bench, path, **query):
    reply = await bench.get(path, params=query)
    assert reply.status == 200, await reply.text()
    return await reply.json()


@pytest.mark.parametrize(
    ("span", "day", "first", "after"),
    [
        ("week", "2027-01-03", "2026-12-28", "2027-01-04"),
        ("month", "2028-02-29", "2028-02-01", "2028-03-01"),
        ("month", "2026-12-31", "2026-12-01", "2027-01-01"),
        ("year", "2026-06-01", "2026-01-01", "2027-01-01"),
    ],
)
def test_a_span_holds_the_day_that_is_picked(span, day, first, after):
    assert days_of(span, date.fromisoformat(day)) == (date.fromisoformat(first), date.fromisoformat(after))


async def test_any_day_week_month_or_year_is_drawn_from_the_sums(tmp_path):
    store_days(tmp_path, local_s("2025-03-03"), 2)
    async with running(make_rig(bundled()), tmp_path) as bench:
        day, week, month, year = [
            await ask(bench, "api/history", span=span, date="2025-03-04")
            for span in ("day", "week", "month", "year")
        ]
    assert day["unix_s"][0] == local_s("2025-03-04") - UTC_OFFSET_S
    assert day["load_kw"] == [6] * 72 + [12] * 16 + [6] * 8
    assert [day[name][40] for name in ("pv_kw", "battery_kw", "soc_pct", "frequency_min_hz")] == [
        8,
        -7,
        60,
        49.8,
    ]
    assert week["hydro_kw"] == [5] * 48 + [None] * 120
    assert month["load_kw"] == [None] * 2 + [7] * 2 + [None] * 27
    assert (len(year["unix_s"]), year["pv_kw"][31 + 28 + 2]) == (365, 2)


async def test_the_whole_log_can_be_paged_filtered_and_taken_as_a_table(bench):
    now_s = bench.unix_s()
    for number in range(120):
        bench.emit(
            Event(now_s - 86_400 * 3 + 60 * number, "device", ODD_NAME, f"pump-{number} answers again")
        )
    bench.emit(Event(now_s - 86_400, "alarm", "blackout", "The village has no power.", "critical"))
    await bench.telemetry.recorder.flush()

    texts, before = [], ""
    while before is not None:
        page = await ask(bench, "api/events", kind="device", before=before)
        texts, before = texts + [event["text"] for event in page["events"]], page["before"]
    assert texts == [f"pump-{number} answers again" for number in reversed(range(120))]
    for query in ({"severity": "warning"}, {"search": "NO POWER"}, {"from": "yesterday", "to": "yesterday"}):
        assert [event["source"] for event in (await ask(bench, "api/events", **query))["events"]] == [
            "blackout"
        ]
    (found,) = (await ask(bench, "api/events", search="መንደሩ መብራት", lang="am"))["events"]
    assert (found["text"], found["text_en"]) == ("መንደሩ መብራት የለውም።", "The village has no power.")

    table = await (await bench.get("events.csv?to=yesterday&lang=om")).text()
    rows = list(csv.reader(io.StringIO(table.removeprefix("\ufeff"))))
    assert (len(rows), rows[1][3]) == (122, f"'{ODD_NAME}")
    assert rows[-1] == [
        *("2026-10-14 06:10:02", "alarm", "critical", "blackout"),
        *("The village has no power.", "Gandi ibsaa hin qabu."),
    ]


async def test_a_device_s_readings_are_given_now_and_through_a_day(bench):
    bench.advance(2)
    await bench.telemetry.recorder.flush()
    now = {
        row["name"]: row["value"] for row in (await ask(bench, "api/readings", device="meter"))["readings"]
    }
    assert now["frequency_hz"] == pytest.approx(bench.rig.plant.state.frequency_hz, abs=0.2)
    day = await ask(bench, "api/readings", device="meter", point="frequency_hz")
    assert day["values"] == [None] * 37 + [pytest.approx(50, abs=0.3)] + [None] * 106


async def test_a_bad_question_names_its_key(bench):
    for query in (
        *("history?span=decade", "history?date=2026-02-30", "events?kind=gossip", "events?before=nan"),
        *(
            "events?from=soon",
            "events?severity=x",
            f"events?search={'a' * 101}",
            "readings?device=x",
            "status?lang=fr",
        ),
    ):
        reply = await bench.get(f"api/{query}")
        assert (reply.status, (await reply.json())["text"].partition(":")[0]) == (
            400,
            re.split("[?=]", query)[1],
        )


def spoken(status):
    yield from (
        status["headline"],
        status["todo"]["text"],
        status["battery_outlook"],
        *status["reasons"].values(),
    )
    yield from (text for alarm in status["alarms"] for text in (alarm["text"], alarm["advice"]))
    yield from (feeder[key] for feeder in status["feeders"] for key in ("reason", "back"))
    yield from (step["text"] for step in status["black_start"]["steps"])


async def test_a_blackout_is_told_in_each_language_with_the_same_keys_and_the_english_beside(tmp_path):
    async with running(make_rig(oddly_named()), tmp_path) as bench:
        for kind in ("turbine-trip", "inverter-trip"):
            bench.rig.plant.disturb(Disturbance(kind=kind, value=600))
        bench.advance(12)
        await bench.telemetry.recorder.flush()
        english = await bench.status()
        assert await ask(bench, "api/status", lang="en") == english
        for language in ("om", "am"):
            status = await ask(bench, "api/status", lang=language)
            assert english.keys() < status.keys()
            assert (status["headline_en"], status["mode"]) == (english["headline"], "automatic")
            assert status["alarms"][0]["advice_en"] == english["alarms"][0]["advice"]
            assert status["feeders"][0]["label"] == status["site"]["name"] == ODD_NAME
            assert [
                text
                for text, same in zip(spoken(status), spoken(english), strict=True)
                if text and text == same
            ] == []
        assert re.findall("[a-z]{3,}", " ".join(spoken(status)).replace("Mebrat", "")) == []
        report = await (await bench.get("report.html?lang=am")).text()
    assert "ተርባይን በራሱ መከላከያ ቆሟል።" in report
    assert "no native speaker has checked it" in report
