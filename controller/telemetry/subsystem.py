"""All of a site's telemetry, built in one step."""

import sqlite3
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from controller.clock import Clock
from controller.cycle import Listener
from controller.runtime.failure_notice import Emit
from controller.runtime.offload import Offload, in_thread
from controller.site.schema import Site
from controller.telemetry.influx.forwarder import Forwarder
from controller.telemetry.influx.protocol import Writer
from controller.telemetry.lines import Fields
from controller.telemetry.mqtt.commands import CommandGate, CommandTaker
from controller.telemetry.mqtt.connection import Connector
from controller.telemetry.mqtt.link import MqttLink
from controller.telemetry.recorder import Recorder
from controller.telemetry.status import ActiveAlarm, TelemetryStatus
from controller.telemetry.store.database import Connect
from controller.telemetry.store.reader import StoreReader
from controller.telemetry.store.writer import Store


class Telemetry:
    """Making one touches neither disk nor network. Its methods are for the loop, and none of them blocks.

    The keyword arguments put other things in the place of threads, the disk and the servers.
    """

    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: Clock,
        emit: Emit,
        *,
        offload: Offload = in_thread,
        connect: Connect = sqlite3.connect,
        influx_writer: Callable[[], Writer] | None = None,
        mqtt_client: Connector | None = None,
    ) -> None:
        influx, mqtt = site.telemetry.influx, site.telemetry.mqtt
        self.offload, self._clock = offload, clock
        self._store = Store(state_dir, site.telemetry, connect)
        self.reader = StoreReader(state_dir, on_damage=self._suspect_damage)
        self.recorder = Recorder(site, self._store, clock, emit, offload, self.status)
        self._sampler = self.recorder.sampler
        self._gate = CommandGate(bool(mqtt and mqtt.commands), state_dir, clock, emit, offload)
        self._influx = influx and Forwarder(site, influx, self.recorder, clock, emit, offload, influx_writer)
        self._mqtt = mqtt and MqttLink(
            site, mqtt, self._sampler, self._gate, clock, emit, offload, mqtt_client
        )
        self.listeners: list[Listener] = [part for part in (self.recorder, self._influx, self._mqtt) if part]

    def _suspect_damage(self) -> None:
        self._store.suspect = True

    def record(
        self, measurement: str, tags: Mapping[str, str], fields: Fields, unix_s: float | None = None
    ) -> None:
        """Store and send a sample of a rare measurement. It is never thinned; see `StoreReader.records`."""
        now_s = self._clock.unix_s()
        at_s = now_s if unix_s is None else unix_s
        self._sampler.add_record(measurement, tags, fields, at_s, self._clock.now(), now_s)

    def publish_alarms(self, alarms: Iterable[ActiveAlarm]) -> None:
        """All that are active now."""
        self._sampler.set_alarms(alarms)

    def accept_commands(self, desk: CommandTaker) -> None:
        self._gate.desk = desk

    def status(self) -> TelemetryStatus:
        store = self._store
        return TelemetryStatus(
            account=store.buffer.account(self._sampler.open),
            store_bytes=store.used_bytes,
            store_used_pct=store.used_pct,
            store_full=store.full,
            store_problem=self.recorder.trouble.problem,
            store_damage=store.damage,
            card_bytes=self.recorder.card_bytes,
            influx=self._influx.status() if self._influx else None,
            mqtt=self._mqtt.status() if self._mqtt else None,
        )
