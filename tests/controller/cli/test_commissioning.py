"""scan, read, init and check, as an installer types them, against served devices."""

import asyncio
import contextlib
import json
import signal
import sys
import tomllib
from types import SimpleNamespace
from typing import NamedTuple

import pytest

from controller.cli.main import main
from controller.cli.scan import parse_units
from controller.devices.commissioning.probe import Probed
from controller.devices.transport.streams import stable_name
from controller.site import bundled_sites, load_site
from controller.site.loading import site_path
from controller.snapshot import Quality
from simulators.wire.faults import Fault
from simulators.wire.serve import serve
from tests.fleet_bench import plant_twins
from tests.support import MEBRAT


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mebrat", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Result(ended.value.code, *capsys.readouterr())

    return run


@contextlib.asynccontextmanager
async def menko_toli():
    site = load_site("menko-toli")
    twins, advance = plant_twins(site)
    async with serve(site, twins, free_addresses=True, before_request=advance) as wire:
        yield wire


def write_site(tmp_path, text):
    (tmp_path / "site.toml").write_text(f'version = 1\n[site]\nid = "test"\n{text}')
    return "site.toml"


def one_line(tmp_path, bus, *devices):
    named = "\n".join(f'd{n} = {{ bus = "line", {device} }}' for n, device in enumerate(devices, 1))
    return write_site(tmp_path, f"[buses]\nline = {{ {bus} }}\n[devices]\n{named}")


async def test_from_scan_to_a_probed_site_file(cli, tmp_path):
    async with menko_toli() as wire:
        port, host = wire.site.buses["rs485"].port, wire.site.buses["governor"].address
        scans = {
            "line.json": ("--port", port, "--baud", 115_200, "--units", "2-3"),
            "host.json": ("--tcp", host, "--units", 1),
        }
        for name, options in scans.items():
            scan = await asyncio.to_thread(cli, "scan", *options, "--timeout", 5, "--json")
            (tmp_path / name).write_text(scan.out, encoding="utf-16")  # as PowerShell saves it
        assert cli("init", "--from", "line.json", "--from", "host.json", "--id", 'a "b"').status == 0
        check = await asyncio.to_thread(cli, "check", "site.toml", "--probe", "--json")
        shown = await asyncio.to_thread(cli, "scan", *scans["host.json"], "--timeout", 5)
    assert (check.status, check.json["site"], check.json["control_enabled"]) == (0, 'a "b"', False)
    assert [(d["profile"], d["unit"], d["online"]) for d in check.json["devices"].values()] == [
        ("epever-tracer", 2, True),
        ("epever-tracer", 3, True),
        ("hydro-governor", 1, True),
    ]
    assert "# [hydro]" in (tmp_path / "site.toml").read_text()
    assert "hydro-governor" in shown.out


async def test_a_probe_names_a_dead_device_and_an_echo_and_writes_nothing(cli, tmp_path):
    async with menko_toli() as wire:
        text = site_path("menko-toli").read_text()
        for name, bus in load_site("menko-toli").buses.items():
            text = text.replace(bus.place, wire.site.buses[name].place)
        (tmp_path / "site.toml").write_text(text)
        writes = []
        for line in wire.buses.values():
            for twin in line.modbus_twins.values():
                twin.write = writes.append
        wire.silence("mppt-2")
        wire.buses["powerhouse"].echo = True
        result = await asyncio.to_thread(cli, "check", "site.toml", "--probe")
    assert result.status == 1
    assert result.err.startswith("site.toml: devices.mppt-2: no answer")
    assert len(result.err.splitlines()) == 1
    assert "buses.powerhouse.echo: the adapter echoes" in result.out
    assert "set the inverter's power (inverter)" in result.out
    assert not writes


async def test_read_gives_each_point_and_the_frames(cli):
    async with menko_toli() as wire:
        options = ("--profile", "epever-tracer", "--port", wire.site.buses["rs485"].port, "--unit", 2)
        wire.inject("mppt-2", Fault.BAD_CRC)
        result = await asyncio.to_thread(cli, "read", *options, "--json", "--raw")
        table = await asyncio.to_thread(cli, "read", *options)
    assert result.status == 0
    assert 44 < result.json["battery_voltage_v"] < 60
    assert {"pv_power_w", "pv_voltage_v", "soc_pct", "battery_current_a"} <= set(result.json)
    assert result.err.startswith("> 02 0")
    assert "\n< 02 04" in result.err
    assert "battery_voltage_v" in table.out


