"""`mebrat run`, `mebrat sim`, InfluxDB and Mosquitto as real processes, with SIGKILL for three of them."""

import json
import sqlite3
import time
from contextlib import ExitStack, closing, contextmanager

from paho.mqtt.client import CallbackAPIVersion, Client

from controller.telemetry.store.reader import StoreReader
from tests.controller.telemetry.village import AWKWARD
from tests.processes import controller, eventually, simulator
from tests.servers import InfluxDB, Mosquitto

ROOT = f"mebrat/{AWKWARD.replace('/', '%2F')}"
SAMPLED = ("site", "plant", "control", "feeder", "device", "link", "energy", "health")


class Crashes:
    def __init__(self, influx, broker, site_file, state_dir):
        self.influx, self.broker = influx, broker
        self._site_file, self._state_dir = site_file, state_dir
        self.reader = StoreReader(state_dir)

    def heard(self, name, command=None):
        """The first that a subscriber who comes now is told, after sending the command if there is one."""
        heard, client = [], Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda client, userdata, message: heard.append(message.payload.decode())
        client.connect(self.broker.host, self.broker.port)
        client.subscribe(f"{ROOT}/{name}")
        if command:
            client.publish(f"{ROOT}/command", json.dumps(command | {"expires": time.time() + 300}))
        eventually(lambda: client.loop(0.05) or heard)
        client.disconnect()
        return heard[0]

    def kill_controller(self, after_s):
        """Start it, and kill it so long after it is online. Returns the seconds that the store lacks."""
        with controller(self._site_file, self._state_dir) as run:
            run.told("READY=1")
            eventually(lambda: self.heard("status") == "online")
            online_s = time.time()
            time.sleep(after_s)
            killed_s = time.time()
            run.process.kill()
        eventually(lambda: self.heard("status") == "offline")
        kept_s = [sample.unix_s for sample in self.reader.samples("site", online_s)]
        # Read-only, so that the next controller finds the write-ahead log as the kill left it.
        with closing(sqlite3.connect(f"{self.reader.path.as_uri()}?mode=ro", uri=True)) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return int(killed_s) - max(kept_s, default=int(online_s))

    def kill_servers(self, outage_s):
        """Start the controller, kill both servers under it, bring them back, and stop it. Returns its log."""
        with controller(self._site_file, self._state_dir) as run:

            def uplinks():
                return (run.status() or {"health": {"uplinks": {}}})["health"]["uplinks"].values()

            eventually(lambda: sum(uplink["connected"] for uplink in uplinks()) == 2)
            self.influx.kill()
            self.broker.kill()
            eventually(lambda: all(uplink["problem"] for uplink in uplinks()))
            time.sleep(outage_s)
            self.influx.start()
            self.broker.start()
            back_s = time.time()
            eventually(lambda: all(uplink["connected"] for uplink in uplinks()))
            assert json.loads(self.heard("state"))["time"] >= back_s - 1
            assert json.loads(self.heard("reply", {"id": back_s.hex(), "action": "automatic"}))["ok"]
            eventually(lambda: run.status()["health"]["backlog_samples"] < 100)
        assert not list(self._state_dir.glob("*damaged*"))
        return run.log_path.read_text()

    def stored_and_arrived(self):
        """Each as a sorted list of (measurement, site, stamp), for events and every sampled measurement."""
        stored = [
            (name, s.tags["site"], round(s.unix_s * 1000))
            for name in SAMPLED
            for s in self.reader.samples(name)
        ]
        stored += [
            ("event", AWKWARD, round(event.unix_s * 1000)) for event in self.reader.events(limit=100_000)
        ]
        arrived = [
            (name, row["site"], row["time"])
            for name in (*SAMPLED, "event")
            for row in self.influx.query(f"SELECT * FROM {name}")
        ]
        return sorted(stored), sorted(arrived)


@contextmanager
def crashes(folder, settings=None):
    with ExitStack() as held:
        influx, broker = held.enter_context(InfluxDB(folder)), held.enter_context(Mosquitto(folder))
        uplinks = {
            "site.id": AWKWARD,
            "telemetry.influx.url": influx.url,
            "telemetry.mqtt": {"host": broker.host, "port": broker.port, "commands": True},
        }
        site_file = held.enter_context(simulator(folder, settings=uplinks | (settings or {})))
        yield Crashes(influx, broker, site_file, folder / "state")
