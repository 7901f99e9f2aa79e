"""`mebrat demo`: a simulated village under the real controller."""

import shlex
import sys
import time
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, get_args

import typer

from controller.cli.common import JsonOption, command_app, print_json
from controller.errors import InputError
from controller.site import Site, load_site
from controller.site.control import Strategy
from controller.site.telemetry import Telemetry
from controller.textfile import printable
from controller.validation import validate
from simulators.cli import live_options as options

app = command_app()

STRATEGIES = get_args(Strategy)
DEFAULT_SITE = "menko-toli"
DEFAULT_DATE = "10-15"
DEFAULT_TIME_S = 10 * 3600.0
BEFORE_THE_MILLER_S = 300.0
"""Into the motor's working hours, when the morning's load has fallen and the miller has not yet come."""


@app.command()
def demo(
    named_site: Annotated[
        str | None,
        typer.Argument(metavar="SITE", help="A site file, or a bundled site.", show_default=DEFAULT_SITE),
    ] = None,
    site: Annotated[str | None, typer.Option(metavar="SITE", help="The same as SITE.")] = None,
    duration: options.DurationOption = None,
    date: Annotated[str, typer.Option(metavar="MM-DD", help="The simulated date.")] = DEFAULT_DATE,
    hour: Annotated[
        str | None,
        typer.Option(
            metavar="HH:MM",
            help="The simulated time of day at the start.",
            show_default="just before the mill starts",
        ),
    ] = None,
    speed: options.SpeedOption = 1,
    seed: options.SeedOption = 0,
    motor: options.MotorOption = True,
    faults: options.FaultsOption = None,
    events: options.EventsOption = None,
    strategy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"One of {', '.join(STRATEGIES)}.", show_default="as in the site file"
        ),
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(help="Keep the records in this folder.", show_default="a temporary folder")
    ] = None,
    influx: Annotated[
        str | None, typer.Option(metavar="URL", help="Send telemetry to this InfluxDB.")
    ] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Publish to this MQTT broker.")
    ] = None,
    mqtt_commands: Annotated[
        bool, typer.Option("--mqtt-commands", help="Obey commands from that MQTT broker.")
    ] = False,
    http_port: Annotated[
        int, typer.Option(min=0, max=65_535, help="The operator page's port.", show_default="any free one")
    ] = 0,
    as_json: JsonOption = False,
) -> None:
    """Watch the real controller run a simulated village.

    It needs no hardware. The two parts talk through real Modbus. Press Ctrl-C to stop.

    Example: mebrat demo --site elc-hydro
    """
    import asyncio

    from rich.console import Console

    from controller.daemon import favour_the_loop
    from controller.runtime.logs import logging_to
    from simulators.demo import live_screen, plain_lines, run_demo
    from simulators.plant.plant import Plant

    options.check_pace(duration, speed)
    if named_site and site and named_site != site:
        raise InputError("--site: the demo runs one village. Give SITE or --site, not both.")
    if mqtt_commands and mqtt is None:
        raise InputError("--mqtt-commands: there is no broker. Add one, as in --mqtt 127.0.0.1:1883.")
    village = _demo_site(named_site or site or DEFAULT_SITE, strategy, influx, mqtt, mqtt_commands, http_port)
    timed = [options.parse_event(text, village) for text in events or []]
    troubles = partial(options.troubles, faults=faults or [], events=timed)
    day_s = options.midnight_s(date, time.gmtime().tm_year)
    plant = Plant(
        village, day_s + (options.time_of_day_s(hour) if hour else usual_time_s(village)), seed, speed
    )

    console = Console()
    stream = sys.stderr if as_json else sys.stdout
    on_screen = not as_json and console.is_interactive and not console.options.ascii_only
    show = (
        live_screen(console, speed)
        if on_screen
        else plain_lines(lambda text: print(text, file=stream, flush=True))
    )
    # Events are in the view. What only the log has, such as a traceback, is shown at the end.
    tracebacks: deque[str] = deque(maxlen=10)
    with ExitStack() as held:
        folder = state_dir or Path(held.enter_context(TemporaryDirectory(prefix="mebrat-demo-")))
        held.callback(_show_faults, tracebacks)
        held.enter_context(logging_to(lambda text: tracebacks.append(text) if "Traceback" in text else None))
        favour_the_loop()
        summary = asyncio.run(run_demo(plant, folder, show, duration, motor, seed, troubles))
    with suppress(OSError):
        if as_json:
            print_json(summary)
        else:
            print(_in_words(summary, state_dir), flush=True)


def _show_faults(faults: Iterable[str]) -> None:
    with suppress(OSError):
        sys.stderr.write("".join(faults))


def _demo_site(
    name: str, strategy: str | None, influx: str | None, mqtt: str | None, mqtt_commands: bool, http_port: int
) -> Site:
    from simulators.live import isolated
    from simulators.rehearsal import with_some_load

    control = {"enabled": True} | ({} if strategy is None else {"strategy": _strategy(strategy)})
    site = load_site(name, {"control": control, "operator": {"page": {"enabled": True}}})
    if not site.devices:
        raise InputError(f"{name}: devices: there are none to simulate. Add some, or try menko-toli.")
    site, assumed = with_some_load(isolated(site, http_port))
    if assumed:
        print(assumed, file=sys.stderr)
    uplinks: dict[str, Any] = {}
    if influx is not None:
        uplinks["influx"] = validate(
            Telemetry, {"influx": {"url": influx, "interval_s": 2}}, "--influx"
        ).influx
    if mqtt is not None:
        broker = _broker(mqtt) | {"interval_s": 2, "commands": mqtt_commands}
        uplinks["mqtt"] = validate(Telemetry, {"mqtt": broker}, "--mqtt").mqtt
    return site.model_copy(update={"telemetry": site.telemetry.model_copy(update=uplinks)})


def _strategy(text: str) -> str:
    if (name := "-".join(text.lower().replace("_", " ").split())) not in STRATEGIES:
        raise InputError(
            f'--strategy: "{printable(text)}" cannot run a plant. Choose from {", ".join(STRATEGIES)}.'
        )
    return name


def _broker(address: str) -> dict[str, Any]:
    host, colon, port = address.strip().removeprefix("mqtt://").rpartition(":")
    if not colon:
        return {"host": port}
    if not port.isdecimal() or len(port) > 5:
        raise InputError(
            f'--mqtt: "{printable(address)}" is not an address. Write HOST:PORT, as in 127.0.0.1:1883.'
        )
    return {"host": host.strip("[]"), "port": int(port)}


def usual_time_s(site: Site) -> float:
    from simulators.live import first_motor

    found = first_motor(site)
    return found[1].hours[0] * 3600 + BEFORE_THE_MILLER_S if found else DEFAULT_TIME_S


def _in_words(summary: dict[str, Any], state_dir: Path | None) -> str:
    lines = [
        "Ran for {duration_s:.0f} s: {cycles} cycles, {missed_cycles} missed, {decisions} decisions.",
        "Modbus: {modbus_reads} reads, {modbus_writes} writes, {modbus_errors} errors.",
    ]
    if summary["frequency_min_hz"] is not None:
        lines.append("Frequency stayed between {frequency_min_hz:.2f} and {frequency_max_hz:.2f} Hz.")
    text = "\n".join(lines).format(**summary)
    if state_dir is None:
        return text
    command = f"mebrat report --state-dir {shlex.quote(str(state_dir))}"
    return f"{text}\nIt is recorded under today's real date. For a report: {command}"
