"""What `mebrat commission` leaves in the site file, and whether that still fits the wiring."""

import json
from hashlib import sha256
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from controller.site.base import Section

if TYPE_CHECKING:
    from controller.site.schema import Site


class Commissioning(Section):
    """Written by `mebrat commission` when the plant has passed. Do not write it by hand."""

    version: Literal[1] = 1
    """The version of this table."""
    date: str = Field(default="", max_length=40)
    """When it passed, by the village's clock."""
    by: str = Field(default="", max_length=80)
    """Who ran it."""
    record: str = Field(default="", max_length=1024)
    """The HTML record, beside the site file."""
    wiring: dict[str, str] = Field(default_factory=dict, max_length=16)
    """A checksum of each part of the site file that was tested."""


def _given(section: Section, *keys: str) -> dict[str, Any]:
    """Defaults are left out, so that a key which a later release adds changes no checksum."""
    return section.model_dump(mode="json", include=set(keys) or None, exclude_defaults=True)


def wiring_checksums(site: "Site") -> dict[str, str]:
    """Labels, priorities, tuning and costs are no part of the wiring."""
    sizes = ("rated_kw", "connection", "coupling", "gate", "capacity_kwh", "nominal_voltage_v")
    parts: dict[str, Any] = {
        "site": _given(site.site, "frequency_hz", "phases"),
        "equipment": {name: _given(source.equipment, *sizes) for name, source in site.sources.items()}
        | {name: _given(part, *sizes) for name in ("ballast", "battery") if (part := getattr(site, name))},
        "feeders": {
            name: _given(feeder, "relay", "channel", "normally_closed", "feedback")
            for name, feeder in site.feeders.items()
        },
        "buses": {name: _given(bus, "port", "address") for name, bus in site.buses.items()},
        "devices": {
            name: _given(device, "profile", "bus", "unit", "roles", "source", "correct")
            for name, device in site.devices.items()
        },
        "io": {
            f"{owner}.{what}": _given(wire)
            for owner, wires in site.io.items()
            for what, wire in wires.items()
        },
    }
    return {
        name: sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:8]
        for name, part in parts.items()
    }


def changed_parts(site: "Site") -> list[str] | None:
    """The parts that differ from when the plant was commissioned. None if it never was."""
    if site.commissioning is None:
        return None
    tested = site.commissioning.wiring
    return [name for name, checksum in wiring_checksums(site).items() if tested.get(name) != checksum]


def commissioning_state(site: "Site") -> Literal["passed", "changed", "none"]:
    """Whether the plant has a record, and whether its wiring is still the same."""
    changed = changed_parts(site)
    return "none" if changed is None else "changed" if changed else "passed"
