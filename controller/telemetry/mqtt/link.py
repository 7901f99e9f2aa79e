"""The listener that publishes the site over MQTT, and takes commands from it."""

import asyncio
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

from controller.clock import Clock
from controller.cycle import Cycle, Event
from controller.errors import InputError
from controller.runtime.failure_notice import Emit, FailureNotice, plain_cause, retry_delay_s
from controller.runtime.offload import Offload
from controller.site.schema import Site
from controller.site.telemetry import Mqtt
from controller.telemetry.login import read_login
from controller.telemetry.mqtt import topics
from controller.telemetry.mqtt.commands import CommandGate
from controller.telemetry.mqtt.connection import Connection, Connector
from controller.telemetry.mqtt.discovery import announcements, identifier
from controller.telemetry.sampler import Sampler
from controller.telemetry.status import UplinkStatus

MOST_WAITING_EVENTS = 1000
_LOOK_S = 1.0
_ENERGY_INTERVAL_S = 60.0
_FAREWELL_S = 2.0
_STEADY_S = 30.0
_CANCEL_AGAIN_S = 0.1


def _heed_cancellation() -> None:
    """The client loses a cancellation that comes together with the broker's answer, or with a failure."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


async def _stop(tasks: list[asyncio.Task[None]]) -> None:
    """Cancel them as often as it takes, for the same reason."""
    ended = asyncio.gather(*tasks, return_exceptions=True)
    while not ended.done():
        for task in tasks:
            task.cancel()
        await asyncio.wait([ended], timeout=_CANCEL_AGAIN_S)


class MqttLink:
    def __init__(
        self,
        site: Site,
        settings: Mqtt,
        sampler: Sampler,
        gate: CommandGate,
        clock: Clock,
        emit: Emit,
        offload: Offload,
        connector: Connector | None = None,
    ) -> None:
        self._site, self._settings, self._sampler, self._gate = site, settings, sampler, gate
        self._offload, self._connector = offload, connector
        self._topics = topics.Topics(site.site.id)
        self._address = f"{settings.host}:{settings.tcp_port}"
        self._failure = FailureNotice("mqtt", clock, emit)
        self._cycle: Cycle | None = None
        self._events: deque[Event] = deque(maxlen=MOST_WAITING_EVENTS)
        self._connected = False
        self._sent_bytes = 0

    def on_cycle(self, cycle: Cycle) -> None:
        self._cycle = cycle

    def on_event(self, event: Event) -> None:
        self._events.append(event)

    def status(self) -> UplinkStatus:
        if self._connected:
            return UplinkStatus(connected=True, sent_bytes=self._sent_bytes)
        return UplinkStatus(False, self._failure.problem, self._failure.lasted_s, self._sent_bytes)

    async def run(self) -> None:
        loop, failures = asyncio.get_running_loop(), 0
        while True:
            started_s = loop.time()
            try:
                connect: Connector = await self._offload(self._load_connector)
                async with connect() as connection:
                    _heed_cancellation()
                    await self._converse(connection)
            except InputError as error:
                self._failure.start(str(error), "login")
            except OSError as error:
                self._complain(str(error))
            finally:
                was_connected, self._connected = self._connected, False
            _heed_cancellation()
            failures = 1 if was_connected and loop.time() - started_s > _STEADY_S else failures + 1
            await asyncio.sleep(retry_delay_s(failures))

    def _complain(self, why: str) -> None:
        if "refuses to publish" in why:
            kind, cure = "forbidden", f"Let this user read and write {self._topics.root}/# on the broker"
        elif "authorized" in why or "password" in why:
            kind, cure = "refused", "Check the username and password"
        elif "CERTIFICATE" in why:
            kind, cure = "certificate", "Check ca_file, the host's name and the clock"
        else:
            kind, cure = "unreachable", "Check the uplink and the broker"
        self._failure.start(
            f"Cannot use the MQTT broker at {self._address}: {plain_cause(why)}. {cure}.", kind
        )

    def _load_connector(self) -> Connector:
        if self._connector is not None:
            return self._connector
        from controller.telemetry.mqtt.client import connect

        login, client_id = read_login(self._settings, self._site.folder), identifier(self._site.site.id)
        return partial(connect, self._settings, login, f"mebrat-{client_id}", self._topics.status)

    async def _converse(self, connection: Connection) -> None:
        tasks = [asyncio.create_task(work(connection)) for work in (self._listen, self._report)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            await _stop(tasks)
            # A broker sends the will only for a client that vanishes, not for one that leaves.
            with suppress(Exception):
                async with asyncio.timeout(_FAREWELL_S):
                    await self._send_events(connection)
            with suppress(Exception):
                async with asyncio.timeout(_FAREWELL_S):
                    await self._publish(connection, self._topics.status, topics.OFFLINE)

    async def _publish(
        self, connection: Connection, topic: str, message: Any, retain: bool = True, acknowledged: bool = True
    ) -> None:
        payload = message.encode() if isinstance(message, str) else topics.payload(message)
        await connection.publish(topic, payload, retain, acknowledged)
        self._sent_bytes += len(topic.encode()) + len(payload)

    async def _announce(self, connection: Connection) -> None:
        if self._settings.discovery:
            for topic, config in announcements(
                self._site, self._topics, self._settings.discovery_prefix
            ).items():
                await self._publish(connection, topic, config, acknowledged=False)

    async def _listen(self, connection: Connection) -> None:
        while True:
            topic, payload, retained = await connection.receive()
            if topic == self._topics.command and payload:
                reply = await self._gate.answer(payload, retained)
                await self._publish(connection, self._topics.reply, reply, retain=False)
            elif topic != self._topics.command and payload == b"online" and not retained:
                await self._announce(connection)

    async def _send_events(self, connection: Connection) -> None:
        while self._events:
            event = self._events[0]
            message = {"time": round(event.unix_s, 3), **event._asdict()}
            del message["unix_s"]
            await self._publish(connection, self._topics.event, message, retain=False)
            if self._events and self._events[0] is event:
                self._events.popleft()

    async def _report(self, connection: Connection) -> None:
        loop = asyncio.get_running_loop()
        await connection.subscribe(self._topics.command)
        if self._settings.discovery:
            await connection.subscribe(f"{self._settings.discovery_prefix}/status")
        await self._announce(connection)
        await self._publish(connection, self._topics.status, topics.ONLINE)
        self._connected, connected_s = True, loop.time()
        published: dict[str, Any] = {}
        state_due_s = energy_due_s = connected_s
        while True:
            now_s, cycle = loop.time(), self._cycle
            # Two controllers with one site id throw each other off; that is one trouble, not one a second.
            if now_s - connected_s >= _STEADY_S:
                self._failure.end(f"The MQTT broker at {self._address} is back.")
            await self._send_events(connection)
            if cycle is not None:
                for topic, message in topics.standing(
                    self._site, self._topics, cycle, self._sampler.alarms
                ).items():
                    if published.get(topic) != message:
                        await self._publish(connection, topic, message)
                        published[topic] = message
                if now_s >= state_due_s and self._sampler.latest_site_fields:
                    state_due_s = now_s + self._settings.interval_s - _LOOK_S / 2
                    state = topics.state(cycle, self._sampler.latest_site_fields)
                    await self._publish(connection, self._topics.state, state, acknowledged=False)
                if now_s >= energy_due_s and (counters := self._sampler.counters()):
                    energy_due_s = now_s + max(_ENERGY_INTERVAL_S, self._settings.interval_s) - _LOOK_S / 2
                    await self._publish(connection, self._topics.energy, counters, acknowledged=False)
            await asyncio.sleep(_LOOK_S)
