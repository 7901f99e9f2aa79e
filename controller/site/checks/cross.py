"""Mistakes that no single key shows.

The site may be a salvaged one, with NaN in place of each wrong value. So every test is either false for
NaN, or is guarded by `known`: one mistake gives one message.
"""

from collections.abc import Iterator

from controller.almanac import sun
from controller.almanac.calendar import MONTH_NAMES
from controller.site.base import Hours
from controller.site.checks.layout import check_layout
from controller.site.feeders import Feeder
from controller.site.resources import Measured
from controller.site.schema import Site
from controller.textfile import printable
from controller.validation import Place, known, shown, suggestion

Mistakes = Iterator[tuple[Place, str]]

LONGEST_NAME = 64
_MOST_SUGGESTIONS = 200


def cross_check(site: Site) -> Mistakes:
    for check in (_names, _ports, _devices, _relays, _loads, _battery, _sources, _sun, _river, _files):
        yield from check(site)
    yield from check_layout(site)


def _names(site: Site) -> Mistakes:
    for table in ("feeders", "buses", "devices", "turbines", "gensets", "inverters"):
        for name in getattr(site, table):
            if not (name.strip() and name.isprintable() and len(name) <= LONGEST_NAME):
                cure = f"Use 1 to {LONGEST_NAME} visible characters."
                yield (table,), f"{shown(name)} will not do as a name. {cure}"


def _ports(site: Site) -> Mistakes:
    users: dict[str, str] = {}
    for name, bus in site.buses.items():
        if known(bus.kind):
            needed, other = ("address", "port") if bus.on_network else ("port", "address")
            if not bus.place:
                example = '"192.168.1.20:502"' if bus.on_network else '"/dev/ttyUSB0"'
                yield (
                    ("buses", name, needed),
                    f"missing. A {shown(bus.kind)} bus needs one, such as {example}.",
                )
            elif getattr(bus, other) and known(getattr(bus, other)):
                cure = "Remove it, or change kind."
                cure += " A TCP port goes after the host in address." if bus.on_network else ""
                yield ("buses", name, other), f"a {shown(bus.kind)} bus has none. {cure}"
        if bus.port and known(bus.port) and (first := users.setdefault(bus.port, name)) != name:
            cure = "Put all the devices of one line on one bus."
            yield ("buses", name, "port"), f"{shown(bus.port)} is already used by bus {shown(first)}. {cure}"


def _devices(site: Site) -> Mistakes:
    users: dict[tuple[str, int | None], str] = {}
    for name, device in site.devices.items():
        if not known(device.bus):
            continue
        bus, on_bus = site.buses.get(device.bus), f"on bus {shown(device.bus)}"
        if bus is None:
            cure = _cure(site, device.bus, list(site.buses)) or "Describe it under [buses]."
            yield ("devices", name, "bus"), f"there is no bus {shown(device.bus)}. {cure}"
        elif bus.kind == "serial":
            if (first := users.setdefault((device.bus, None), name)) != name:
                text = f"{printable(first)} is already {on_bus}, which carries one device."
                yield ("devices", name, "bus"), f"{text} Give each its own port and bus."
        elif known(device.unit) and (first := users.setdefault((device.bus, device.unit), name)) != name:
            text = f"{device.unit} is already used by {printable(first)} {on_bus}."
            yield ("devices", name, "unit"), f"{text} Give each device its own unit id."


def _cure(site: Site, name: str, choices: list[str]) -> str:
    # The search for the nearest name is quadratic over the whole file.
    return suggestion(name, choices) if len(site.devices) + len(site.feeders) <= _MOST_SUGGESTIONS else ""


