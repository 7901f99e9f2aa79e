"""Lists what other programs see of Mebrat: commands, flags, routes, topics, fields and JSON keys.

It runs the program and notes what comes out, one name a line. It uses released Python names only, so the same
code runs against a release and against today's code.
"""

import asyncio
import contextlib
import gzip
import io
import json
import sys
from functools import partial
from unittest import mock
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import typer
from controller.planning_solver import solve_inline
from controller.runtime.parts import Parts
from controller.telemetry.offload import inline

from controller.cli.main import app, main
from controller.service import Service
from controller.site import load_site
from controller.telemetry.influx import Reply
from controller.telemetry.lines import decode
from controller.telemetry.mqtt import Incoming
from simulators.live import PlantClock, host
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance, Start
from simulators.wire import virtual_time

NOON_S = 1_766_145_600
"""2025-12-19 12:00, the start of the recorded run."""
ROUTES = ("/", "/api/status", "/api/history?hours=1", "/api/recent", "/report.html", "/report.csv")
SETTINGS = {
    "telemetry": {
        "influx": {"url": "http://127.0.0.1:1", "interval_s": 2},
        "mqtt": {"host": "127.0.0.1", "port": 1, "commands": True},
    },
    "operator": {"page": {"enabled": False}},
    "control": {"strategy": "look-ahead", "look_ahead": {"replan_s": 43_200, "max_age_s": 86_400}},
}


def keys(place, value):
    """The path of every key in a JSON value."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{place}.{key}"
            yield from keys(f"{place}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from keys(f"{place}[]", item)


def commands(command=None, path="mebrat"):
    """Every command, flag and argument, and which of them may be left out."""
    command = command or typer.main.get_command(app)
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        value = "" if getattr(each, "is_flag", False) else " VALUE"
        flags = [f"{flag}{value}" for flag in (*each.opts, *each.secondary_opts)]
        for name in [f"ARGUMENT-{arguments.index(each) + 1}"] if each in arguments else flags:
            yield f"command {path} {name}"
            if not each.required:
                yield f"command {path} {name} is optional"
    for name in command.list_commands(None) if hasattr(command, "list_commands") else ():
        # The installed entry points can name a command that an older checkout lacks.
        with contextlib.suppress(ModuleNotFoundError):
            yield from commands(command.get_command(None, name), f"{path} {name}")


def printed(*words):
    """The JSON object that a command prints."""
    out = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["mebrat", *map(str, words), "--json"]),
        contextlib.redirect_stdout(out),
        contextlib.suppress(SystemExit),
    ):
        main()
    return json.loads(out.getvalue())


def json_keys(name, *arguments):
    return list(keys(f"json {name}: ", printed(*name.split(), *arguments)))


class Servers:
    """InfluxDB and an MQTT broker in memory."""

    def __init__(self):
        self.names, self.incoming = set(), asyncio.Queue()

    async def write(self, body, gzipped):
        for line in (gzip.decompress(body) if gzipped else body).splitlines():
            if not line.startswith(b"#"):
                measurement, tags, fields, _ = decode(line)
                self.names.update(f"influx {measurement} tag {tag}" for tag in tags)
                self.names.update(f"influx {measurement} {k} {type(v).__name__}" for k, v in fields.items())
        return Reply(204)

    async def create_database(self):
        return Reply(200)

    async def close(self):
        pass

    @contextlib.asynccontextmanager
    async def connect(self):
        yield self

    async def publish(self, topic, payload, retain, acknowledged):
        self.names.add(f"mqtt {topic}{' retained' * retain}")
        with contextlib.suppress(ValueError):
            self.names.update(keys(f"mqtt {topic}: ", json.loads(payload)))

    async def subscribe(self, topic):
        self.names.add(f"mqtt {topic} subscribed")

    async def receive(self):
        return await self.incoming.get()


@contextlib.asynccontextmanager
async def serving(site, state_dir, start_s, speed=1, **seams):
    """The whole service and its plant, with the buses in memory."""
    loop, plant = asyncio.get_running_loop(), Plant(site, NOON_S, 0, speed, start=Start(soc_pct=40))
    parts, began_s = partial(Parts, solve=solve_inline, offload=inline, **seams), loop.time()
    clock = PlantClock(plant, lambda: start_s + loop.time() - began_s)
    async with host(plant, in_memory=True) as live:
        service = Service(site, state_dir, clock, make_parts=parts, open_stream=live.wire.open_stream)
        task = asyncio.create_task(service.run())
        try:
            while not (hasattr(service, "parts") or task.done()):  # noqa: ASYNC110
                await asyncio.sleep(0.5)
            yield live, service
        finally:
            service.stop()
            await task


def telemetry(site_file, state_dir, duration_s=620):
    """What InfluxDB and MQTT get in a run with a lost device, two commands and a stop.

    The plant's calendar is fast, so that a day-ahead forecast comes due in 620 s.
    """

    async def run():
        site, servers = load_site(site_file, SETTINGS), Servers()
        seams = {"influx_writer": lambda: servers, "mqtt_client": servers.connect}
        async with serving(site, state_dir, NOON_S, 150, **seams) as (live, service):
            # An alarm that comes and goes, so that the status has one that has ended.
            for silent, share in ((True, 0.3), (False, 0.7)):
                live.wire.silence("pv-1", silent)
                await asyncio.sleep(share * duration_s)
            live.wire.silence("pv-2")
            order = {"id": 1, "expires": NOON_S + duration_s + 60, "action": "feeder-off", "feeder": "market"}
            payload = json.dumps(order | {"duration_s": 86_400}).encode()
            servers.incoming.put_nowait(Incoming("mebrat/goda-warke/command", payload, False))
            await asyncio.sleep(20)
            # Only now are there reasons for the frequency, the turbine and the inverter all at once.
            live.plant.disturb(Disturbance(kind="inverter-trip"))
            await asyncio.sleep(3)
            running = set(keys("json status: ", service.parts.operations.status()))
            service.parts.operations.desk({"action": "stop"}, "the recorder")
            live.plant.disturb(Disturbance(kind="inverter-trip"))
            await asyncio.sleep(70)
            return servers.names | running | set(keys("json status: ", service.parts.operations.status()))

    return virtual_time.run(run())


def _ask(url, path, body=None, token=""):
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {token}"} if body else {}
    try:
        reply = build_opener(ProxyHandler({})).open(Request(url + path, body, headers), timeout=90)
    except HTTPError as refusal:
        reply = refusal
    with reply:
        place, kind = (
            f"http {'POST' if body else 'GET'} {path} {reply.status}",
            reply.headers.get_content_type(),
        )
        return [f"{place} {kind}", *keys(f"{place}: ", json.load(reply) if kind.endswith("json") else None)]


def http(site_file, state_dir):
    """What the page's server answers, on loopback, in a state directory that `telemetry` has filled."""
    (token := state_dir.with_name("token")).write_text("a-token-for-the-recorder")
    token.chmod(0o600)
    page = {"port": 0, "token": {"file": str(token)}}
    site = load_site(site_file, {"operator": {"page": page}, "control": SETTINGS["control"]})

    def ask(url):
        names = [name for path in (*ROUTES, "/nothing") for name in _ask(url, path)]
        for body, key in (
            (b'{"action": "reset"}', token.read_text()),
            (b"{}", token.read_text()),
            (b"{}", "x"),
        ):
            names += _ask(url, "/api/commands", body, key)
        return names + json_keys("status", "--url", url)

    async def run():
        async with serving(site, state_dir, NOON_S + 720) as (_, service), asyncio.timeout(90):
            operations = service.parts.operations
            while not (operations.page.url and (operations.status() or {}).get("plan")):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            return await asyncio.to_thread(ask, operations.page.url.rstrip("/"))

    return asyncio.run(run())


