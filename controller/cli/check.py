"""`mebrat check`: every mistake in a site file, the load on its lines, and what can be controlled."""

import asyncio
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from controller.cli.common import JsonOption, SiteArgument, command_app, print_json
from controller.cli.link_options import plain_table
from controller.control.crosscheck.discrepancy import Discrepancy
from controller.devices.capabilities import capabilities
from controller.devices.commissioning.contradictions import commissioning_gap, placed, probe_and_compare
from controller.devices.commissioning.probe import Probed
from controller.devices.commissioning.review import (
    file_warnings,
    line_loads,
    load_checked_site,
    probe_failures,
    probe_warnings,
    profile_warnings,
)
from controller.devices.fleet import devices_by_bus
from controller.devices.profiles.loading import load_profile
from controller.errors import InputError, MebratError
from controller.operator.subsystem import secret_problems
from controller.site import Site, bundled_sites
from controller.site.checks.commissioning import changed_parts
from controller.site.loading import is_profile, site_path
from controller.telemetry.login import login_problems
from controller.textfile import printable, read_toml
from controller.validation import problem

app = command_app()


@app.command()
def check(
    site_name: SiteArgument,
    probe: Annotated[
        bool,
        typer.Option("--probe", help="Also read each device, and compare the readings. Nothing is written."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Find the mistakes in a site file, and list what Mebrat can and cannot control.

    It also estimates how busy each bus is. You can give a device's profile instead of a site file.

    Example: mebrat check site.toml --probe
    """
    try:
        if is_profile(read_toml(site_path(site_name))):
            _check_profile(site_name, probe, as_json)
            return
        site = load_checked_site(site_name)
    except InputError as error:
        if as_json:
            print_json({"ok": False, "errors": list(error.problems), "warnings": []})
        raise
    probed, discrepancies = asyncio.run(probe_and_compare(site)) if probe else ({}, ())
    report = _report(site, site_name, probed, discrepancies)
    if as_json:
        print_json(report)
    else:
        _show(report, site_name, probe)
    if report["errors"]:
        raise MebratError(*report["errors"])


def _check_profile(source: str, probe: bool, as_json: bool) -> None:
    if probe:
        raise InputError(
            "--probe needs a site file. To try a profile on a device, use `mebrat read --profile`."
        )
    # As a path, so that a file with a bundled profile's name is not taken for that one.
    profile = load_profile(source if source.endswith(".toml") else Path(source).absolute())
    warnings = [problem(source, *warning) for warning in profile_warnings(profile)]
    report = {"ok": True, "errors": [], "warnings": warnings}
    if as_json:
        print_json(report)
    else:
        _show(report | {"buses": {}, "devices": {}, "can": [], "cannot": []}, source, probe)


def _report(
    site: Site, source: str, probed: Mapping[str, Probed], discrepancies: Sequence[Discrepancy] = ()
) -> dict[str, Any]:
    loads, on_bus = line_loads(site), devices_by_bus(site)
    warnings = [*file_warnings(site, loads), *probe_warnings(site, probed)]
    errors = [problem(source, *failure) for failure in probe_failures(site, probed)]
    for discrepancy in discrepancies:
        # A gap that no instrument explains may be a true one, such as another source on the lines.
        if discrepancy.cause == "unexplained":
            warnings.append(placed(discrepancy))
        else:
            errors.append(problem(source, *placed(discrepancy)))
    if (gap := commissioning_gap(site)) and source not in bundled_sites():
        warnings.append((("control", "enabled"), gap))
    # Only warnings: the service may run as another user, or on another machine, and have them there.
    secrets = [
        f"{printable(source, 300)}: {text}" for text in (*login_problems(site), *secret_problems(site))
    ]
    able = capabilities(site, {name: found.state for name, found in probed.items()}) if site.devices else []
    buses = {
        name: {
            "link": bus.description,
            "place": bus.place,
            "devices": on_bus.get(name, []),
            "load_pct": round(100 * loads[name].share, 1) if name in loads else None,
            "cycle_need_s": round(loads[name].cycle_s, 3) if name in loads else None,
        }
        for name, bus in site.buses.items()
    }
    devices = {
        name: {"profile": device.profile, "bus": device.bus, "unit": device.unit}
        | _probe_facts(probed.get(name))
        for name, device in site.devices.items()
    }
    return {
        "ok": not errors,
        "site": site.site.id,
        "control_enabled": site.control.enabled,
        "commissioned": changed_parts(site) == [],
        "errors": errors,
        "warnings": [*dict.fromkeys(problem(source, *warning) for warning in warnings), *secrets],
        "buses": buses,
        "devices": devices,
        "can": [capability.text for capability in able if capability.available],
        "cannot": [capability.text for capability in able if not capability.available],
    }


def _probe_facts(found: Probed | None) -> dict[str, Any]:
    if found is None:
        return {}
    state = found.state
    readings = {name: reading.value for name, reading in state.readings.items()}
    return {
        "online": state.online,
        "problem": state.problem,
        "faults": list(state.faults),
        "readings": readings,
    }


def _show(report: Mapping[str, Any], source: str, probe: bool) -> None:
    console = Console()
    buses = [
        (name, bus["link"], bus["place"], "" if bus["load_pct"] is None else f"{bus['load_pct']:.0f} %")
        for name, bus in report["buses"].items()
    ]
    devices = [
        (name, device["profile"], device["bus"], device["unit"], *([_outcome(device)] if probe else []))
        for name, device in report["devices"].items()
    ]
    if devices:
        console.print(plain_table(("Bus", "Link", "Where", "Estimated load"), buses), "")
        console.print(plain_table(("Device", "Profile", "Bus", "Unit", *["Probe"] * probe), devices), "")
    for heading, key in (("Mebrat can:", "can"), ("Mebrat cannot:", "cannot"), ("Warnings:", "warnings")):
        if report[key]:
            print(heading, *(f"  {printable(text, 2000)}" for text in report[key]), "", sep="\n")
    if report["ok"]:
        answered = ", and every device answers" if probe and devices else ""
        but = " Go through the warnings above." if report["warnings"] else ""
        print(f"{printable(source, 300)} has no mistakes{answered}.{but}")


def _outcome(device: Mapping[str, Any]) -> str:
    good = sum(value is not None for value in device["readings"].values())
    return f"{good} of {len(device['readings'])} points" if device["online"] else "no reading"