def _relays(site: Site) -> Mistakes:
    users: dict[tuple[str, int], str] = {}
    for name, feeder in site.feeders.items():
        relay, channel = feeder.relay, feeder.channel
        if relay is None:
            if channel is not None:
                yield ("feeders", name, "relay"), "missing. Name the relay board that has this channel."
            continue
        if channel is None:
            yield ("feeders", name, "channel"), "missing. Say which of the relay board's channels feeds it."
        if not known(relay):
            continue
        if (board := site.devices.get(relay)) is None:
            cure = _cure(site, relay, list(site.devices)) or "Describe the relay board under [devices]."
            yield ("feeders", name, "relay"), f"there is no device {shown(relay)}. {cure}"
        elif board.roles is not None and known(board.roles) and "relay" not in board.roles:
            cure = 'Name a relay board, or add "relay" to its roles.'
            yield ("feeders", name, "relay"), f"{shown(relay)} is not a relay board. {cure}"
        elif channel and known(channel) and (first := users.setdefault((relay, channel), name)) != name:
            text = f"{channel} is already used by {printable(first)} on {shown(relay)}."
            yield ("feeders", name, "channel"), f"{text} Give each feeder its own channel."


def _loads(site: Site) -> Mistakes:
    for name, feeder in site.feeders.items():
        if feeder.motor:
            yield from _span(("feeders", name, "motor", "hours"), feeder.motor.hours)
        yield from _pump(("feeders", name), feeder)
    for name, users in site.demand.survey.items() if site.demand else ():
        for index, appliance in enumerate(users.appliances if known(users.appliances) else ()):
            place = ("demand", "survey", name, "appliances", index)
            if appliance.daily_h > (span_h := _span_h(appliance.hours)):
                text = f"{appliance.daily_h:g} h do not fit in its hours, which span {span_h:g} h."
                yield (*place, "daily_h"), f"{text} Lower it, or widen hours."


def _span_h(hours: Hours) -> float:
    start, end = hours
    return end - start + (24 if end < start else 0)


def _span(place: Place, hours: Hours) -> Mistakes:
    if known(hours) and not _span_h(hours):
        yield place, "it ends as it starts. Give from and until, or [0, 24] for the whole day."


def _pump(place: Place, feeder: Feeder) -> Mistakes:
    if (pump := feeder.deferrable) is None:
        return
    if feeder.motor or feeder.share > 0:
        text = "a deferrable feeder is off for hours, so it can have no share or motor."
        yield place, f"{text} Give the pump a feeder of its own."
    yield from _span((*place, "deferrable", "hours"), pump.hours)
    if known(pump.hours) and 0 < (most_kwh := pump.power_kw * _span_h(pump.hours)) < pump.daily_kwh - 1e-9:
        text = f"{pump.daily_kwh:g} is more than the {most_kwh:g} kWh that it can draw in its hours."
        yield (*place, "deferrable", "daily_kwh"), f"{text} Lower it, or widen hours."


def _battery(site: Site) -> Mistakes:
    if (battery := site.battery) is None:
        return
    if site.inverter is None:
        yield ("inverter",), "missing, and the battery needs one. Add [inverter] with rated_kw."
    low, reserve, high = battery.min_soc_pct, battery.reserve_soc_pct, battery.max_soc_pct
    order = "Keep min_soc_pct <= reserve_soc_pct < max_soc_pct."
    if reserve < low:
        yield ("battery", "reserve_soc_pct"), f"{reserve:g} is below min_soc_pct ({low:g}). {order}"
    if high <= reserve or high <= low:
        key, level = ("reserve_soc_pct", reserve) if high <= reserve else ("min_soc_pct", low)
        yield ("battery", "max_soc_pct"), f"{high:g} is not above {key} ({level:g}). {order}"
    if known(battery.chemistry) and battery.low_voltage_v >= battery.high_voltage_v:
        text = f"the lowest voltage ({battery.low_voltage_v:g}) is not below the highest"
        cure = "Check min_voltage_v, max_voltage_v and nominal_voltage_v."
        yield ("battery",), f"{text} ({battery.high_voltage_v:g}). {cure}"
    if site.genset is None:
        return
    start, stop = site.control.genset.start_soc_pct, site.control.genset.stop_soc_pct
    if start is not None and start < low:
        text = f"{start:g} is below the battery's min_soc_pct ({low:g}), so it is never reached. Raise it."
        yield ("control", "genset", "start_soc_pct"), text
    if stop <= (start := reserve if start is None else start):
        text = f"{stop:g} is not above the level at which the genset starts ({start:g}). Raise it."
        yield ("control", "genset", "stop_soc_pct"), text
    if stop > high:
        text = f"{stop:g} is above the battery's max_soc_pct ({high:g}), so it is never reached. Lower it."
        yield ("control", "genset", "stop_soc_pct"), text


