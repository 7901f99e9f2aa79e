"""Who is told what and when, in virtual time."""

import os
import subprocess
import sys
from asyncio import sleep

import pytest
from hypothesis import given, settings, strategies

from controller.errors import InputError
from controller.language import translate
from controller.operator.alarms.engine import Alarm
from controller.operator.alarms.kinds import Kind
from controller.operator.messages import carriers, messenger
from controller.operator.messages.mailbox import News
from controller.operator.messages.wording import Wording
from controller.operator.subsystem import secret_problems
from simulators.plant.setup import Disturbance
from tests.controller import harness
from tests.controller.harness import in_virtual_time
from tests.controller.operator.harness import ODD_NAME
from tests.controller.operator.messages.rigging import PHONE, Office, site_with
from tests.controller.telemetry.village import MIDNIGHT_S, Village

QUIET = PHONE | {"summary": False}
PAIR = {"abebe": QUIET, "chaltu": QUIET | {"after_s": 900}}


@pytest.fixture(autouse=True)
def fewer_looks(monkeypatch):
    monkeypatch.setattr(messenger, "LOOK_S", 5)


@in_virtual_time
async def test_a_trip_in_the_simulated_village_reaches_a_person_and_moves_no_cycle(tmp_path, monkeypatch):
    sent = []

    async def slowly(self, name, message):
        await sleep(8)
        sent.append(message)

    monkeypatch.setattr(carriers.Carriers, "__call__", slowly)
    told = {"operator": {"page": {"enabled": False}, "messages": {"recipients": {"abebe": PHONE}}}}
    async with harness.village(overrides=told) as live, harness.running(live, tmp_path) as service:
        live.plant.disturb(Disturbance(kind="turbine-trip", value=999))
        await sleep(25)
        assert service.latest.health.missed_cycles == 0
        (alarm,) = service.parts.operations.alarms.active
    assert (sent[0].title, alarm.kind) == ("Menko Toli: Critical alarm", "turbine-tripped")
    assert alarm.text in sent[0].body


@in_virtual_time
async def test_a_second_person_is_told_only_when_nobody_acknowledges_even_across_a_restart(tmp_path):
    office = Office(site_with(PAIR, gap_s=0), tmp_path)
    async with office.running():
        office.alarm("raised")
        office.alarm("raised", "answered", text="A belt slips.")
        office.alarm("raised", "passing", text="The wind blows.")
        await sleep(300)
        office.alarm("acknowledged", "answered", by="Abebe")
        office.alarm("cleared", "passing", text="The wind blows.")
    async with office.running():
        await sleep(590)
        assert office.texts("chaltu") == []
        await sleep(30)
        office.alarm("acknowledged", by="Abebe")
        await sleep(60)
    assert office.texts("chaltu") == [
        "12:00 The village has no power. Nobody has acknowledged it. Tell the clinic.",
        "12:00 The village has no power. Acknowledged by Abebe.",
    ]
    assert office.texts("abebe")[1:] == ["12:00 Ended: The wind blows. It lasted 5 min."]


@in_virtual_time
async def test_after_an_outage_and_a_restart_one_message_says_what_is_true_now(tmp_path):
    office = Office(site_with({"abebe": QUIET, "tolosa": QUIET}), tmp_path)
    office.down = {"abebe"}
    async with office.running():
        for _ in range(3):
            office.alarm("raised")
            await sleep(600)
            office.alarm("cleared")
        office.alarm("raised", "fuel", "warning", "Fuel is low.")
        await sleep(3600)
        assert office.messenger.status().problem == "Messages do not reach abebe: no network."
        assert office.texts("tolosa")
        assert len(office.tries) < 25
    office.down = set()
    async with office.running():
        await sleep(60)
        assert office.messenger.status().connected
    assert office.texts("abebe") == [
        "12:30 Fuel is low. Tell the clinic.\n"
        "12:20 Ended: The village has no power. It lasted 10 min. It happened 3 times."
    ]
    assert [event.severity for event in office.events if "do not reach" in event.text] == ["warning"]


@in_virtual_time
async def test_a_storm_is_one_message_with_the_gravest_first_and_the_rest_counted(tmp_path):
    async with Office(site_with({"abebe": QUIET | {"max_length": 200}}), tmp_path).running() as office:
        for number in range(150):
            office.alarm("raised", f"silent:{number}", "warning", f"Device {number} is silent.")
            office.alarm("raised", f"lesser:{number}", "info")
        office.alarm("raised")
        await sleep(3600)
    ((_, at_s, message),) = office.sent
    first, *others, last = message.body.splitlines()
    assert at_s < 15
    assert first == "12:00 The village has no power."
    assert last == f"And {150 - len(others)} more: see the page."