async def test_read_with_the_wrong_settings_or_profile_says_what_to_doubt(cli):
    async with menko_toli() as wire:
        meter = ("read", "--profile", "eastron-sdm630")
        port, host = wire.site.buses["powerhouse"].port, wire.site.buses["governor"].address
        silent = await asyncio.to_thread(cli, *meter, "--port", port, "--timeout", 0.05)
        misfit = await asyncio.to_thread(cli, *meter, "--tcp", host, "--timeout", 5)
    assert (silent.status, "that it is set to 9600 8N1" in silent.err) == (1, True)
    assert "Check that the profile fits the model" in misfit.err


async def test_read_live_goes_on_until_ctrl_c():
    async with menko_toli() as wire:
        options = ("--profile", "hydro-governor", "--tcp", wire.site.buses["governor"].address, "--live")
        process = await asyncio.create_subprocess_exec(MEBRAT, "read", *options, stdout=-1, stderr=-1)
        try:
            await asyncio.wait_for(process.stdout.readuntil(b"frequency_hz"), 60)
        finally:
            process.send_signal(signal.SIGINT)
            _, errors = await process.communicate()
    assert (process.returncode, errors) == (0, b"")


@pytest.mark.parametrize("profile", ["eastron-sdm120", "victron-vedirect", "sunspec", "deye"])
def test_read_of_a_missing_port_gives_nulls_and_the_cure(cli, profile):
    result = cli("read", "--profile", profile, "--port", "absent", "--json")
    assert result.status == 1
    assert (set(result.json.values()), result.json["power_w"]) == ({None}, None)
    assert "no such port" in result.err


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("scan", 2, "Name either a serial port"),
        ("scan --port a --tcp 127.0.0.1", 2, "Name either a serial port"),
        ("scan --port absent", 1, "no such port"),
        ("scan --tcp 127.0.0.0/24", 2, "--tcp: this is not a network address"),
        ("scan --tcp 127.0.0.1:99999", 2, "--tcp: this is not a network address"),
        ("scan --port a --units 9-2", 2, '--units: "9-2" is not a unit id'),
        ("scan --port a --parity x", 2, "--parity: "),
        ("scan --port a --timeout nan", 2, "--timeout: "),
        ("read --profile epever --port a", 2, '"epever-tracer"'),
        ("read --profile deye --port a --baud 5", 2, "--baud: 5 is too low"),
        ("read --profile deye --port a --rtu-over-tcp", 2, "is for a gateway"),
        ("read --profile deye --port a --live --json", 2, "--json gives one reading"),
        ("read --profile victron-vedirect --tcp 127.0.0.1", 2, "plain serial"),
        ("init --from menko", 2, 'Did you mean "menko-toli"?'),
        ("init --force --from a.json b.json", 2, "put --from before it"),
        ("read --profile deye --tcp 127.0.0.1 --port 502", 2, "Give a TCP port as --tcp HOST:PORT"),
        ("init gode", 2, "mebrat init --from gode"),
        ("init --from gode --from dillamo", 2, "either one bundled village"),
        ("init .", 2, "already exists"),
        ("check nowhere.toml", 2, "no such site file"),
    ],
)
def test_bad_input_names_its_cure(cli, arguments, status, message):
    result = cli(*arguments.split())
    assert result.status == status
    assert message in result.err


def test_units_as_people_type_them():
    assert parse_units("1 - 3, 100;7 3,") == [1, 2, 3, 100, 7]


@pytest.mark.parametrize("village", bundled_sites())
def test_a_village_is_copied_with_control_off_and_checks_clean(cli, village):
    assert cli("init", "--from", village, "--json").json["site"] == village
    motors = {
        name: {"wait_for_person": True} for name, each in load_site(village).feeders.items() if each.motor
    }
    copy, original = (
        load_site("site.toml"),
        load_site(village, {"control": {"enabled": False}, "feeders": motors}),
    )
    assert copy.model_dump() == original.model_dump()
    report = cli("check", "site.toml", "--json").json
    assert (report["ok"], report["warnings"]) == (True, [])
    assert any("only monitors" in text for text in report["cannot"])


