"""`mebrat plan`. Nothing here imports the planner's libraries until a command runs."""

import shlex
import sys
from importlib.util import find_spec

import typer

from controller.cli.common import command_app
from controller.errors import MebratError
from planner.cli import batch, compare, inspect, lines, optimize, resources, review, simulate, terrain
from planner.cli.options import with_memory_message

EXTRA_MODULES = ("matplotlib", "numba", "openpyxl", "pandas", "pvlib")

app = command_app()
for _command in (resources.resources, simulate.simulate, optimize.optimize, compare.compare, inspect.inspect):
    app.command()(with_memory_message(_command))
for _on_maps in (terrain.terrain, lines.lines, batch.batch):
    app.command()(with_memory_message(_on_maps))
app.command()(with_memory_message(review.review))


@app.callback(invoke_without_command=True)
def plan(context: typer.Context) -> None:
    """Find the size and the cost of a plant. This needs the planner extra.

    Example: mebrat plan optimize dillamo --no-sweep
    """
    if missing := [name for name in EXTRA_MODULES if find_spec(name) is None]:
        raise MebratError(
            f"`mebrat plan` needs the planner extra, mebrat[planner], for {', '.join(missing)}.",
            "To install it, run this in Mebrat's source folder:",
            f"    {shlex.quote(sys.executable)} -m pip install '.[planner]'",
        )
    if context.invoked_subcommand is None:
        print(context.get_help())
