"""Home Assistant's MQTT discovery: a retained message for each thing that this site can show."""

import re
import zlib
from collections.abc import Iterator
from typing import Any

from controller.site.schema import Site
from controller.site.sources import other_label
from controller.telemetry.mqtt.topics import Topics

Entity = tuple[str, str, dict[str, Any]]
"""Its component, its id within the site, and its own part of the configuration."""

_KINDS = {
    "hz": ("frequency", "Hz"),
    "v": ("voltage", "V"),
    "kw": ("power", "kW"),
    "kwh": ("energy", "kWh"),
    "c": ("temperature", "°C"),
    "l": ("volume", "L"),
    "pct": (None, "%"),
}


def identifier(name: str) -> str:
    """Only letters, digits and hyphens, as Home Assistant requires, and different for different names."""
    plain = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")
    return plain if plain == name else f"{plain}_{zlib.crc32(name.encode(errors='replace')):08x}"


def _sensors(site: Site) -> dict[str, str]:
    offered: list[tuple[object, dict[str, str]]] = [
        (True, {"frequency_hz": "Frequency", "voltage_v": "Voltage", "load_kw": "Load"}),
        (True, {"load_kwh": "Energy delivered", "unserved_kwh": "Energy not delivered"}),
        (True, {"unserved_kw": "Load not served", "spilled_kw": "Spilled power"}),
        (site.hydro, {"hydro_kw": "Hydro power", "hydro_kwh": "Hydro energy"}),
        (site.ballast, {"ballast_kw": "Ballast power"}),
        (site.pv, {"pv_kw": "Solar power", "pv_kwh": "Solar energy"}),
        (site.wind_turbine, {"wind_kw": "Wind power", "wind_kwh": "Wind energy"}),
        *(
            (True, {f"{role}_kw": f"{other_label(role)} power", f"{role}_kwh": f"{other_label(role)} energy"})
            for role in site.other_sources
        ),
        (site.inverter, {"inverter_kw": "Inverter power"}),
        (site.battery, {"soc_pct": "Battery charge", "battery_kw": "Battery power"}),
        (
            site.battery,
            {"battery_voltage_v": "Battery voltage", "battery_temperature_c": "Battery temperature"},
        ),
        (site.battery, {"battery_in_kwh": "Battery energy in", "battery_out_kwh": "Battery energy out"}),
        (site.genset, {"genset_kw": "Genset power", "genset_kwh": "Genset energy"}),
        (site.genset, {"fuel_pct": "Fuel level", "fuel_l": "Fuel used"}),
    ]
    return {field: name for present, sensors in offered if present for field, name in sensors.items()}


def _value(name: str, topic: str, field: str, **more: Any) -> dict[str, Any]:
    # No user's text goes into a template: Home Assistant would run it.
    return {"name": name, "state_topic": topic, "value_template": f"{{{{ value_json.{field} }}}}", **more}


def _flag(name: str, topic: str, field: str, device_class: str, **more: Any) -> dict[str, Any]:
    return _value(
        name, topic, field, payload_on="True", payload_off="False", device_class=device_class, **more
    )


def _entities(site: Site, topics: Topics) -> Iterator[Entity]:
    for field, name in _sensors(site).items():
        device_class, unit = _KINDS[field.rpartition("_")[2]]
        counter = unit in ("kWh", "L")
        config = _value(name, topics.energy if counter else topics.state, field, unit_of_measurement=unit)
        config["state_class"] = "total_increasing" if counter else "measurement"
        if device_class := "battery" if field == "soc_pct" else device_class:
            config["device_class"] = device_class
        yield "sensor", field, config
    yield "sensor", "mode", _value("Mode", topics.control, "mode")
    yield "sensor", "alarms", _value("Alarms", topics.alarms, "count", json_attributes_topic=topics.alarms)
    yield "binary_sensor", "energised", _flag("Supply", topics.control, "energised", "power")
    for name, feeder in site.feeders.items():
        config = _flag(feeder.label or name, topics.feeder(name), "closed", "power")
        yield "binary_sensor", f"feeder-{identifier(name)}", config
    for name in site.devices:
        config = _flag(name, topics.device(name), "online", "connectivity", entity_category="diagnostic")
        yield "binary_sensor", f"device-{identifier(name)}", config


def announcements(site: Site, topics: Topics, prefix: str) -> dict[str, dict[str, Any]]:
    """By topic."""
    node = f"mebrat-{identifier(site.site.id)}"
    device = {"identifiers": [node], "name": site.site.name or site.site.id, "manufacturer": "Mebrat"}
    return {
        f"{prefix}/{component}/{node}/{entity}/config": {
            **config,
            "unique_id": f"{node}__{entity}",
            "availability_topic": topics.status,
            "device": device,
        }
        for component, entity, config in _entities(site, topics)
    }
