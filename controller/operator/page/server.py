"""An HTTP server that cannot take the sockets, the memory or the log from the control loop."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from os import strerror

from aiohttp import web

from controller.errors import MebratError
from controller.operator.identity import url_of

MAX_CONNECTIONS = 64
MAX_HEADER_BYTES = 4096
IDLE_S = 30.0
_READ_BUFFER_BYTES = 8192

# aiohttp logs a traceback for each malformed request, which anyone on the network can send.
_quiet = logging.getLogger(f"{__name__}.http")
_quiet.setLevel(logging.CRITICAL)

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]


@asynccontextmanager
async def listening(handler: Handler, host: str, port: int) -> AsyncIterator[int]:
    """Yields the port, which is any free one if `port` is 0."""
    server = web.Server(
        handler,
        logger=_quiet,
        access_log=None,
        keepalive_timeout=IDLE_S,
        max_line_size=MAX_HEADER_BYTES,
        max_field_size=MAX_HEADER_BYTES,
        read_bufsize=_READ_BUFFER_BYTES,
        auto_decompress=False,
        lingering_time=1,
    )

    def admit() -> web.RequestHandler:
        # The oldest gives way, so that connections left open can never lock the operator out.
        open_now = [connection.transport for connection in server.connections if connection.transport]
        for transport in open_now[: max(0, len(open_now) + 1 - MAX_CONNECTIONS)]:
            transport.abort()
        return server()

    try:
        socket_server = await asyncio.get_running_loop().create_server(admit, host, port, backlog=32)
    except OSError as error:
        why = strerror(error.errno) if error.errno else error
        raise MebratError(
            f"operator.page: cannot listen at {url_of(host, port)}: {why}. Choose another port or host."
        ) from None
    try:
        yield socket_server.sockets[0].getsockname()[1]
    finally:
        socket_server.close()
        for connection in server.connections:
            if connection.transport:
                connection.transport.abort()
        await server.shutdown(0.5)
