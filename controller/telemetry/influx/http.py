"""The two write paths: /write for 1.x, and influxdb-client for 2.x and 3. Importing this is slow."""

from base64 import b64encode
from collections.abc import Awaitable, Callable
from typing import Any

import aiohttp

from controller.secrets import conceal
from controller.site.telemetry import Influx
from controller.telemetry.influx.protocol import Reply, Writer
from controller.telemetry.login import Login

_MOST_REPLY_BYTES = 262_144
_LINES = "text/plain; charset=utf-8"


def _authorization(settings: Influx, login: Login) -> dict[str, str]:
    if login.token:
        return {"Authorization": f"Token {login.token}"}
    if settings.username:
        pair = b64encode(f"{settings.username}:{login.password or ''}".encode()).decode()
        conceal(pair)
        return {"Authorization": f"Basic {pair}"}
    return {}


async def _reply_to(request: Awaitable[aiohttp.ClientResponse]) -> Reply:
    try:
        async with await request as response:
            body = b""
            while len(body) < _MOST_REPLY_BYTES and (chunk := await response.content.read(_MOST_REPLY_BYTES)):
                body += chunk
            return Reply(
                response.status, body.decode(errors="replace"), response.headers.get("Retry-After", "")
            )
    except TimeoutError:
        raise
    except aiohttp.ClientConnectorCertificateError as error:
        raise ConnectionError(f"its certificate is not trusted ({error.certificate_error})") from None
    except aiohttp.ClientConnectorError as error:
        raise ConnectionError(str(error.os_error) or "it hung up") from None
    except aiohttp.ClientError as error:
        raise ConnectionError(str(error) or type(error).__name__) from None


class VersionOneWriter:
    def __init__(self, settings: Influx, login: Login) -> None:
        self._settings = settings
        self._session = aiohttp.ClientSession(
            # One connection lasts from each send to the next, since a TLS handshake costs more than the data.
            connector=aiohttp.TCPConnector(ssl=login.tls or True, keepalive_timeout=settings.interval_s + 15),
            timeout=aiohttp.ClientTimeout(total=settings.timeout_s),
            headers=_authorization(settings, login),
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
        )

    async def _post(self, path: str, **options: Any) -> Reply:
        return await _reply_to(
            self._session.post(self._settings.url + path, allow_redirects=False, **options)
        )

    async def write(self, body: bytes, gzipped: bool) -> Reply:
        parameters = {"db": self._settings.database, "precision": "ms"}
        if self._settings.retention_policy:
            parameters["rp"] = self._settings.retention_policy
        headers = {"Content-Type": _LINES} | ({"Content-Encoding": "gzip"} if gzipped else {})
        return await self._post("/write", params=parameters, headers=headers, data=body)

    async def create_database(self) -> Reply:
        name = self._settings.database.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
        return await self._post("/query", data={"q": f'CREATE DATABASE "{name}"'})

    async def close(self) -> None:
        await self._session.close()


def _version_two_writer(settings: Influx, login: Login) -> Callable[[], Writer]:
    import ssl

    from influxdb_client import WriteService
    from influxdb_client._async import api_client  # noqa: F401 (the client would import it on the loop)
    from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync

    class VersionTwoWriter:
        def __init__(self) -> None:
            self._client = InfluxDBClientAsync(
                settings.url,
                timeout=aiohttp.ClientTimeout(total=settings.timeout_s),
                # Given none, it would load the system's authorities on the loop, even for plain HTTP.
                ssl_context=login.tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
                allow_redirects=False,
            )
            for header in _authorization(settings, login).items():
                self._client.api_client.set_default_header(*header)

        async def write(self, body: bytes, gzipped: bool) -> Reply:
            # The client's own write would compress on the loop; this takes a body that is ready.
            request = WriteService(self._client.api_client).post_write_async(
                org=settings.org or "-",
                bucket=settings.database,
                body=body,
                precision="ms",
                content_type=_LINES,
                content_encoding="gzip" if gzipped else "identity",
                _preload_content=False,
            )
            return await _reply_to(request)

        async def create_database(self) -> Reply:
            return Reply(404, "a bucket must be made on the server")

        async def close(self) -> None:
            await self._client.close()

    return VersionTwoWriter


def writer_maker(settings: Influx, login: Login) -> Callable[[], Writer]:
    """Call this off the loop, and what it returns on the loop."""
    if settings.major_version == 1:
        return lambda: VersionOneWriter(settings, login)
    return _version_two_writer(settings, login)
