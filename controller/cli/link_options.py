"""What `scan` and `read` share: naming one port or one host, and showing what was found."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import typer
from pydantic import ValidationError
from rich import box
from rich.table import Table
from rich.text import Text

from controller.errors import InputError
from controller.site.devices import Bus
from controller.textfile import printable
from controller.validation import explain

PortOption = Annotated[
    str | None, typer.Option("--port", metavar="DEV", help="A serial port, such as /dev/ttyUSB0.")
]
TcpOption = Annotated[
    str | None, typer.Option("--tcp", metavar="HOST:PORT", help="The address of a device or a gateway.")
]
RtuOverTcpOption = Annotated[
    bool, typer.Option("--rtu-over-tcp", help="The host is a gateway that forwards RTU frames unchanged.")
]
SolarmanOption = Annotated[bool, typer.Option("--solarman", help="The host is a Solarman logging stick.")]
LoggerSerialOption = Annotated[
    int | None, typer.Option("--logger-serial", metavar="N", help="The serial number on the Solarman stick.")
]
DirectionOption = Annotated[
    str | None,
    typer.Option(
        "--direction",
        metavar="rts|rts-inverted",
        help="For an RS-485 adapter that needs the RTS pin to switch to sending.",
    ),
]
ParityOption = Annotated[str | None, typer.Option("--parity", metavar="N|E|O", help="The line's parity.")]
StopBitsOption = Annotated[
    int | None, typer.Option("--stop-bits", min=1, max=2, help="The line's stop bits.")
]

_OPTION_OF_KEY = {
    "address": "--tcp",
    "gap_s": "--gap",
    "stop_bits": "--stop-bits",
    "logger_serial": "--logger-serial",
}


def bus_from_options(
    port: str | None, tcp: str | None, rtu_over_tcp: bool, settings: Mapping[str, Any], solarman: bool = False
) -> Bus:
    """`settings` are keys of a bus; those that are None are left out."""
    if port is not None and port.isdecimal():
        raise InputError("--port is a serial port, such as /dev/ttyUSB0. Give a TCP port as --tcp HOST:PORT.")
    if (port is None) == (tcp is None):
        raise InputError("Name either a serial port, as --port /dev/ttyUSB0, or a host, as --tcp HOST:PORT.")
    if rtu_over_tcp and tcp is None:
        raise InputError("--rtu-over-tcp is for a gateway. Name it with --tcp HOST:PORT.")
    solarman = solarman or settings.get("logger_serial") is not None
    if solarman and (tcp is None or rtu_over_tcp):
        raise InputError("Name a Solarman stick with --tcp HOST, and leave out --port and --rtu-over-tcp.")
    kind = "solarman" if solarman else "rtu" if tcp is None else "rtu-over-tcp" if rtu_over_tcp else "tcp"
    table = {"kind": kind, "port": port, "address": tcp, **settings}
    try:
        return Bus.model_validate({key: value for key, value in table.items() if value is not None})
    except ValidationError as error:
        problems = (text.partition(": ") for text in explain(error, Bus, ""))
        raise InputError(
            *(f"{_OPTION_OF_KEY.get(key, f'--{key}')}: {text}" for key, _, text in problems)
        ) from None


def plain_table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> Table:
    """Cells are shown as they are, since they hold what devices and site files say."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell), 400)) for cell in row))
    return table
