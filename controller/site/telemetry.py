"""Where telemetry is kept and sent."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from controller.secrets import Secret
from controller.site.base import Section


class Store(Section):
    max_size_mb: float = Field(default=500, ge=4, le=100_000)
    """At this size, old samples are thinned. If that is not enough, they are deleted."""
    min_free_mb: float = Field(default=100, ge=0)
    """The store stops growing when the disk has only this much left."""
    detail_days: float = Field(default=35, ge=1, le=36_500)
    """After this time, samples are thinned to one in ten minutes, unless they still wait to be sent."""
    keep_days: float = Field(default=730, ge=30, le=36_500)
    """After this time, samples, plans, forecasts and decisions are deleted. Sums and other events stay."""
    flush_s: float = Field(default=4, ge=0.5, le=60)
    """The time between writes to the SD card. A crash can lose the data of this time."""


class Server(Section):
    """How to log in to a server, and how to know it."""

    username: str | None = Field(default=None, min_length=1)
    """Default: no login."""
    password: Secret | None = None
    """Where the user's password is kept."""
    ca_file: str | None = None
    """The certificate that signed the server's. Default: the system's authorities."""
    cert_file: str | None = None
    """This site's own certificate, for a server that asks for one."""
    key_file: str | None = None
    """The key of cert_file, if it is in a file of its own."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username. Add username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate. Add cert_file")
        return self


class Influx(Server):
    url: str
    """Such as https://influx.example.org:8086."""
    version: Literal[1, 2, 3] | None = None
    """The server's major version. Default: 2 with a token, else 1."""
    database: str = Field(default="mebrat", min_length=1, max_length=64)
    """The bucket, on 2.x."""
    retention_policy: str | None = None
    """1.x only. Default: the database's own."""
    org: str | None = None
    """2.x only."""
    token: Secret | None = None
    """Where the API token is kept, for 2.x and 3."""
    create_database: bool = True
    """On 1.x, create the database if it is missing."""
    gzip: bool = True
    """Compress what is sent."""
    interval_s: float = Field(default=10, ge=1, le=600)
    """The time between sends. A longer time uses less data."""
    timeout_s: float = Field(default=30, ge=1, le=600)
    """How long one request may take."""
    wait_for_clock: bool = True
    """Do not send samples until their time is known to be correct."""

    @field_validator("url")
    @classmethod
    def _is_a_server(cls, url: str) -> str:
        parts = urlsplit(url.strip())
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("give only the server's address, and use username, password or token to log in")
        try:
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or " " in parts.netloc:
            raise ValueError('write it as "http://HOST:PORT" or "https://HOST:PORT"')
        return parts.geturl().rstrip("/")

    @model_validator(mode="after")
    def _has_one_login(self) -> Self:
        if self.token and self.username:
            raise ValueError("there is both a token and a username. Keep one")
        if (self.ca_file or self.cert_file) and not self.url.startswith("https:"):
            raise ValueError("certificates are used only with TLS. Start the url with https://")
        return self

    @property
    def major_version(self) -> int:
        return self.version or (2 if self.token else 1)


class Mqtt(Server):
    host: str = Field(min_length=1, max_length=253)
    """The name or address of a broker that supports MQTT 5."""
    port: int | None = Field(default=None, ge=1, le=65_535)
    """Default: 8883 with TLS, else 1883."""
    tls: bool = False
    """Encrypt, and check the broker's certificate."""
    interval_s: float = Field(default=10, ge=1, le=3600)
    """Time between state messages. A change of mode, feeder or alarm goes at once."""
    keepalive_s: int = Field(default=60, ge=5, le=3600)
    """If the broker hears nothing for 1.5 times this long, it reports the site as offline."""
    commands: bool = False
    """Obey commands from anyone who may publish them on the broker."""
    discovery: bool = True
    """Announce the site to Home Assistant."""
    discovery_prefix: str = Field(default="homeassistant", pattern=r"^[\w-]+(/[\w-]+)*$")
    """As set in Home Assistant."""

    @field_validator("host")
    @classmethod
    def _is_a_host(cls, host: str) -> str:
        if host.count(":") == 1 or any(mark in host for mark in "/@ "):
            raise ValueError("give only the broker's name or address, and use port and tls for the rest")
        return host

    @model_validator(mode="after")
    def _certificates_are_used(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates are used only with TLS. Add tls = true")
        return self

    @property
    def tcp_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)


class Telemetry(Section):
    device_interval_s: int = Field(default=30, ge=1, le=3600)
    """Time between records of each device's own readings."""
    store: Store = Store()
    influx: Influx | None = None
    mqtt: Mqtt | None = None
