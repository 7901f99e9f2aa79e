"""`mebrat read`: one device's points, once or live."""

import asyncio
import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from controller.cli.common import JsonOption, command_app, print_json
from controller.cli.link_options import (
    DirectionOption,
    LoggerSerialOption,
    ParityOption,
    PortOption,
    RtuOverTcpOption,
    SolarmanOption,
    StopBitsOption,
    TcpOption,
    bus_from_options,
    plain_table,
)
from controller.devices.commissioning.probe import Probed, probe_site
from controller.devices.commissioning.review import profile_warnings
from controller.devices.fleet import Fleet
from controller.devices.profiles.loading import Profile, load_profile
from controller.devices.recording.file import load_recording, recording_text
from controller.devices.recording.masking import is_private
from controller.devices.recording.player import Player
from controller.devices.transport import streams
from controller.devices.transport.line import Trace
from controller.errors import InputError, MebratError
from controller.site import Site
from controller.site.devices import SOLARMAN_PORT, Bus
from controller.snapshot import DeviceState, Quality
from controller.textfile import printable
from controller.validation import problem, shown, suggestion

app = command_app()

DEVICE = "device"
REFRESH_S = 1.0
REPLAY_TIMEOUT_S = 0.1
USUAL_POINTS = (
    "power_w", "frequency_hz", "energy_total_kwh", "soc_pct", "battery_voltage_v", "battery_current_a",
    "battery_temperature_c", "pv_voltage_v", "pv_power_w",
)  # fmt: skip
"""The JSON has these whatever the device, so that a script need not know its profile."""


@app.command()
def read(
    profile_name: Annotated[
        str | None,
        typer.Option("--profile", metavar="P", help="A bundled profile, or your own profile's file."),
    ] = None,
    port: PortOption = None,
    tcp: TcpOption = None,
    unit: Annotated[int | None, typer.Option(min=0, max=255, help="The device's Modbus unit id.")] = None,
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
            "--variant", metavar="NAME", help="The model's variant, if its readings do not show it."
        ),
    ] = None,
    solarman: SolarmanOption = False,
    logger_serial: LoggerSerialOption = None,
    direction: DirectionOption = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the device's traffic. Serial numbers are masked."),
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read a recording instead of a device.")
    ] = None,
) -> None:
    """Read one device, and show its values.

    It writes nothing to the device. The profile gives the defaults for the link settings.

    Example: mebrat read --profile eastron-sdm630 --port /dev/ttyUSB0 --unit 1
    """
    _check_options(live, as_json, timeout_s, record, replay, has_link=port is not None or tcp is not None)
    recording, traffic = load_recording(replay) if replay else (None, ())
    if recording is not None and profile_name is None:
        profile_name, variant = recording.profile, variant or list(recording.variant)
    if profile_name is None:
        raise typer.BadParameter("missing. `mebrat scan` finds a device's profile.", param_hint="--profile")
    profile = _checked_profile(profile_name, variant or ())
    link = profile.link
    open_stream: streams.OpenStream = streams.open_stream
    if recording is not None:
        player = Player(profile, traffic)
        unit = next((u for u in (unit, recording.unit, player.first_unit) if u is not None), None)
        bus = Bus(
            kind="serial" if profile.serial else "rtu",
            port=printable(str(replay), 1000),
            baud=115_200,
            gap_s=0,
        )
        open_stream, timeout_s = player.open_stream, timeout_s or REPLAY_TIMEOUT_S
    else:
        settings: dict[str, Any] = {
            "baud": link.baud if baud is None else baud,
            "parity": parity or link.parity,
            "stop_bits": stop_bits or link.stop_bits,
            "gap_s": gap_s,
            "direction": direction,
            "logger_serial": logger_serial,
        }
        bus = _bus(profile, port, tcp, rtu_over_tcp, solarman or logger_serial is not None, settings)
    unit = link.unit if unit is None else unit
    device = {"profile": profile_name, "unit": unit, "timeout_s": timeout_s, "variant": tuple(variant or ())}
    site = Site.model_validate(
        {
            "version": 1,
            "site": {"id": "read"},
            "buses": {"bus": bus},
            "devices": {DEVICE: device | {"bus": "bus", "poll_s": REFRESH_S}},
            "control": {"period_s": REFRESH_S},
        }
    )
    trace = _print_bytes if raw else None
    if live:
        with contextlib.suppress(KeyboardInterrupt):
            asyncio.run(_watch(site, profile, trace))
        return
    probed = asyncio.run(probe_site(site, open_stream, trace, record=record is not None))[DEVICE]
    values = {name: reading.value for name, reading in probed.state.readings.items()}
    if as_json:
        print_json(dict.fromkeys(USUAL_POINTS) | values)
    elif probed.state.online:
        Console().print(_view(profile, probed.state))
    if record is not None and any(way == "<" for way, _ in probed.traffic):
        shared = {name: value for name, value in values.items() if not is_private(name)}
        _save(record, recording_text(profile_name, unit, variant or (), probed.traffic, shared))
    elif record is not None:
        print("The device sent nothing that can be recorded. --raw shows every byte.", file=sys.stderr)
    _conclude(probed, profile, bus, unit, as_json, replayed=replay is not None)


