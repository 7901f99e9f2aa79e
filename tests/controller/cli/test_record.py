"""`mebrat read --record` and `--replay`, against simulated devices in virtual time."""

import json
import tomllib

import pytest
from typer.testing import CliRunner

from controller.cli import read
from controller.devices.commissioning.probe import probe_site
from controller.devices.drivers.pi30 import frame
from controller.devices.profiles.loading import load_profile
from controller.devices.protocol import ReadRequest
from controller.devices.recording.file import load_recording
from controller.devices.recording.masking import modbus_traffic, serial_traffic
from controller.errors import InputError, MebratError
from simulators.wire import virtual_time
from simulators.wire.serve import serve
from tests.fleet_bench import HOST, PORT, plant_twins, village_with


@pytest.fixture
def mebrat_read(monkeypatch):
    """`site`, if given, is served in memory in the place of the port or host."""
    monkeypatch.setattr(read.asyncio, "run", virtual_time.run)

    def invoke(*options, site=None):
        async def simulated(asked, open_stream, trace, record):
            twins, advance = plant_twins(site)
            async with serve(site, twins, in_memory=True, before_request=advance) as wire:
                return await probe_site(asked, wire.open_stream, trace, record)

        monkeypatch.setattr(read, "probe_site", simulated if site else probe_site)
        return CliRunner().invoke(read.app, [*map(str, options), "--json"], catch_exceptions=False)

    return invoke


@pytest.mark.parametrize(
    ("profile", "kind", "secret"),
    [
        ("deye", "solarman", b"SIM-unit-1"),
        ("sunspec", "tcp", b"SIM-unit-1"),
        ("victron-vedirect", "serial", b"HQ0000SIM01"),
        ("voltronic-pi30", "serial", None),
        ("pylontech", "serial", None),
        ("jbd-up", "serial", b"SIM4810"),
    ],
)
def test_a_recording_replays_to_the_same_values_and_holds_no_serial_number(
    mebrat_read, tmp_path, profile, kind, secret
):
    link, path = load_profile(profile).link, tmp_path / "it.toml"
    site = village_with({"kind": kind, "baud": link.baud}, {link.unit: profile})
    if profile == "victron-vedirect":
        site.devices["unit-1"] = site.devices["unit-1"].model_copy(update={"roles": ("pv",)})
    place = {"serial": ["--port", PORT], "tcp": ["--tcp", HOST], "solarman": ["--tcp", HOST, "--solarman"]}[
        kind
    ]
    live = mebrat_read("--profile", profile, *place, "--record", path, "--raw", site=site)
    first, again = json.loads(live.stdout), json.loads(mebrat_read("--replay", path).stdout)
    assert first["battery_voltage_v"] or first["power_w"]
    assert again | {"serial": None} == first | {"serial": None}
    if secret:
        assert secret.hex(" ") in live.stderr
        assert secret.hex(" ") not in path.read_text()
        assert secret not in path.read_bytes()
    uncommented = path.read_text().partition("[right]")[2].replace("# ", "")
    assert tomllib.loads(uncommented).keys() == {key for key in first if first[key] is not None} - {"serial"}


def test_a_device_that_is_refused_is_recorded_all_the_same_and_no_file_is_replaced(mebrat_read, tmp_path):
    options = ("--profile", "relay-board", "--tcp", HOST, "--record", tmp_path / "it.toml")
    site = village_with({"kind": "tcp"}, {1: "eastron-sdm630"})
    with pytest.raises(MebratError, match="not what the profile"):
        mebrat_read(*options, site=site)
    with pytest.raises(MebratError, match=r"gives no reading.*not what the profile"):
        mebrat_read("--replay", tmp_path / "it.toml")
    with pytest.raises(InputError, match="exists"):
        mebrat_read(*options, site=site)


def test_a_serial_number_that_the_profile_does_not_know_is_masked():
    profile = load_profile("eastron-sdm120")
    words = [int.from_bytes(b"AB2106123456"[n : n + 2]) for n in range(0, 12, 2)]
    _, (_, reply) = modbus_traffic(
        1, [(ReadRequest("holding", 900, 7), [*words, 7])], profile, profile.variant(None)
    )
    assert reply[3:-2] == b"X" * 12 + b"\0\7"
    heard = [("<", frame("(92932004102443")), ("<", frame("(" + "0" * 31 + "1"))]
    assert serial_traffic(load_profile("voltronic-pi30"), heard) == [("<", frame("(" + "9" * 14)), heard[1]]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("version = 2\ntraffic = ''", "later Mebrat"),
        ("version = 1\n[site]\nid = 'x'", "not a recording"),
        ("> 01 03\n< 01 0", "is no frame: < 01 0"),
        ("> 01 03", "nothing that a device sent"),
        ("", "not a recording"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, text, complaint):
    (tmp_path / "it").write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_recording(tmp_path / "it")


def test_bare_frames_as_people_save_them(tmp_path):
    (tmp_path / "it").write_text("# from a sniffer\r\n\r\n>01:03 \r\n< 0A.0b  # note\r\n", encoding="utf-16")
    assert load_recording(tmp_path / "it")[1] == [(">", b"\1\3"), ("<", b"\n\v")]
