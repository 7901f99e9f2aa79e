"""Arguments and output that the commands share."""

import json
from collections.abc import Mapping
from typing import Annotated, Any

import typer

SiteArgument = Annotated[
    str, typer.Argument(metavar="SITE", help="A site file, or a bundled site such as menko-toli.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def command_app() -> typer.Typer:
    return typer.Typer(add_completion=False, pretty_exceptions_enable=False)


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))
