"""The right kind of line for a Modbus bus."""

from controller.devices.transport import streams
from controller.devices.transport.line import Line, Trace
from controller.devices.transport.rtu_line import RtuLine
from controller.devices.transport.solarman_line import SolarmanLine
from controller.devices.transport.tcp_line import TcpLine
from controller.site.devices import Bus

_LINES: dict[str, type[Line]] = {"tcp": TcpLine, "solarman": SolarmanLine}


def make_line(
    bus: Bus, open_stream: streams.OpenStream = streams.open_stream, trace: Trace | None = None
) -> Line:
    """It opens its port or connection when it is first used."""
    return _LINES.get(bus.kind, RtuLine)(bus, open_stream, trace)
