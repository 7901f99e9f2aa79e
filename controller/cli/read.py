"""`mebrat read`: one device's points, once or live."""

import asyncio
import contextlib
import sys
from typing import Annotated, Any

import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from controller.cli.common import JsonOption, command_app, print_json
from controller.cli.link_options import (
    ParityOption,
    PortOption,
    RtuOverTcpOption,
    StopBitsOption,
    TcpOption,
    bus_from_options,
    plain_table,
)
from controller.devices.commissioning.probe import probe_site
from controller.devices.commissioning.review import profile_warnings
from controller.devices.fleet import Fleet
from controller.devices.profiles.loading import Profile, load_profile
from controller.devices.transport.line import Trace
from controller.errors import InputError, MebratError
from controller.site import Site
from controller.snapshot import DeviceState, Quality
from controller.textfile import printable
from controller.validation import problem, shown, suggestion

app = command_app()

DEVICE = "device"
REFRESH_S = 1.0
USUAL_POINTS = (
    "power_w", "frequency_hz", "energy_total_kwh", "soc_pct", "battery_voltage_v", "battery_current_a",
    "battery_temperature_c", "pv_voltage_v", "pv_power_w",
)  # fmt: skip
"""The JSON has these whatever the device, so that a script need not know its profile."""


@app.command()
def read(
    profile_name: Annotated[
        str, typer.Option("--profile", metavar="P", help="A bundled profile, or your own profile's file.")
    ],
    port: PortOption = None,
    tcp: TcpOption = None,
    unit: Annotated[int | None, typer.Option(min=0, max=255, help="The unit id.")] = None,
    baud: Annotated[int | None, typer.Option(help="The line's baud rate.")] = None,
    parity: ParityOption = None,
    stop_bits: StopBitsOption = None,
    rtu_over_tcp: RtuOverTcpOption = False,
    gap_s: Annotated[
        float | None, typer.Option("--gap", metavar="S", help="Silence before each request.")
    ] = None,
    timeout_s: Annotated[
        float | None, typer.Option("--timeout", metavar="S", help="How long the device may take to answer.")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Keep reading until Ctrl-C.")] = False,
    raw: Annotated[
        bool, typer.Option("--raw", help="Show the bytes sent and received, on standard error.")
    ] = False,
    as_json: JsonOption = False,
    variant: Annotated[
        list[str] | None,
        typer.Option(
            "--variant", metavar="NAME", help="The model's variant, where its readings cannot tell."
        ),
    ] = None,
) -> None:
    """Show one device's points. Link settings that are not given are the profile's. It only reads."""
    if live and as_json:
        raise InputError("--json gives one reading. Leave out either it or --live.")
    if timeout_s is not None and not 0.01 <= timeout_s <= 30:
        raise InputError("--timeout: give 0.01 to 30 seconds.")
    profile = load_profile(profile_name)
    for warning in profile_warnings(profile):
        print(problem(profile_name, *warning), file=sys.stderr)
    _check_variants(profile, variant or [])
    link = profile.link
    settings: dict[str, Any] = {
        "baud": link.baud if baud is None else baud,
        "parity": parity or link.parity,
        "stop_bits": stop_bits or link.stop_bits,
        "gap_s": gap_s,
    }
    if profile.serial:
        if tcp is not None:
            raise InputError(f"{profile.name} is a plain serial protocol. Name its port with --port.")
        settings["kind"] = "serial"
    if tcp is not None and ":" not in tcp:
        tcp = f"{tcp}:{link.tcp_port}"
    bus = bus_from_options(port, tcp, rtu_over_tcp, settings)
    unit = link.unit if unit is None else unit
    device = {
        "profile": profile_name,
        "bus": "bus",
        "unit": unit,
        "timeout_s": timeout_s,
        "poll_s": REFRESH_S,
        "variant": tuple(variant or ()),
    }
    site = Site.model_validate(
        {
            "version": 1,
            "site": {"id": "read"},
            "buses": {"bus": bus},
            "devices": {DEVICE: device},
            "control": {"period_s": REFRESH_S},
        }
    )
    trace = _print_bytes if raw else None
    if live:
        with contextlib.suppress(KeyboardInterrupt):
            asyncio.run(_watch(site, profile, trace))
        return
    probed = asyncio.run(probe_site(site, trace=trace))[DEVICE]
    state = probed.state
    if as_json:
        print_json(
            dict.fromkeys(USUAL_POINTS) | {name: reading.value for name, reading in state.readings.items()}
        )
    elif state.online:
        Console().print(_view(profile, state))
    who = printable(bus.place if profile.serial else f"{bus.place}, unit {unit}", 1100)
    if probed.link_down:
        raise MebratError(probed.complaint(bus))
    if not state.online:
        raise MebratError(f"{who}: {probed.complaint(bus, link.baud)}")
    for note in state.notes if as_json else ():
        print(f"{who}: {printable(note, 400)}.", file=sys.stderr)
    if probed.misfit:
        print(f"{who}: {probed.misfit}", file=sys.stderr)


def _check_variants(profile: Profile, names: list[str]) -> None:
    for name in names:
        if name not in (known := [*profile.variants, *profile.exceptions]):
            cure = suggestion(name, known) if known else "Leave it out."
            raise InputError(f"--variant: {profile.name} has no variant {shown(name)}. {cure}")


async def _watch(site: Site, profile: Profile, trace: Trace | None) -> None:
    fleet, console = Fleet(site, trace=trace), Console()
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(fleet.run())
        with (
            Live(console=console, auto_refresh=False)
            if console.is_terminal
            else contextlib.nullcontext() as live
        ):
            while True:
                await asyncio.sleep(REFRESH_S)
                view = _view(profile, fleet.snapshot(asyncio.get_running_loop().time()).devices[DEVICE])
                if live is None:
                    console.print(view, "")
                else:
                    live.update(view, refresh=True)


def _view(profile: Profile, state: DeviceState) -> RenderableType:
    if not state.online:
        return Text(printable(f"{profile.title} is offline: {state.problem}", 2000))
    rows = [
        (name, _words(reading.value) if reading.quality is Quality.GOOD else f"({reading.quality})")
        for name, reading in state.readings.items()
    ]
    faults = [Text(f"Fault: {printable(fault, 200)}") for fault in state.faults]
    notes = [Text(f"Note: {printable(note, 400)}.") for note in state.notes]
    return Group(Text(printable(profile.title)), plain_table(("Point", "Value"), rows), *faults, *notes)


def _words(value: float | str | None) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _print_bytes(direction: str, data: bytes) -> None:
    print(direction, data.hex(" "), file=sys.stderr)