def _check_options(
    live: bool,
    as_json: bool,
    timeout_s: float | None,
    record: Path | None,
    replay: Path | None,
    has_link: bool,
) -> None:
    if live and as_json:
        raise InputError("--json gives one reading. Leave out either it or --live.")
    if timeout_s is not None and not 0.01 <= timeout_s <= 30:
        raise InputError("--timeout: give 0.01 to 30 seconds.")
    if live and (record or replay):
        raise InputError("A recording holds one reading. Leave out --live.")
    if replay and (has_link or record):
        raise InputError("--replay reads a file in place of a device. Leave out --port, --tcp and --record.")
    if record and os.path.lexists(record):
        raise InputError(f"--record: {printable(str(record), 1000)} exists. Choose another name.")


def _checked_profile(profile_name: str, variants: Sequence[str]) -> Profile:
    profile = load_profile(profile_name)
    for warning in profile_warnings(profile):
        print(problem(profile_name, *warning), file=sys.stderr)
    for name in variants:
        if name not in (known := [*profile.variants, *profile.exceptions]):
            cure = suggestion(name, known) if known else "Leave it out."
            raise InputError(f"--variant: {profile.name} has no variant {shown(name)}. {cure}")
    return profile


def _bus(
    profile: Profile,
    port: str | None,
    tcp: str | None,
    rtu_over_tcp: bool,
    solarman: bool,
    settings: dict[str, Any],
) -> Bus:
    if profile.serial:
        if tcp is not None:
            raise InputError(f"{profile.name} is a plain serial protocol. Name its port with --port.")
        settings = settings | {"kind": "serial"}
    if tcp is not None and ":" not in tcp:
        tcp = f"{tcp}:{SOLARMAN_PORT if solarman else profile.link.tcp_port}"
    return bus_from_options(port, tcp, rtu_over_tcp, settings, solarman)


def _save(path: Path, text: str) -> None:
    name = printable(str(path), 1000)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"--record: {name} cannot be written: {error.strerror}. Choose another place."
        ) from None
    print(f"Recorded in {name}. Note there what the device's own display shows.", file=sys.stderr)


def _conclude(probed: Probed, profile: Profile, bus: Bus, unit: int, as_json: bool, replayed: bool) -> None:
    """Say what is amiss. Raises MebratError if there was no reading."""
    state, link = probed.state, profile.link
    who = printable(bus.place if profile.serial else f"{bus.place}, unit {unit}", 1100)
    if probed.link_down:
        raise MebratError(probed.complaint(bus))
    if not state.online and replayed:
        raise MebratError(f"{who}: the recording gives no reading: {printable(state.problem, 2000)}.")
    if not state.online:
        raise MebratError(f"{who}: {probed.complaint(bus, link.baud)}")
    for note in state.notes if as_json else ():
        print(f"{who}: {printable(note, 400)}.", file=sys.stderr)
    if probed.misfit:
        print(f"{who}: {probed.misfit}", file=sys.stderr)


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
