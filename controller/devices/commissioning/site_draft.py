"""The text of a first site file, from scans or from a bundled village. Control is off in both."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

import tomlkit
from pydantic import BaseModel
from tomlkit.items import Bool, Float, Integer, String, Table

from controller.devices.capabilities import SECTION_OF_ROLE
from controller.devices.commissioning.scan import FoundDevice
from controller.site import Site
from controller.site.devices import Bus
from controller.textfile import printable

_HEADER = """\
# The site file: one description of the village, to run it, simulate it and size it.
# After each change, run `mebrat check` on it. Add --probe to try the devices as well.
"""
_CONTROL_OFF = "Mebrat only monitors until this is true"
_EXAMPLE_DEVICES = """\
# Let `mebrat scan` find the devices, or describe them like this:
# [buses]
# rs485 = { kind = "rtu", port = "/dev/serial/by-id/...", baud = 9600 }
# [devices]
# meter = { profile = "eastron-sdm630", bus = "rs485", unit = 1 }"""

_LAYOUT_KEYS = {
    "hydro": (
        '# connection = "parallel"   # or "inverter-input", "changeover" or "battery"',
        '# gate = "hand"   # or "motor", "governor" (its own) or "setpoint" (a controller that takes one)',
    ),
    "ballast": ("# isochronous = true   # it holds the frequency by itself, as most load controllers do",),
    "inverter": ("# droop_hz = 0.1   # for one that holds the frequency by itself, as most do",),
    "genset": ('# connection = "inverter-input"   # or "changeover", or "parallel" if it synchronises',),
    "pv": ('# coupling = "dc"   # charge controllers; "ac" for PV inverters',),
}
"""What a scan cannot tell of the layout, and where the default is often wrong."""
_LAYOUT = """\
# The layout. A scan cannot see how the sources are joined: find your plant in docs/layouts.md.
# `mebrat commission` asks for the layout, the equipment and the feeders, and writes them here.
# A meter on a generator needs roles = ["turbine"] or ["genset"]. With several machines of a kind, list
# them as [gensets.NAME], and give each one's devices source = "NAME".
"""
_IO = """\
# Signals and controls on the channels of I/O modules, and those that are sums of others.
# [io]
# genset.run = {{ device = "{board}", relay = 8 }}
# meter.live = {{ device = "{board}", contact = 8 }}   # a relay with its coil on the bus shows a blackout
# ballast.power_w = {{ sum = ["turbine.power_w", "-meter.power_w"] }}
"""


def draft_from_village(text: str, site_id: str | None) -> str:
    document = tomlkit.parse(text)
    tables: Any = document
    if site_id is not None:
        tables["site"]["id"] = tables["site"]["name"] = site_id
    tables.setdefault("control", tomlkit.table())["enabled"] = False
    tables["control"].item("enabled").comment(_CONTROL_OFF)
    for feeder in tables.get("feeders", {}).values():
        if "motor" in feeder and "relay" in feeder:
            feeder["wait_for_person"] = True
    for name, table in document.items():
        if isinstance(table, Table) and (model := _section(name)):
            for key in table:
                item, meaning = table.item(key), _meaning(model, key)
                if meaning and isinstance(item, Bool | Float | Integer | String) and not item.trivia.comment:
                    item.comment(meaning)
    return f"{_HEADER}#\n{tomlkit.dumps(document)}"