@in_virtual_time
async def test_the_cap_keeps_room_for_critical_alarms_outlives_a_restart_and_ends_at_midnight(tmp_path):
    office = Office(site_with({"abebe": QUIET | {"daily_cap": 4}}, gap_s=0), tmp_path)
    office.epoch_s += 11.5 * 3600
    for severity in ("warning", "critical"):
        async with office.running():
            for number in range(5):
                office.alarm("raised", f"{severity}{number}", severity, f"Trouble {severity}{number}.")
                await sleep(60)
    today = office.texts("abebe")
    assert len(today) == 4
    assert today[2].endswith("Only critical alarms will be sent for the rest of today.")
    assert "critical0" in today[3]
    assert today[3].endswith("No more messages will be sent today.")
    async with office.running():
        await sleep(1300)
    assert all(f"critical{number}" in office.texts("abebe")[4] for number in range(1, 5))
    assert sum("messages today" in event.text for event in office.events) == 2


@in_virtual_time
async def test_a_new_recipient_hears_once_of_an_alarm_that_already_stands(tmp_path):
    office = Office(site_with({"abebe": QUIET}), tmp_path)
    alarm = Alarm("fuel-low", "fuel-low", "warning", "warning", "Fuel is low.", office.unix_s())
    office.standing = [(alarm, Kind("warning", 0, "Order fuel."))]
    for _ in range(2):
        async with office.running():
            await sleep(900)
    assert office.texts("abebe") == ["12:00 Fuel is low. Order fuel."]


@in_virtual_time
async def test_a_clock_that_is_set_back_holds_nothing_up(tmp_path):
    async with Office(site_with(PAIR), tmp_path).running() as office:
        office.alarm("raised")
        office.epoch_s -= 365 * 86_400
        await sleep(20)
    assert len(office.sent) == 2


@in_virtual_time
async def test_the_summary_of_the_day_before_comes_once_at_its_hour(tmp_path):
    await Village(tmp_path, start_s=MIDNIGHT_S).record(1800, period_s=2, flush_s=100)
    office = Office(site_with({"abebe": PHONE, "chaltu": QUIET}), tmp_path)
    office.epoch_s = MIDNIGHT_S + 86_400 + 3.5 * 3600  # 06:30 on the next day
    (tmp_path / "last-backup").touch()
    os.utime(tmp_path / "last-backup", (0, MIDNIGHT_S - 3 * 86_400))
    for _ in range(2):
        async with office.running():
            await sleep(2400)
    ((name, at_s, message),) = office.sent
    assert (name, message.title, 1800 < at_s < 1920) == ("abebe", "Menko: Daily summary", True)
    # 12 kW for half an hour.
    assert message.body == (
        "2026-05-29: Only 30 min was recorded. The power was on for 30 min. Blackouts: 0. "
        "6 kWh was delivered. The last backup is 4 days old: check the USB stick. Active alarms: 0."
    )


def test_a_critical_alarm_in_amharic_has_the_english_beside_it():
    site = site_with({"abebe": PHONE | {"language": "am"}})
    english = "The village has no power."
    message = Wording(site, site.operator.messages.recipients["abebe"]).compose(
        [News(english, 0, "critical")], 0
    )
    assert translate(english, "am") != english
    assert message.body == f"03:00 {translate(english, 'am')}\n({english})"


ODD_SITE = site_with({"abebe": {"sms": "+251911000001", "max_length": 140}}, name=f"A\nB {ODD_NAME}")
NEWS = strategies.builds(
    News, strategies.text(max_size=300), strategies.just(0), strategies.sampled_from(["warning", "critical"])
)


@settings(max_examples=40)
@given(strategies.lists(NEWS, min_size=1, max_size=30), strategies.sampled_from(["", "No more today."]))
def test_no_news_makes_a_message_too_long_or_breaks_its_title(news, last):
    message = Wording(ODD_SITE, ODD_SITE.operator.messages.recipients["abebe"]).compose(news, 0, 0, last)
    assert len(message.text) <= 140
    assert message.title.isprintable()


@pytest.mark.parametrize(
    ("recipient", "cure"),
    [
        ({}, "either url or sms"),
        ({"sms": "0911000001"}, "country code"),
        ({"sms": 251911000001}, "in quotes"),
        ({"sms": "+251911/../x"}, "country code"),
        ({"url": "tgram://123:key/1"}, "does not belong in the site file"),
        (PHONE | {"language": "fr"}, "language"),
    ],
)
def test_a_wrong_recipient_is_named_with_its_cure(recipient, cure):
    with pytest.raises(InputError, match=rf"operator\.messages\.recipients\.abebe.*{cure}|{cure}") as refusal:
        site_with({"abebe": recipient})
    assert "recipients.abebe" in str(refusal.value)
    assert "123:key" not in str(refusal.value)


def test_check_names_a_missing_secret_and_a_missing_spool(tmp_path):
    people = {"a": {"url": {"env": "NO_SUCH_URL"}}, "b": {"sms": "00251 (911) 00-00-01"}}
    site = site_with(people, sms_spool=str(tmp_path))
    assert site.operator.messages.recipients["b"].sms == "+251911000001"
    places = [problem.split(":")[0] for problem in secret_problems(site)]
    assert places == ["operator.messages.recipients.a.url", "operator.messages.sms_spool"]


def test_the_service_never_loads_apprise():
    code = "import sys, controller.service; sys.exit('apprise' in sys.modules or 'requests' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