def test_init_never_loses_a_file(cli, tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert cli("init").status == 2
    assert (tmp_path / "site.toml").read_text() == "mine"
    assert cli("init", "--force").status == 0
    assert (tmp_path / "site.toml.bak").read_text() == "mine"
    assert cli("check", "site.toml").status == 0


@pytest.mark.parametrize("text", ["", "Link Unit", "[1]", "[" * 100_000, '{"version": 1, "devices": [{}]}'])
def test_init_refuses_what_is_not_a_scan(cli, tmp_path, text):
    (tmp_path / "scan.json").write_text(text)
    result = cli("init", "--from", "scan.json")
    assert (result.status, result.err[:10]) == (2, "scan.json:")
    assert not (tmp_path / "site.toml").exists()


def test_init_leaves_strangers_and_odd_baud_rates_as_comments(cli, tmp_path):
    def found(unit, profile, baud):
        bus = {"kind": "rtu", "port": "/tmp/mebrat-test/line", "baud": baud}
        return {
            "bus": bus,
            "unit": unit,
            "profile": profile,
            "roles": ["pv"],
            "detail": "maker\nenabled = true",
        }

    devices = [found(1, "eastron-sdm630", 9600), found(2, None, 9600), found(3, "epever-tracer", 115_200)]
    (tmp_path / "scan.json").write_text(json.dumps({"version": 1, "devices": devices}))
    cli("init", "--from", "scan.json", "--from", "scan.json")
    text = (tmp_path / "site.toml").read_text()
    assert [device["unit"] for device in tomllib.loads(text)["devices"].values()] == [1]
    assert "no profile fits" in text
    assert "set it to 9600 8N1" in text


def test_check_reports_every_mistake_at_once(cli, tmp_path):
    site = one_line(
        tmp_path,
        'kind = "rtu", port = "a", buad = 9600',
        'profile = "epever-tracr", unit = 1',
        'profile = "eastron-sdm630", unit = 1, roles = ["relay"]',
        'profile = "victron-vedirect", unit = 300, roles = ["pv"]',
        'profile = "deye", unit = 0',
        'profile = "absent.toml", unit = 5, roles = ["pvv"]',
    )
    result = cli("check", site, "--json")
    assert (result.status, result.json["ok"]) == (2, False)
    assert sorted(error.split(": ")[1] for error in result.json["errors"]) == [
        "buses.line.buad",
        "devices.d1.profile",
        "devices.d2.roles",
        "devices.d2.unit",
        "devices.d3.bus",
        "devices.d3.unit",
        "devices.d4.unit",
        "devices.d5.profile",
        "devices.d5.roles[1]",
    ]
    assert result.err.splitlines() == result.json["errors"]


def test_check_works_out_the_load_from_the_baud_rate(cli, tmp_path):
    points = "\n".join(f'p{n} = {{ table = "input", address = {n} }}' for n in range(10))
    (tmp_path / "own.toml").write_text(f"version = 1\n[points]\n{points}")
    site = one_line(
        tmp_path, 'kind = "rtu", port = "a", parity = "even"', 'profile = "own.toml", poll_s = 0.1'
    )
    # 3.5 + 8 + 25 bytes of 11 bits at 9600 baud are 41.8 ms, and the device gets 10 ms to answer.
    assert cli("check", site, "--json").json["buses"]["line"]["load_pct"] == 51.8


@pytest.mark.parametrize(
    ("bus", "device", "warning"),
    [
        ('port = "a", baud = 1200', 'profile = "eastron-sdm630"', "the loop cannot keep time"),
        ('port = "a", baud = 9600', 'profile = "epever-tracer", poll_s = 0.1', "of the line's time"),
        ('port = "a"', 'profile = "epever-tracer"', "usually runs at 115200"),
        ('port = "a", baud = 19200', 'profile = "dse-gencomm"', "usually has 10"),
        ('port = "COM3"', 'profile = "eastron-sdm630"', "how Windows names a port"),
        ('port = "a", baud = 96000', 'profile = "eastron-sdm630"', "Did you mean 9600?"),
        ('port = "a", baud = 115000', 'profile = "eastron-sdm630"', "Did you mean 115200?"),
        ('port = "ttyUSB0"', 'profile = "eastron-sdm630"', "/dev/serial/by-id"),
    ],
)
def test_check_warns(cli, tmp_path, bus, device, warning):
    result = cli("check", one_line(tmp_path, f'kind = "rtu", {bus}', device), "--json")
    assert result.status == 0
    (text,) = result.json["warnings"]
    assert warning in text


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("[inverter]\nrated_kw = 5000", "For 5000 W, write 5."),
        ("[hydro]\nrated_kw = 14\nnet_head_m = 11\ndesign_flow_m3s = 200", "carries 21,582.0 kW"),
        ("[hydro]\nrated_kw = 14\nnet_head_m = 11\ndesign_flow_m3s = 0.02", "carries 2.2 kW"),
    ],
)
def test_check_warns_of_figures_in_the_wrong_unit(cli, tmp_path, table, warning):
    assert warning in cli("check", write_site(tmp_path, table), "--json").json["warnings"][-1]


