"""`mebrat status`: the local page, in a terminal."""

import json
import sys
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

import typer
from rich.console import Console

from controller.cli.common import JsonOption, command_app, print_json
from controller.errors import InputError, MebratError
from controller.operator.locate import locate
from controller.operator.terminal import render
from controller.textfile import printable

app = command_app()

TIMEOUT_S = 10.0
MAX_REPLY_BYTES = 4 * 1024 * 1024
_CONNECTIONS: dict[str, type[HTTPConnection]] = {"http": HTTPConnection, "https": HTTPSConnection}

OptionalSite = Annotated[
    str | None,
    typer.Argument(
        metavar="[SITE]",
        help="A site file, a bundled site or a state directory. Default: the installed site.",
    ),
]
StateDirOption = Annotated[
    Path | None,
    typer.Option(metavar="D", help="The controller's state directory. With it, SITE may be left out."),
]


def _connect(url: str) -> HTTPConnection:
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        kind = _CONNECTIONS[parts.scheme]
        if parts.hostname:
            return kind(parts.hostname, parts.port or kind.default_port, timeout=TIMEOUT_S)
    except (KeyError, ValueError, HTTPException):
        pass
    raise InputError('--url: this is not the address of a page. Write it as "http://HOST:PORT".')


def _fetch(url: str, path: str) -> dict[str, Any]:
    shown = printable(url)
    try:
        with closing(_connect(url)) as connection:
            connection.request("GET", path)
            answer = json.loads(connection.getresponse().read(MAX_REPLY_BYTES), parse_constant=lambda _: None)
    except OSError as error:
        raise MebratError(
            f"No controller answers at {shown} ({error.strerror or error}). "
            "Start it with `mebrat run`, or give --url: `mebrat demo` prints its own."
        ) from None
    except (ValueError, RecursionError, HTTPException):
        answer = None
    if isinstance(answer, dict) and answer.get("ok") is False:
        raise MebratError(f"{shown}: {printable(str(answer.get('text')), 300)}")
    if not isinstance(answer, dict) or answer.get("version") != 1:
        raise MebratError(f"{shown}: what answers here is not this version of Mebrat. Check the address.")
    return answer


@app.command()
def status(
    site: OptionalSite = None,
    state_dir: StateDirOption = None,
    url: Annotated[
        str | None, typer.Option(help="The operator page's address, instead of SITE and --state-dir.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the state of the running controller: power, feeders, alarms, reasons and the plan.

    Example: mebrat status site.toml
    """
    expected_id = None
    if url is None and site is not None and site.startswith(("http://", "https://")):
        url = site
    if url is None:
        identity, _ = locate(site, state_dir)
        url, expected_id = identity.page_url, identity.id
        if not url:
            raise MebratError(
                "The controller serves no page. Start it, and check [operator.page] in the site file."
            )
    url = url.partition("#")[0]  # The demo's address ends in its token.
    live, history = _fetch(url, "/api/status"), None
    try:
        if expected_id not in (None, found_id := live["site"]["id"]):
            raise MebratError(
                f'{url} is the page of "{printable(found_id)}". Start this site, or give --url.'
            )
        if as_json:
            return print_json(live)
        with suppress(MebratError):
            history = _fetch(url, "/api/history")
        parts = list(render(live, history))
    except (KeyError, TypeError, ValueError, OverflowError):
        raise MebratError(
            f"{printable(url)}: the answer is not a controller's status. Check the address."
        ) from None
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    console = Console(width=None if sys.stdout.isatty() else 160)
    with console.capture() as drawn:
        for part in parts:
            console.print(part)
    # Tables pad their rows, which a pager or a message would wrap.
    print("\n".join(line.rstrip() for line in drawn.get().splitlines()))
    return None
