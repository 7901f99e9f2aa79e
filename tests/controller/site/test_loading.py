import copy
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.site import bundled_sites, load_site, parse_site
from tests.controller.site.key_reference import PAGE, current_page

VERSION_1 = Path(__file__).parent / "fixtures" / "version-1.toml"
VERSION_1_TABLE = tomllib.loads(VERSION_1.read_text())


def problems(site, overrides):
    with pytest.raises(InputError) as refusal:
        load_site(site, overrides)
    return [line.removeprefix(f"{site}: ") for line in refusal.value.problems]


def places(table, place=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (*place, key), value
        if isinstance(value, dict) or (isinstance(value, list) and len(value) < 5):
            yield from places(value, (*place, key))


def at(table, place):
    for key in place:
        table = table[key]
    return table


def test_five_villages_are_bundled_each_with_a_critical_feeder():
    assert set(bundled_sites()) >= {"menko-toli", "goda-warke", "dillamo", "gode", "akaki-kaliti"}
    sites = [load_site(name) for name in bundled_sites()]
    assert [site.site.id for site in sites] == list(bundled_sites())
    assert all(site.feeders["clinic"].critical for site in sites)
    addresses = [bus.place for site in sites for bus in site.buses.values()]
    assert len(set(addresses)) == len(addresses)


def test_a_version_1_file_still_opens_with_every_value_it_gave():
    loaded = load_site(VERSION_1).model_dump(mode="json")
    for place, value in places(VERSION_1_TABLE):
        if not isinstance(value, dict) and not (isinstance(value, list) and isinstance(value[0], dict)):
            assert at(loaded, place) == value, place


def test_a_site_may_have_only_devices_or_only_planning_data():
    examples = re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S)
    monitoring, planning = (parse_site(tomllib.loads(text), "example") for text in examples)
    assert list(monitoring.devices) == ["mppt-1"] and not (monitoring.demand or monitoring.control.enabled)
    assert planning.demand.survey["homes"].count == 120 and not planning.devices


def test_the_key_reference_is_current():
    current = PAGE.read_text(encoding="utf-8") == current_page()
    assert current, "run: python -m tests.controller.site.key_reference"


def test_every_key_is_described():
    assert [line for line in current_page().splitlines() if line.endswith("|  |")] == []


def test_a_file_from_notepad_opens_and_knows_its_folder(tmp_path):
    text = bundled_sites()["gode"].read_text().replace('"Gode"', '"ጎዴ"').replace("\n", "\r\n")
    (tmp_path / "site.toml").write_bytes(text.encode("utf-16"))
    site = load_site(tmp_path / "site.toml")
    assert (site.site.name, site.wind_turbine.rated_kw, site.folder) == ("ጎዴ", 3.535, tmp_path)