def test_a_charger_does_not_stand_for_the_battery(cli, tmp_path):
    site = one_line(tmp_path, 'kind = "rtu", port = "a"', 'profile = "epever-tracer"')
    assert "manage the battery" not in cli("check", site).out


async def test_a_fault_of_the_whole_line_is_laid_to_the_bus_once(cli, tmp_path):
    devices = [f'profile = "epever-tracer", unit = {unit}, timeout_s = 0.02' for unit in (1, 2)]
    async with menko_toli() as wire:
        port = wire.site.buses["rs485"].port
        for keys, start in (
            ('port = "absent"', "buses.line.port: cannot open"),
            (f'port = "{port}", baud = 19200', "buses.line: none of its devices"),
        ):
            site = one_line(tmp_path, f'kind = "rtu", {keys}', *devices)
            (error,) = (await asyncio.to_thread(cli, "check", site, "--probe", "--json")).json["errors"]
            assert error.startswith(f"site.toml: {start}")
        options = ("--profile", "epever-tracer", "--port", port, "--baud", 19200, "--timeout", 0.02)
        assert "its usual rate is 115200" in (await asyncio.to_thread(cli, "read", *options)).err


@pytest.mark.parametrize(
    ("top", "more", "status", "message"),
    [
        ("", "", 0, "own.toml has no mistakes.\n"),
        ("", "b = { address = 2 }", 0, 'points.b: it shares a register with "a"'),
        ("first_address = 40001", "", 2, "its 40108 as address = 108"),
        ('roles = ["meter"]', '[signals]\npower_w = "a"', 2, 'Did you mean "meter.power_w"?'),
    ],
)
def test_check_takes_a_profile(cli, tmp_path, top, more, status, message):
    points = '[defaults]\ntable = "input"\n[points]\na = { address = 1, type = "f32" }'
    (tmp_path / "own.toml").write_text(f"version = 1\n{top}\n{points}\n{more}")
    result = cli("check", "own.toml")
    assert (result.status, message in result.out + result.err) == (status, True)
    assert cli("check", "own.toml", "--json").json["ok"] == (status == 0)


@pytest.mark.parametrize(("value", "odd"), [(-3.2e26, True), (1.5e-33, True), (0.0, False), (7.31, False)])
def test_a_float_of_swapped_words_is_doubted_without_a_plausible_range(value, odd):
    state = SimpleNamespace(readings={"power_kw": SimpleNamespace(value=value, quality=Quality.GOOD)})
    assert ("power_kw" in Probed(state, 1, 0).misfit) == odd


def test_names_are_shown_as_text(cli, tmp_path):
    text = '[buses]\n"[/b]" = { kind = "rtu", port = "a" }\n'
    text += '[devices]\n"[red]" = { profile = "deye", bus = "[/b]" }'
    assert "[red]" in cli("check", write_site(tmp_path, text)).out


def test_a_numbered_port_is_given_its_lasting_name(tmp_path):
    (tmp_path / "ttyUSB1").touch()
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id/usb-FTDI_A1-port0").symlink_to("../ttyUSB1")
    assert stable_name(str(tmp_path / "ttyUSB1"), tmp_path / "by-id").endswith("usb-FTDI_A1-port0")
    assert stable_name(str(tmp_path / "ttyUSB2"), tmp_path / "by-id").endswith("ttyUSB2")


def test_check_finds_one_port_under_two_names_and_lists_a_profiles_mistakes_once(cli, tmp_path):
    (tmp_path / "by-id").symlink_to("ttyS9")
    (tmp_path / "own.toml").write_text('version = 1\n[points]\na = { adress = 1 }\nb = { tabel = "input" }')
    text = '[buses]\na = { kind = "rtu", port = "ttyS9" }\nb = { kind = "rtu", port = "by-id" }\n[devices]\n'
    text += 'x = { profile = "own.toml", bus = "a" }\ny = { profile = "own.toml", bus = "b" }'
    errors = cli("check", write_site(tmp_path, text), "--json").json["errors"]
    assert [error.split(": ")[1] for error in errors] == [*["devices.x.profile"] * 2, "buses.b.port"]


def test_check_warns_of_secrets_that_this_machine_lacks(cli, tmp_path):
    tables = """[telemetry.influx]
url = "http://127.0.0.1:8086"
username = "mebrat"
password = { file = "absent" }
[operator.page]
token = { env = "NO_SUCH_TOKEN" }"""
    result = cli("check", write_site(tmp_path, tables), "--json")
    places = [warning.split(": ")[1] for warning in result.json["warnings"]]
    assert (result.status, places) == (0, ["devices", "telemetry.influx.password", "operator.page.token"])
