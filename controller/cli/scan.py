"""`mebrat scan`: find the devices on one port or host."""

import asyncio
import re
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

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
from controller.devices.commissioning.scan import BAUDS, PARITIES, Scanner, ScanReport
from controller.devices.profiles.loading import bundled_profiles, load_profile
from controller.devices.transport.streams import LinkDown, stable_name
from controller.errors import InputError, MebratError
from controller.textfile import printable
from controller.validation import shown

app = command_app()


@app.command()
def scan(
    port: PortOption = None,
    tcp: TcpOption = None,
    rtu_over_tcp: RtuOverTcpOption = False,
    bauds: Annotated[
        list[int] | None,
        typer.Option("--baud", min=300, max=1_000_000, help="Try only this baud rate. May be repeated."),
    ] = None,
    parity: ParityOption = None,
    stop_bits: StopBitsOption = None,
    units: Annotated[
        str | None,
        typer.Option(
            metavar="1-20,100", help="The unit ids to try. Default: 1 to 16, and the usual factory ids."
        ),
    ] = None,
    timeout_s: Annotated[
        float, typer.Option("--timeout", metavar="S", help="How long to wait for each unit.")
    ] = 0.3,
    own_profiles: Annotated[
        list[str] | None, typer.Option("--profile", metavar="FILE", help="Also try your own profile.")
    ] = None,
    as_json: JsonOption = False,
    solarman: SolarmanOption = False,
    logger_serial: LoggerSerialOption = None,
    direction: DirectionOption = None,
) -> None:
    """Find the devices on one serial port or host.

    It lists the baud rate, the unit id and the probable profile of each device. It writes nothing to them.

    Example: mebrat scan --port /dev/ttyUSB0 --baud 9600
    """
    settings = {
        "parity": parity,
        "stop_bits": stop_bits,
        "direction": direction,
        "logger_serial": logger_serial,
    }
    bus = bus_from_options(port and stable_name(port), tcp, rtu_over_tcp, settings, solarman)
    if not 0.01 <= timeout_s <= 30:
        raise InputError("--timeout: give 0.01 to 30 seconds.")
    profiles = [load_profile(name) for name in dict.fromkeys((*(own_profiles or ()), *bundled_profiles()))]
    wanted_units = parse_units(units) if units is not None else []
    errors = Console(stderr=True)
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("")

        def progress(doing: str, done: int, total: int) -> None:
            bar.update(task, description=doing, completed=done, total=total)

        scanner = Scanner(profiles, wanted_units, timeout_s, progress=progress)
        if bus.on_network:
            work = scanner.scan_host(bus, [bus.kind]) if bus.kind != "tcp" else scanner.scan_host(bus)
        else:
            work = scanner.scan_port(
                bus, list(dict.fromkeys(bauds or BAUDS)), [bus.parity] if parity else PARITIES
            )
        try:
            report = asyncio.run(work)
        except LinkDown as error:
            raise MebratError(f"{printable(str(error), 2000)}.") from None
    if as_json:
        print_json(report.model_dump(mode="json", exclude_unset=True))
    else:
        _show(report)
    if not report.devices:
        raise typer.Exit(1)


def parse_units(text: str) -> list[int]:
    units: dict[int, None] = {}
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-–]\s*", "-", text.strip(" ,;"))):
        span = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", part, re.ASCII)
        if not span or not int(span[1]) <= int(span[2] or span[1]) <= 255:
            raise InputError(
                f"--units: {shown(part)} is not a unit id from 0 to 255. Write them like 1-20,100."
            )
        units |= dict.fromkeys(range(int(span[1]), int(span[2] or span[1]) + 1))
    return list(units)


def _show(report: ScanReport) -> None:
    rows = [
        (
            device.bus.description + (", echo" if device.bus.echo else ""),
            "" if device.bus.kind == "serial" else device.unit,
            device.profile or "none fits",
            f"{device.confidence:.0%}" if device.profile else "",
            " ".join(filter(None, (device.detail, *(f"(or {other})" for other in device.other_profiles)))),
        )
        for device in report.devices
    ]
    if rows:
        Console().print(plain_table(("Link", "Unit", "Likely profile", "Fit", "Detail"), rows))
        print("\nConfirm each with `mebrat read` against the device's own display.")
        print("For a site file, save this scan with --json and give it to `mebrat init --from`.")
    if not all(device.profile for device in report.devices):
        print("Where none fits, write a profile (docs/profiles.md), and scan again with --profile FILE.")
    for note in report.notes:
        print(note)
