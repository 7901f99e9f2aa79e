"""Against Debian's Mosquitto."""

import asyncio
import gc
import json
import logging
import re
import ssl
from contextlib import asynccontextmanager, suppress
from urllib.parse import unquote

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.status import FeederStatus
from controller.cycle import Event
from controller.errors import InputError
from controller.runtime.offload import in_thread, inline
from controller.telemetry.mqtt import client as mqtt_client
from controller.telemetry.mqtt.commands import CommandGate
from controller.telemetry.mqtt.discovery import identifier
from controller.telemetry.mqtt.topics import level
from controller.telemetry.status import ActiveAlarm
from tests.controller.harness import in_virtual_time
from tests.controller.telemetry.fakes import MemoryBroker
from tests.controller.telemetry.village import AWKWARD, MIDNIGHT_S, STATUS, Clock, Village
from tests.servers import Mosquitto, make_certificate

ROOT = "mebrat/menko-toli"

pytestmark = pytest.mark.usefixtures("quick_retries")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def publishing_to(broker, folder, site=None, **mqtt):
    settings = {"mqtt": {"host": broker.host, "port": broker.port, "interval_s": 1, **mqtt}}
    return Village(folder / "state", settings | {"store": {"flush_s": 0.5}}, site, offload=in_thread)


class Heard(list):
    def on(self, topic):
        payloads = [message.payload for message in self if message.topic.value == topic]
        return [json.loads(payload) if payload.startswith(b"{") else payload.decode() for payload in payloads]


@asynccontextmanager
async def listening(broker, **options):
    heard = Heard()

    async def listen():
        with suppress(aiomqtt.MqttError):
            async for message in heard.client.messages:
                heard.append(message)

    async with aiomqtt.Client(broker.host, broker.port, **options) as heard.client:
        await heard.client.subscribe("#", qos=1)
        task = asyncio.create_task(listen())
        try:
            yield heard
        finally:
            task.cancel()


def is_connected(village):
    return lambda: village.telemetry.status().mqtt.connected


async def test_state_is_retained_names_are_intact_and_home_assistant_finds_every_value(broker, tmp_path):
    feeders = {AWKWARD: {"priority": 1, "share": 1, "label": "{{ 1 + 1 }}"}}
    village = publishing_to(broker, tmp_path, {"site": {"id": AWKWARD}, "feeders": feeders})
    village.status = STATUS._replace(
        feeders=dict.fromkeys(village.site.feeders, FeederStatus(True, "On", 1.0))
    )
    village.devices = dict.fromkeys(village.site.devices, village.devices["meter"])
    village.telemetry.publish_alarms([ActiveAlarm("low", "warning", AWKWARD, "Wait", MIDNIGHT_S)])
    name = AWKWARD.replace("/", "%2F")
    root = f"mebrat/{name}"
    async with listening(broker) as early, village.running():
        await village.until(lambda: early.on(f"{root}/energy") and early.on(f"{root}/state"))
        async with listening(broker) as late:
            await village.until(
                lambda: {m.topic.value for m in early} <= {m.topic.value for m in late if m.retain}
            )
        configs = {m.topic.value: json.loads(m.payload) for m in late if m.topic.matches("homeassistant/#")}
        await early.client.publish("homeassistant/status", "online")
        await village.until(lambda: len(early.on(next(iter(configs)))) == 2)

    assert late.on(f"{root}/status") == ["online"]
    assert late.on(f"{root}/state")[0].items() >= {"frequency_hz": 50, "soc_pct": 80, "wind_kw": None}.items()
    assert late.on(f"{root}/feeder/{name}") == [{"label": "{{ 1 + 1 }}", "closed": True, "shed": False}]
    assert late.on(f"{root}/alarms")[0]["alarms"][0]["text"] == AWKWARD
    assert len({config["unique_id"] for config in configs.values()}) == len(configs) > 30
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        field = re.fullmatch(r"\{\{ value_json\.(\w+) \}\}", config["value_template"])[1]
        value = late.on(config["state_topic"])[0][field]
        assert config["availability_topic"] == f"{root}/status"
        assert "binary" not in topic or str(value) == config["payload_on"]
    assert not [topic for topic in configs if "genset" in topic or "wind" in topic]


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_name_makes_one_topic_level_and_one_identifier_of_its_own(name, other):
    assert unquote(level(name)) == name
    assert not set(level(name)) & set("/+#\0\n\uffff")
    assert re.fullmatch(r"[\w-]+", identifier(name), re.ASCII)
    assert (identifier(name) == identifier(other)) == (name == other)


