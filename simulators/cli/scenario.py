"""`mebrat scenario`: one disturbance test."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import JsonOption, command_app, print_json
from controller.errors import InputError

if TYPE_CHECKING:
    from simulators.scenario.definition import Scenario
    from simulators.scenario.judge import Verdict
    from simulators.scenario.trace import Trace

app = command_app()


@app.command()
def scenario(
    name: Annotated[
        str | None,
        typer.Argument(metavar="NAME|FILE", help="A bundled scenario or a file. With none, list them."),
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(help="Write the plant's values to this CSV file, 20 rows a second.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the result in this SVG file.", show_default="beside the trace")
    ] = None,
    site: Annotated[
        str | None, typer.Option(help="Run the scenario on this site instead of its own.")
    ] = None,
    no_control: Annotated[bool, typer.Option("--no-control", help="Run the plant without Mebrat.")] = False,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Run it in real time, with real Modbus and `mebrat run`.")
    ] = False,
    real: Annotated[
        str | None,
        typer.Option(
            metavar="DEVICE=ADDRESS",
            help="With --real-time, use a real device at a serial port or HOST:PORT. Mebrat writes to it.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Test the controller against one disturbance on a simulated plant.

    It prints PASS or FAIL for each limit. The exit status is 1 if any limit fails.

    Example: mebrat scenario hydro-trip --plot trip.svg
    """
    from simulators.scenario.definition import load_scenario
    from simulators.scenario.judge import judge

    if name is None:
        _list_bundled(as_json)
        return
    if real and (no_control or not real_time):
        raise InputError(
            "--real: a real device needs the real controller. Add --real-time, without --no-control."
        )
    plot = plot or (trace.with_suffix(".svg") if trace and trace.suffix != ".svg" else None)
    for option, path in (("--trace", trace), ("--plot", plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{option}: {path} cannot be written. Name a file in a folder that exists.")

    loaded = load_scenario(name, site)
    if real_time:
        from simulators.scenario.real_time import run_in_real_time

        recorded = run_in_real_time(loaded, not no_control, real)
    else:
        from simulators.scenario.virtual import run_scenario

        recorded = run_scenario(loaded, not no_control)
    verdicts = [judge(limit, recorded.columns) for limit in loaded.definition.limits]
    _write_files(loaded, recorded, trace, plot)
    passed = all(verdict.passed for verdict in verdicts)
    frequencies_hz = recorded.columns["frequency_hz"]
    if as_json:
        print_json(
            {
                "scenario": loaded.name,
                "passed": passed,
                "frequency_min_hz": min(frequencies_hz),
                "frequency_max_hz": max(frequencies_hz),
                "frequency_end_hz": frequencies_hz[-1],
                "limits": [verdict._asdict() for verdict in verdicts],
            }
        )
    else:
        _show(loaded, recorded, verdicts, [path for path in (trace, plot) if path])
    if not passed:
        raise typer.Exit(1)


def _list_bundled(as_json: bool) -> None:
    from controller.textfile import read_toml
    from simulators.scenario.definition import bundled_scenarios

    described = {name: read_toml(path)["description"] for name, path in bundled_scenarios().items()}
    if as_json:
        print_json({"scenarios": described})
    else:
        width = max(map(len, described)) + 2
        print("\n".join(f"{name:<{width}}{description}" for name, description in described.items()))


def _write_files(loaded: "Scenario", recorded: "Trace", trace: Path | None, plot: Path | None) -> None:
    from simulators.scenario.drawing import draw_svg

    try:
        if trace:
            recorded.write_csv(trace)
        if plot:
            plot.write_text(draw_svg(loaded, recorded), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Choose another file.") from None


def _show(loaded: "Scenario", recorded: "Trace", verdicts: list["Verdict"], written: list[Path]) -> None:
    from rich.console import Console
    from rich.text import Text

    from controller.textfile import printable
    from simulators.scenario.drawing import draw_text

    console = Console(highlight=False, soft_wrap=True)
    console.print(
        Text.assemble((printable(loaded.name), "bold"), "  ", printable(loaded.definition.description))
    )
    console.print(Text(f"\n{draw_text(recorded, console.options.ascii_only)}\n"))
    for verdict in verdicts:
        mark = ("PASS", "green") if verdict.passed else ("FAIL", "bold red")
        console.print(Text.assemble(mark, "  ", printable(verdict.says), (f"  ({verdict.measured})", "dim")))
    failed = sum(not verdict.passed for verdict in verdicts)
    console.print(f"\nFailed {failed} of {len(verdicts)} limits." if failed else "\nPassed.")
    for path in written:
        console.print(Text(f"Wrote {path}"))
