"""The `mebrat` program. A command's module is imported only when that command is called."""

import sys
from importlib import import_module, metadata
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from controller.errors import MebratError

OWN_COMMANDS = (
    "run",
    "check",
    "init",
    "scan",
    "read",
    "status",
    "report",
    "message",
    "backup",
    "restore",
    "commission",
)
PLUGIN_GROUP = "mebrat.commands"
HEADINGS = {
    "Try it with no hardware": ("demo", "sim", "scenario", "stress", "evaluate"),
    "Install a plant": ("scan", "read", "init", "check", "commission"),
    "Operate a plant": ("run", "status", "report", "message", "backup", "restore"),
    "Plan a plant": ("plan",),
}
"""How `mebrat --help` lists the commands: by task, in the order in which they are needed."""
_HEADING_OF = {name: heading for heading, names in HEADINGS.items() for name in names}


class LazyCommands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        names = {*OWN_COMMANDS, *metadata.entry_points(group=PLUGIN_GROUP).names}
        return [*(name for name in _HEADING_OF if name in names), *sorted(names - _HEADING_OF.keys())]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name in OWN_COMMANDS:
            command_app = import_module(f"controller.cli.{cmd_name}").app
        elif cmd_name in (plugins := metadata.entry_points(group=PLUGIN_GROUP)).names:
            command_app = plugins[cmd_name].load()
        else:
            return None
        command = typer.main.get_command(command_app)
        command.name = cmd_name
        if isinstance(command, TyperCommand | TyperGroup):
            command.rich_help_panel = _HEADING_OF.get(cmd_name)
        return command


app = typer.Typer(
    cls=LazyCommands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mebrat {metadata.version('mebrat')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run, simulate and plan a village mini-grid. To begin, try: mebrat demo"""


def main() -> None:
    try:
        app(prog_name="mebrat")
    except MebratError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