def device_commands(site_file):
    """The commands that talk to devices, against twins on loopback."""

    def ask(address):
        return [
            *json_keys("read", "--profile", "hydro-governor", "--tcp", address, "--timeout", 5),
            *json_keys("scan", "--tcp", address, "--units", 1, "--timeout", 5),
        ]

    async def run():
        async with host(Plant(load_site(site_file), NOON_S), free_addresses=True) as live:
            return await asyncio.to_thread(ask, live.site.buses["governor"].address)

    return asyncio.run(run())


def other_commands(folder):
    """`folder` holds the release's own files, as `record.py` stores them."""
    site, small = folder / "sites/goda-warke.toml", folder / "sites/dillamo.toml"
    (folder / "load.csv").write_text("time,kW\n2025-01-13 18:00,4.2\n2025-01-13 19:00,5.1\n")
    sweep = ("--sweep", "demand.daily_kwh=18,30", "--max-shortage", 0.01, "--jobs", 1)
    return [
        *json_keys("init", folder / "new.toml", "--from", "dillamo"),
        *json_keys("check", site),
        *json_keys("report", "--state-dir", folder / "state", "--month", "2025-12"),
        *json_keys("scenario", folder / "scenarios/elc-only.toml"),
        *json_keys("evaluate", site, "--days", 1, "--strategy", "look-ahead"),
        *json_keys("evaluate", site, "--days", 1, "--strategy", "load-following,perfect-foresight"),
        *json_keys("plan inspect", folder / "load.csv", "--as", "load"),
        *json_keys("plan resources", site),
        *json_keys("plan simulate", site),
        *json_keys("plan compare", site),
        *json_keys("plan optimize", small, *sweep),
        *json_keys("sim", small, "--duration", 0.1, "--write-site", folder / "simulated.toml"),
        *json_keys("demo", small, "--duration", 1),
    ]


def everything(folder):
    site_file, state_dir = folder / "sites/goda-warke.toml", folder / "fresh-state"
    return {
        *commands(),
        *telemetry(site_file, state_dir),
        *http(site_file, state_dir),
        *device_commands(site_file),
        *other_commands(folder),
    }