def test_every_mistake_is_reported_at_once_and_only_once():
    mistakes = {
        "version": 2,
        "hydro": {"efficiency": 65},
        "battery": {"capacity_kwh": None, "capasity_kwh": 69, "min_soc_pct": 60},
        "inverter": None,
        "devices": {"mppt-2": {"unit": 1, "poll_s": "fast"}, "meter": {"bus": "powerhous"}},
        "feeders": {"mill": {"channel": 1}},
    }
    assert sorted(problems("menko-toli", mistakes)) == [
        'battery.capasity_kwh: unknown key. Did you mean "capacity_kwh"?',
        "battery.reserve_soc_pct: 40 is below min_soc_pct (60). "
        "Keep min_soc_pct <= reserve_soc_pct < max_soc_pct.",
        'devices.meter.bus: there is no bus "powerhous". Did you mean "powerhouse"?',
        'devices.mppt-2.poll_s: "fast" is the wrong kind of value. Give a number.',
        'devices.mppt-2.unit: 1 is already used by mppt-1 on bus "rs485". Give each device its own unit id.',
        'feeders.mill.channel: 1 is already used by clinic on "relays". Give each feeder its own channel.',
        "hydro.efficiency: 65 is too high. Give 1 or less. For 65 %, write 0.65.",
        "inverter: missing, and the battery needs one. Add [inverter] with rated_kw.",
        "version: 2 is newer than this release reads (1). Upgrade Mebrat first.",
    ]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("version", None, "version: missing. Put version = 1"),
        ("baterry", {}, 'baterry: unknown key. Did you mean "battery"?'),
        ("pv.Tilt", 5, 'pv.Tilt: unknown key. Did you mean "tilt_deg"?'),
        ("ballast.chemistry", "lithium", "ballast.chemistry: unknown key here. Move it to [battery]."),
        ("pv.rated_kw", True, "pv.rated_kw: true is the wrong kind of value"),
        ("pv.rated_kw", float("nan"), "pv.rated_kw: nan is"),
        ("hydro.net_head_m", 1e308, "hydro.net_head_m: 1e+308 is beyond any real value"),
        ("control.strategy", "cycle charging", 'Did you mean "cycle-charging"?'),
        ("river.flow_m3s", [1] * 11, "river.flow_m3s: has 11 value(s). Give at least 12."),
        ("river.flow_m3s", [1] * 11 + [-1], "river.flow_m3s[12]: -1 is too low"),
        ("river.flow_m3s", [0, 37] * 12, "Write decimals with a point"),
        ("buses.rs485.port", None, "buses.rs485.port: missing"),
        ("buses.lan.address", None, "buses.lan.address: missing"),
        ("buses.lan.port", "/dev/ttyS0", 'buses.lan.port: a "tcp" bus has none'),
        ("buses.shunt.port", "/dev/ttyUSB0", 'already used by bus "rs485"'),
        ("devices.genset.bus", "shunt", "carries one device"),
        ("devices.relays.roles", ["meter"], "is not a relay board"),
        ("feeders.homes.relay", "relay", 'there is no device "relay". Did you mean "relays"?'),
        ("feeders.homes.relay", None, "feeders.homes.relay: missing"),
        ("feeders.homes.channel", None, "feeders.homes.channel: missing"),
        ("feeders.a\x1bb", {"priority": 2}, r'"a\x1bb" will not do as a name'),
        ("feeders.pump.share", 5, "a feeder of its own"),
        ("feeders.pump.deferrable.daily_kwh", 17, "17 is more than the 16 kWh"),
        ("feeders.mill.motor.hours", [9, 9], "it ends as it starts"),
        ("battery.max_soc_pct", 45, "45 is not above reserve_soc_pct (45)"),
        ("battery.min_voltage_v", 60, "the lowest voltage (60) is not below"),
        ("control.genset.start_soc_pct", 30, "so it is never reached. Raise it."),
        ("control.genset.stop_soc_pct", 50, "not above the level at which the genset starts (50)"),
        ("control.genset.stop_soc_pct", 99, "so it is never reached. Lower it."),
        ("wind_turbine.rated_ms", 2, "out of order"),
        ("site.latitude_deg", None, "site.latitude_deg: missing, and [sun] needs it"),
        ("site.utc_offset_h", -3, "does not suit longitude_deg = 38.6"),
        ("sun.sunshine_h", [8] * 11 + [13], "sun.sunshine_h[12]: 13 is more than the day's length in Dec"),
        ("sun.radiation_kwh_m2_day", [12] * 12, "the top of the air in Jan"),
        ("sun.unit", "W/m2", "sun.unit: this describes a data file, but there is none"),
        ("river.catchment_km2", None, "river.catchment_km2: missing"),
        ("river.gross_head_m", 19, "below the turbine's net_head_m (20)"),
        ("river.file", "data\new.csv", "forward slashes"),
    ],
)
def test_a_mistake_is_named_with_its_cure(key, value, message):
    for part in reversed(key.split(".")):
        value = {part: value}
    assert message in problems(VERSION_1, value)[0]


def test_a_misspelt_key_or_table_raises_no_false_alarm_elsewhere():
    renamed = {
        "inverter": None,
        "invertor": {"rated_kw": 14},
        "battery": {"min_soc": 10, "reserve_soc_pct": 20},
    }
    assert sorted(line.partition(":")[0] for line in problems("menko-toli", renamed)) == [
        "battery.min_soc",
        "invertor",
    ]