def _sources(site: Site) -> Mistakes:
    if turbine := site.wind_turbine:
        cut_in, rated, furling = turbine.cut_in_ms, turbine.rated_ms, turbine.furling_ms
        if rated <= cut_in or furling < rated:
            text = f"the speeds {cut_in:g}, {rated:g} and {furling:g} are out of order."
            yield ("wind_turbine",), f"{text} Keep cut_in_ms < rated_ms <= furling_ms."


def _sun(site: Site) -> Mistakes:
    village, figures = site.site, site.sun
    if figures is None:
        return
    if "latitude_deg" not in village.model_fields_set:
        yield ("site", "latitude_deg"), "missing, and [sun] needs it. Add it, negative south of the equator."
        return
    if abs((village.longitude_deg / 15 - village.utc_offset_h + 12) % 24 - 12) > 3.5:
        text = f"{village.utc_offset_h:g} does not suit longitude_deg = {village.longitude_deg:g}."
        yield ("site", "utc_offset_h"), f"{text} Check both: west of Greenwich they are negative."
    limits = (
        ("sunshine_h", sun.day_length_h, "the day's length", "hours a day"),
        (
            "radiation_kwh_m2_day",
            sun.extraterrestrial_kwh_m2_day,
            "what reaches the top of the air",
            "kWh/m²",
        ),
    )
    for key, limit_of, limit_name, unit in limits:
        values = getattr(figures, key)
        for index, value in enumerate(values if values and known(values, village.latitude_deg) else ()):
            # The margin is for months whose mean day is unlike their mean, near the poles.
            if value > (limit := limit_of(village.latitude_deg, sun.MEAN_DAYS[index])) + 0.1:
                text = f"{value:g} is more than {limit_name} in {MONTH_NAMES[index]} ({limit:.1f})."
                yield ("sun", key, index), f"{text} Give it in {unit}, and check latitude_deg."
                break


def _river(site: Site) -> Mistakes:
    if (river := site.river) is None:
        return
    if (river.gauge or river.runoff) and river.catchment_km2 is None:
        yield ("river", "catchment_km2"), "missing. Add the area that drains to the intake."
    if river.gauge and not (river.gauge.flow_m3s or river.file):
        yield ("river", "gauge", "flow_m3s"), "missing. Add the gauge's monthly flows, or a file in [river]."
    if site.hydro and river.gross_head_m and river.gross_head_m < site.hydro.net_head_m:
        text = f"{river.gross_head_m:g} is below the turbine's net_head_m ({site.hydro.net_head_m:g})."
        yield ("river", "gross_head_m"), f"{text} The net head is what the penstock's losses leave of it."


def _files(site: Site) -> Mistakes:
    for name in ("sun", "river", "wind", "demand"):
        section: Measured | None = getattr(site, name)
        if section is None:
            continue
        if section.file is None:
            for key in sorted(section.model_fields_set & Measured.model_fields.keys() - {"file"}):
                yield (name, key), "this describes a data file, but there is none. Add file, or remove it."
        elif known(section.file) and not section.file.isprintable():
            cure = "Write the path with forward slashes, or between single quotes."
            yield (name, "file"), f"a backslash in {shown(section.file)} was read as an escape. {cure}"
