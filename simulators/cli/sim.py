"""`mebrat sim`: the simulated plant alone, for any Modbus master."""

import asyncio
import shlex
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import JsonOption, SiteArgument, command_app, print_json
from controller.errors import InputError
from controller.site import Site, load_site
from controller.snapshot import SECONDS_PER_DAY
from controller.textfile import printable
from simulators.cli import live_options as options

if TYPE_CHECKING:
    from simulators.live import LivePlant
    from simulators.plant.plant import Plant

app = command_app()

LINE_PERIOD_S = 10.0
MOTOR_AFTER_S = 20.0


@app.command()
def sim(
    site: SiteArgument,
    date: Annotated[
        str | None, typer.Option(metavar="MM-DD", help="The simulated date.", show_default="today")
    ] = None,
    hour: Annotated[
        str | None,
        typer.Option(metavar="HH:MM", help="The simulated time of day at the start.", show_default="now"),
    ] = None,
    speed: options.SpeedOption = 1,
    seed: options.SeedOption = 0,
    duration: options.DurationOption = None,
    motor: options.MotorOption = True,
    write_site: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Use free addresses, and write a copy of the site file with them for `mebrat run`. "
            "Use this to try the site file of a real plant.",
        ),
    ] = None,
    faults: options.FaultsOption = None,
    events: options.EventsOption = None,
    as_json: JsonOption = False,
    miswired: options.MiswireOption = None,
) -> None:
    """Run only the simulated plant, for `mebrat run` or any other Modbus master.

    The simulated devices answer at the addresses in the site file: RTU on pseudo-terminals, TCP on loopback.

    Example: mebrat sim menko-toli --fault meter=silent@30-60
    """
    from simulators.live import isolated
    from simulators.plant.plant import Plant
    from simulators.rehearsal import with_some_load

    options.check_pace(duration, speed)
    village = load_site(site)
    if not village.devices:
        raise InputError(f"{site}: devices: there are none to simulate. Add some, or try menko-toli.")
    # By default the plant's calendar is the real one, which is what `mebrat run` goes by.
    now_s = time.time() + village.site.utc_offset_h * 3600
    day_s = options.midnight_s(date, time.gmtime(now_s).tm_year) if date else now_s - now_s % SECONDS_PER_DAY
    start_s = day_s + (options.time_of_day_s(hour) if hour else now_s % SECONDS_PER_DAY)
    timed = [options.parse_event(text, village) for text in events or []]
    mismatch = options.miswired(miswired or [], needs_no_file=write_site is None)
    village, assumed = with_some_load(village)
    if assumed:
        print(assumed, file=sys.stderr)
    if hour or speed != 1:  # `mebrat run` would compare the load with that of another hour.
        control = village.control.model_copy(update={"check_typical_day": False})
        village = village.model_copy(update={"control": control})
    plant = Plant(isolated(village), start_s, seed, speed, mismatch=mismatch)
    summary = asyncio.run(_serve(plant, seed, duration, motor, write_site, faults or [], timed, as_json))
    if as_json:
        print_json(summary)
    else:
        print(f"Answered {summary['requests']} requests in {summary['duration_s']:.0f} s.")


async def _serve(
    plant: "Plant",
    seed: int,
    duration_s: float | None,
    motor: bool,
    site_file: Path | None,
    faults: list[str],
    events: list[options.TimedEvent],
    quiet: bool,
) -> dict[str, Any]:
    from simulators.live import host, show_motor_start, write_site_file

    def say(text: str) -> None:
        with suppress(OSError):
            print(printable(text, 500), file=sys.stderr if quiet else sys.stdout, flush=True)

    async def start_motor_once_watched() -> None:
        while not _requests(live):  # noqa: ASYNC110 (the buses only count)
            await asyncio.sleep(0.5)
        await show_motor_start(live, MOTOR_AFTER_S, say, any_hour=False)

    async def report() -> None:
        told = 0
        while True:
            say(_state_line(live))
            for violation in plant.violations[told:]:
                say(f"Harm to {violation.source} at {violation.at_s:.0f} s: {violation.kind}.")
            told = len(plant.violations)
            await asyncio.sleep(LINE_PERIOD_S)

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with host(plant, free_addresses=site_file is not None, seed=seed) as live:
        tasks = [asyncio.create_task(trouble) for trouble in options.troubles(live, say, faults, events)]
        if site_file is not None:
            write_site_file(live.site, site_file)
        for line in _address_lines(live.site):
            say(line)
        say("The plant is running. Ctrl-C stops it.")
        if site_file is not None:
            verb = "control" if live.site.control.enabled else "monitor"
            say(f"To {verb} it, in another terminal: mebrat run {shlex.quote(str(site_file))}")
        tasks.append(asyncio.create_task(report()))
        if motor:
            tasks.append(asyncio.create_task(start_motor_once_watched()))
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), duration_s)
        for task in tasks:
            task.cancel()
        live.catch_up()
        return {
            "duration_s": round(plant.now_s, 1),
            "requests": _requests(live),
            "frequency_hz": round(plant.state.frequency_hz, 2),
            "violations": len(plant.violations),
            "buses": {name: bus.place for name, bus in live.site.buses.items()},
        }


def _requests(live: "LivePlant") -> int:
    return sum(bus.requests for bus in live.wire.buses.values())


def _address_lines(site: Site) -> list[str]:
    lines = []
    for bus_name, bus in site.buses.items():
        framing = "" if bus.kind == "tcp" else f", {bus.baud} 8{bus.parity}{bus.stop_bits}"
        lines.append(f"{bus_name}: {bus.kind} at {bus.place}{framing}")
        lines += [
            f"  unit {device.unit:<3} {name} ({device.profile})"
            for name, device in site.devices.items()
            if device.bus == bus_name
        ]
    return lines


def _state_line(live: "LivePlant") -> str:
    live.catch_up()
    site, state = live.site, live.plant.state
    powers = (
        ("load", True, state.load_kw),
        ("hydro", site.hydro, state.hydro_kw),
        ("PV", site.pv, state.pv_kw),
        ("wind", site.wind_turbine, state.wind_kw),
        ("genset", site.genset, state.genset_kw),
        ("inverter", site.inverter, state.inverter_kw),
        ("ballast", site.ballast, state.ballast_kw),
    )
    parts = [time.strftime("%m-%d %H:%M:%S", time.gmtime(live.plant.local_s)), f"{state.frequency_hz:.2f} Hz"]
    parts += [f"{name} {power_kw:z.1f} kW" for name, present, power_kw in powers if present]
    parts += [f"AC input {state.input_kw:z.1f} kW"] if live.plant.machines.ac_input else []
    behind = [each for each in live.plant.machines.generators if each.connection == "changeover"]
    parts += (
        [f"on {' and '.join(each.name for each in behind if each.closed) or 'no source'}"] if behind else []
    )
    if live.plant.turbine and live.plant.turbine.drive:
        parts.append(f"gate {state.gate_pct:.0f} %  forebay {state.forebay_level_pct:.0f} %")
    parts += [f"charge {state.soc_pct:.0f} %"] if site.battery else []
    return "  ".join([*parts, f"{_requests(live)} requests"])
