"""The right kind of line for a Modbus bus."""

from controller.devices.transport import streams
from controller.devices.transport.line import Line, Trace
from controller.devices.transport.rtu_line import RtuLine
from controller.devices.transport.tcp_line import TcpLine
from controller.site.devices import Bus


def make_line(
    bus: Bus, open_stream: streams.OpenStream = streams.open_stream, trace: Trace | None = None
) -> Line:
    """It opens its port or connection when it is first used."""
    return TcpLine(bus, open_stream, trace) if bus.kind == "tcp" else RtuLine(bus, open_stream, trace)