async def test_each_event_arrives_once_though_the_broker_is_killed(broker, tmp_path, caplog, monkeypatch):
    village = publishing_to(broker, tmp_path)

    def texts(heard):
        return [event["text"] for event in heard.on(f"{ROOT}/event") if event["kind"] == "decision"]

    def decide(text):
        village.emit(Event(village.clock.unix_s(), "decision", "genset", text))

    async with village.running():
        async with listening(broker) as before:
            decide("before")
            await village.until(lambda: texts(before) and before.on(f"{ROOT}/state"))
        broker.kill()
        await village.until(lambda: village.telemetry.status().mqtt.problem)
        decide("during")
        # The subscriber must be back before the controller, for a broker keeps no events.
        gate, connect = asyncio.Event(), mqtt_client.connect

        @asynccontextmanager
        async def connect_later(*arguments):
            gate.waiting = True
            await gate.wait()
            async with connect(*arguments) as connection:
                yield connection

        monkeypatch.setattr(mqtt_client, "connect", connect_later)
        await village.until(lambda: hasattr(gate, "waiting"))
        broker.start()
        async with listening(broker) as after:
            gate.set()
            decide("after")
            await village.until(lambda: "after" in texts(after) and after.on(f"{ROOT}/state"))
    assert texts(before) + texts(after) == ["before", "during", "after"]
    assert after.on(f"{ROOT}/status") == ["online"]
    assert len(village.told("mqtt")) == 2
    gc.collect()
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


async def test_leaving_says_offline(broker, tmp_path):
    village = publishing_to(broker, tmp_path)
    async with listening(broker) as heard:
        async with village.running():
            await village.until(is_connected(village))
            village.emit(Event(MIDNIGHT_S, "service", "service", "Stopping"))
        await village.until(lambda: heard.on(f"{ROOT}/status") == ["online", "offline"])
    assert heard.on(f"{ROOT}/event")[0]["text"] == "Stopping"


@pytest.mark.parametrize("step", ["connect", "subscribe"])
@in_virtual_time
async def test_it_stops_though_the_client_loses_a_cancellation(tmp_path, step):
    broker = MemoryBroker()

    async def deaf_to_one_cancellation(*_):
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(10)

    @asynccontextmanager
    async def connect():
        if step == "connect":
            await deaf_to_one_cancellation()
        yield broker

    broker.subscribe = deaf_to_one_cancellation
    village = Village(tmp_path, {"mqtt": {"host": "127.0.0.1", "discovery": False}}, mqtt_client=connect)
    link = asyncio.create_task(village.telemetry.listeners[-1].run())
    await asyncio.sleep(1)
    link.cancel()
    await asyncio.wait([link], timeout=1)
    assert link.cancelled()


async def test_an_access_rule_that_refuses_the_site_is_told(tmp_path):
    with Mosquitto(tmp_path, access_rules="topic readwrite mebrat/another-site/#") as broker:
        village = publishing_to(broker, tmp_path)
        async with village.running():
            await village.until(lambda: village.telemetry.status().mqtt.problem)
    assert f"Let this user read and write {ROOT}/#" in village.told("mqtt")[0]


async def test_tls_and_login_and_what_is_said_when_they_are_wrong(tmp_path, monkeypatch, caplog):
    stranger, _ = make_certificate(tmp_path, "stranger")
    monkeypatch.setenv("TELEMETRY_TEST_SECRET", "not the password")
    login = {"tls": True, "username": "mebrat", "password": {"env": "TELEMETRY_TEST_SECRET"}}
    with Mosquitto(tmp_path, tls=True, login=("mebrat", "pass word")) as broker:
        village = publishing_to(broker, tmp_path, ca_file=str(stranger), **login)
        async with village.running():
            await village.until(lambda: "Check ca_file" in village.telemetry.status().mqtt.problem)
        village = publishing_to(broker, tmp_path, ca_file=str(broker.ca_file), **login)
        tls = ssl.create_default_context(cafile=broker.ca_file)
        async with (
            village.running(),
            listening(broker, username="mebrat", password="pass word", tls_context=tls) as heard,
        ):
            await village.until(lambda: "Check the username" in village.telemetry.status().mqtt.problem)
            monkeypatch.setenv("TELEMETRY_TEST_SECRET", "pass word")
            await village.until(lambda: heard.on(f"{ROOT}/state"))
    gc.collect()
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


