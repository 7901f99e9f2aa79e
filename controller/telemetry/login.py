"""Secrets and certificates for the servers. Reading them blocks."""

import ssl
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from controller.site.schema import Site
from controller.site.telemetry import Influx, Mqtt, Server


class Login(NamedTuple):
    password: str | None = None
    token: str | None = None
    tls: ssl.SSLContext | None = None


def _tls(server: Server, folder: Path, place: str) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=folder / server.ca_file if server.ca_file else None)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{place}.ca_file: cannot use {server.ca_file}: {_why(error)}. Name a certificate in PEM form."
        ) from None
    if server.cert_file:
        key_file = folder / server.key_file if server.key_file else None
        try:
            # With no password given, OpenSSL would stop and ask for one.
            context.load_cert_chain(folder / server.cert_file, key_file, password="")
        except (OSError, ValueError) as error:
            raise InputError(
                f"{place}.cert_file: cannot use {server.cert_file} with its key: {_why(error)}. "
                "Name a certificate and its key in PEM form, with no pass phrase."
            ) from None
    return context


def _why(error: Exception) -> object:
    return getattr(error, "strerror", None) or error


def read_login(server: Influx | Mqtt, folder: Path) -> Login:
    if isinstance(server, Influx):
        place, token, tls = "telemetry.influx", server.token, server.url.startswith("https:")
    else:
        place, token, tls = "telemetry.mqtt", None, server.tls
    return Login(
        password=server.password.reveal(folder, f"{place}.password") if server.password else None,
        token=token.reveal(folder, f"{place}.token") if token else None,
        tls=_tls(server, folder, place) if tls else None,
    )


def login_problems(site: Site) -> list[str]:
    """What is wrong with the servers' secrets and certificates on this machine. It calls no server."""
    problems: list[str] = []
    for server in (site.telemetry.influx, site.telemetry.mqtt):
        try:
            if server is not None:
                read_login(server, site.folder)
        except InputError as error:
            problems += error.problems
    return problems