@pytest.mark.parametrize(
    ("table", "entry", "messages"),
    [
        ("buses", {"kind": "tcp", "host": "h"}, ['host: unknown key. Did you mean "address"?']),
        ("buses", {"kind": "tcp", "ip": "h", "port": 502}, ['mean "address"?', "goes after the host"]),
        ("buses", {"kind": "tcp", "address": "h", "port": "502"}, ["goes after the host"]),
        ("buses", {"type": "rtu", "device": "a"}, ['mean "kind"?', 'mean "port"?']),
        ("buses", {"port": "a"}, ['kind: missing. Add it, as "rtu" or "tcp" or']),
        ("buses", {"kind": "rtu", "port": "a", "bytesize": 8}, ["always 8 data bits"]),
        ("devices", {"profile": "deye", "bus": "rs485", "slave": 9}, ['Did you mean "unit"?']),
        ("devices", {"profile": "deye", "bus": "rs485", "unit": 9, "baud": 9600}, ["to [buses.NAME]."]),
        ("devices", {"profile": "deye", "bus": "rs485", "unit": 9, "timeout_ms": 9}, ["Convert the value"]),
        ("inverter", {"priority": 3, "share": 9}, ["Move it to [feeders], and see that this heading"]),
    ],
)
def test_habits_from_other_programs_get_one_message_each(table, entry, messages):
    found = problems("menko-toli", {table: {"homes": entry}})
    assert len(found) == len(messages)
    assert all(message in text for message, text in zip(messages, found, strict=True))


@pytest.mark.parametrize(("key", "convert"), [("rated_w", True), ("rated_kW", False), ("rated_kwp", False)])
def test_a_key_in_another_unit_is_not_just_renamed(key, convert):
    (text,) = problems("menko-toli", {"pv": {"rated_kw": None, key: 10}})
    assert ('"rated_kw"?' in text, "Convert the value" in text) == (True, convert)


@pytest.mark.parametrize("key", ["sunshine_h", "radiation_kwh_m2_day"])
def test_monthly_totals_in_place_of_daily_means_get_one_message(key):
    assert problems("gode", {"sun": {key: [180] * 12}}) == [
        f"sun.{key}: these look like monthly totals. Divide each by the days of its month."
    ]


def test_a_profile_is_not_taken_for_a_site_file():
    with pytest.raises(InputError, match="this is a device's profile"):
        parse_site({"version": 1, "points": {}}, "own.toml")


def test_a_password_typed_into_the_file_is_not_repeated():
    for mistake in ({"password": "hunter2"}, {"pasword": "hunter2"}, {"password": {"env": "hunter2!"}}):
        assert "hunter2" not in " ".join(problems(VERSION_1, {"telemetry": {"mqtt": mistake}}))


def test_a_missing_file_suggests_the_nearest(tmp_path):
    assert problems("menko_toli", {}) == ['there is no such site file. Did you mean "menko-toli"?']
    (tmp_path / "site.toml.txt").write_text("")
    assert 'site.toml.txt"?' in problems(tmp_path / "site.toml", {})[0]


def test_a_flood_of_mistakes_is_cut_short():
    assert len(problems("gode", {"devices": {f"d{n}": {"buss": n} for n in range(2000)}})) == 101


ODD_VALUES = [None, True, -1, 0, 1e308, 10**400, float("inf"), "", "x\x1b", [], [[]], [1, 2], {}, {"a": {}}]


@settings(max_examples=120)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([place for place, _ in places(VERSION_1_TABLE)]), st.sampled_from(ODD_VALUES)
        ),
        min_size=1,
        max_size=6,
    )
)
def test_any_damage_gives_a_site_or_printable_messages(changes):
    table = copy.deepcopy(VERSION_1_TABLE)
    for place, value in sorted(changes, key=lambda change: -len(change[0])):
        at(table, place[:-1])[place[-1]] = copy.deepcopy(value)
    try:
        assert parse_site(table, "f").version == 1
    except InputError as error:
        assert all(line.startswith("f: ") and line.isprintable() for line in error.problems)