async def test_a_broker_that_never_answers_leaves_no_connection_open(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt_client, "_TIMEOUT_S", 0.05)
    closed = []

    async def say_nothing(reader, writer):
        closed.append(await reader.read())
        writer.close()

    async with await asyncio.start_server(say_nothing, "127.0.0.1", 0) as server:
        server.host, server.port = server.sockets[0].getsockname()
        village = publishing_to(server, tmp_path)
        async with village.running():
            await village.until(lambda: len(closed) >= 3, deadline_s=40)
    assert len(village.told("mqtt")) == 1


@pytest.mark.parametrize("enabled", [True, False])
async def test_each_command_gets_a_reply_and_only_a_fresh_one_is_obeyed(broker, tmp_path, enabled):
    village, obeyed = publishing_to(broker, tmp_path, **({"commands": True} if enabled else {})), []

    def desk(request, origin):
        if request["action"] != "stop":
            raise InputError("No such action")
        obeyed.append((request, origin))
        return "Stopped"

    village.telemetry.accept_commands(desk)
    async with listening(broker) as heard:

        async def send(command_id, life_s=300, retain=False, action="stop"):
            command = {"id": command_id, "expires": village.clock.unix_s() + life_s, "action": action}
            await heard.client.publish(f"{ROOT}/command", json.dumps(command), qos=1, retain=retain)

        await send("old", retain=True)
        async with village.running():
            await village.until(is_connected(village))
            await send("kept", retain=True)
            await send("late", life_s=-1)
            await send("good")
            await send("good")
            await send(7, action="dance")
            await heard.client.publish(f"{ROOT}/command", b"\xff stop", qos=1)
            await village.until(lambda: len(heard.on(f"{ROOT}/reply")) == 7)
    replies = heard.on(f"{ROOT}/reply")
    assert [reply["id"] for reply in replies] == ["old", "kept", "late", "good", "good", 7, None]
    words = ["retained", "retained", "expired", "Stopped", "already", "No such"] if enabled else ["off"] * 6
    assert all(word in reply["text"] for word, reply in zip([*words, "not JSON"], replies, strict=True))
    assert [reply["id"] for reply in replies if reply["ok"]] == ["good"] * enabled
    assert obeyed == [({"action": "stop"}, "mqtt")] * enabled


def gate_in(folder, clock):
    gate = CommandGate(True, folder, clock, lambda event: None, inline)
    gate.desk = lambda request, origin: "Done"
    return gate


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ('{"id": "a", "expires": "2026-05-29T03:01:00+03:00"}', "Done"),
        ('{"id": "a", "expires": "2026-05-29T00:01:00"}', "time zone"),
        ('{"id": "a", "expires": NaN}', "expired"),
        ('{"id": "a", "expires": 1e999}', "too late"),
        ('{"id": "a", "expires": 1' + "0" * 400 + "}", "needs expires"),
        ('{"id": "a"}', "needs expires"),
        ('{"id": [], "expires": 1780012860}', "needs an id"),
        ("[" * 2000, "not JSON"),
        ("[]", "not an object"),
        (" " * 3000, "over 2048 bytes"),
    ],
    ids=range(10),
)
async def test_a_malformed_command_is_refused_in_words(tmp_path, command, words):
    reply = await gate_in(tmp_path, Clock(MIDNIGHT_S, lambda: 0)).answer(command.encode(), retained=False)
    assert words in reply["text"]


async def test_a_command_is_refused_after_a_restart_on_an_unset_clock_and_in_a_flood(tmp_path):
    clock = Clock(MIDNIGHT_S, lambda: 0)

    async def send(gate, command_id):
        command = json.dumps({"id": command_id, "expires": MIDNIGHT_S + 60}).encode()
        return (await gate.answer(command, retained=False))["text"]

    assert await send(gate_in(tmp_path, clock), "a") == "Done"
    assert "already" in await send(gate_in(tmp_path, clock), "a")
    gate = gate_in(tmp_path, clock)
    assert [await send(gate, n) == "Done" for n in range(32)] == [True] * 30 + [False] * 2
    clock.is_set = False
    assert "clock is not set" in await send(gate_in(tmp_path, clock), "b")