def draft_from_scans(found: Sequence[FoundDevice], site_id: str) -> str:
    buses = _buses(found)
    devices = list(_devices(found, buses))
    roles = {role for device in found for role in device.roles}
    board = next((name for name, device, _ in devices if "relay" in device.roles), "relays")
    lines = [
        f"{_HEADER}version = 1\n\n[site]",
        f"id = {_toml(site_id)}   # tags its telemetry",
        "frequency_hz = 50\nvoltage_v = 230   # phase to neutral",
        "# Fill these in, so that schedules and forecasts follow the village's day:",
        "# latitude_deg =\n# longitude_deg =\n# utc_offset_h =\n",
        _LAYOUT,
        "# The equipment. Control needs it, and a scan cannot read it: take the figures from the nameplates.",
        *(_blank_section(name) for role, name in SECTION_OF_ROLE.items() if role in roles or not found),
        "# The feeders. Priority 1 is critical, and the highest number is shed first.\n# [feeders]",
        f"# clinic = {_inline({'priority': 1, 'share': 10, 'relay': board, 'channel': 1})}",
        f"# homes = {_inline({'priority': 3, 'share': 90, 'relay': board, 'channel': 2})}",
        "# A motor that would start by itself after a blackout should wait for a person.",
        f"# mill = {{ priority = 4, motor = {{ power_kw = 4, hours = [9, 16] }}, relay = {_toml(board)}, "
        "channel = 3, wait_for_person = true }\n",
        _IO.format(board=board),
    ]
    if found:
        lines.append("[buses]")
        lines += [f"{name} = {_inline(_bus_keys(bus))}" for name, bus in buses.values()]
        lines.append(
            "\n# The profiles are a scan's best guesses. Roles say what each device measures or controls."
        )
        lines += ["[devices]", *(line for _, _, line in devices)]
    else:
        lines.append(_EXAMPLE_DEVICES)
    lines.append(f"\n[control]\nenabled = false   # {_CONTROL_OFF}\n")
    return "\n".join(lines)


def _buses(found: Sequence[FoundDevice]) -> dict[str, tuple[str, Bus]]:
    """By place. Where the devices of one line disagree on its settings, the majority's."""
    buses: dict[str, tuple[str, Bus]] = {}
    for bus, _ in Counter(device.bus for device in found).most_common():
        if bus.place not in buses:
            stem = "network" if bus.on_network else "rs485" if bus.kind == "rtu" else "serial"
            buses[bus.place] = (_unused(stem, [name for name, _ in buses.values()]), bus)
    return buses


def _bus_keys(bus: Bus) -> dict[str, Any]:
    keys = {"kind": bus.kind, **bus.model_dump(exclude_defaults=True)}
    return keys if bus.on_network else keys | {"baud": bus.baud}


def _devices(
    found: Sequence[FoundDevice], buses: Mapping[str, tuple[str, Bus]]
) -> Iterator[tuple[str, FoundDevice, str]]:
    names: list[str] = []
    for device in {(d.bus.place, d.bus.description, d.unit): d for d in found}.values():
        bus_name, bus = buses[device.bus.place]
        stem = "relays" if "relay" in device.roles else next(iter(device.roles), "device")
        names.append(name := _unused(stem, names))
        keys: dict[str, Any] = {"profile": device.profile or "your-own.toml", "bus": bus_name}
        keys |= {} if bus.kind == "serial" else {"unit": device.unit}
        keys |= {"roles": list(device.roles)} if device.roles else {}
        line = f"{name} = {_inline(keys)}"
        if device.profile is None:
            line = f"# {line}   # it answers, but no profile fits: write one for it"
        elif device.bus.description != bus.description:
            line = f"# {line}   # found at {device.bus.description}: set it to {bus.description} first"
        elif not device.roles:
            line += '   # add its roles, such as roles = ["pv"]'
        elif remark := ", or ".join(filter(None, (device.detail, *device.other_profiles))):
            line += f"   # {'' if device.detail else 'or '}{printable(remark, 200)}"
        yield name, device, line


def _unused(stem: str, names: Iterable[str]) -> str:
    taken, name, number = set(names), stem, 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    return name


def _section(name: str) -> type[BaseModel] | None:
    annotation = Site.model_fields[name].annotation
    kind = next(iter(get_args(annotation)), annotation)
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _meaning(model: type[BaseModel], key: str) -> str:
    return " ".join((model.model_fields[key].description or "").split()).partition(". ")[0].rstrip(".")


def _blank_section(name: str) -> str:
    model = _section(name)
    assert model is not None
    lines = [f"# [{name}]"]
    for key, field in model.model_fields.items():
        if field.is_required():
            choices = " or ".join(_toml(choice) for choice in get_args(field.annotation))
            remark = choices or _meaning(model, key)
            lines.append(f"# {key} =" + (f"   # {remark}" if remark else ""))
    return "\n".join((*lines, *_LAYOUT_KEYS.get(name, ()))) + "\n"


def _toml(value: Any) -> str:
    # Not every TOML reader knows the escapes of other control characters.
    return tomlkit.item(printable(value, 1024) if isinstance(value, str) else value).as_string()


def _inline(keys: Mapping[str, Any]) -> str:
    return f"{{ {', '.join(f'{key} = {_toml(value)}' for key, value in keys.items())} }}"
