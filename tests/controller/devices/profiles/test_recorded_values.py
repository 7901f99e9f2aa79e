"""What real devices sent, decoded by the bundled profiles."""

import json

import pytest

from controller.devices.drivers.pi30 import ReplyParser, frame
from controller.devices.drivers.selection import driver_for
from controller.devices.drivers.vedirect import BlockParser
from controller.devices.profiles.loading import load_profile
from controller.snapshot import Quality
from tests.device_bench import Registers, connect, read, values
from tests.recordings import frames_of, recorded_device


@pytest.fixture
def captures(reference_data):
    return reference_data / "captures"


def expected_of(path):
    return json.loads((path.parent / "expected.json").read_text())[path.name]


def assert_decodes(readings, expected, names, **tolerance):
    """`names` turns each of the recording's keys into a point, with a factor where units or signs differ."""
    assert set(names) == set(expected)
    for key, name in names.items():
        name, factor = name if isinstance(name, tuple) else (name, 1)
        wanted = expected[key] if factor == 1 or expected[key] is None else expected[key] * factor
        is_number = isinstance(wanted, int | float)
        assert readings[name].value == (pytest.approx(float(wanted), **tolerance) if is_number else wanted), (
            key
        )


def without(expected, *keys):
    return {key: value for key, value in expected.items() if key not in keys}


def test_epever_register_sweep(captures):
    path = captures / "epever/tracer2215bn_register_sweep.txt"
    state = read("epever-tracer", recorded_device(path))
    names = {
        "rated_pv_v": "rated_pv_voltage_v", "rated_pv_a": "rated_pv_current_a", "pv_v": "pv_voltage_v",
        "battery_v": "battery_voltage_v", "load_v": "load_voltage_v", "case_c": "case_temperature_c",
        "soc_pct": "soc_pct", "generated_total_kwh": "energy_total_kwh", "float_v": "float_voltage_v",
        "consumed_total_kwh": "consumed_total_kwh", "low_temp_warning_c": "low_temperature_warning_c",
        "night": "night",
    }  # fmt: skip
    # The model's name came by function 43, which is not a register.
    assert_decodes(state.readings, without(expected_of(path), "model"), names)
    assert state.faults == ()
    # The recording read the halves of this value at different moments: together they make -655.36 A.
    assert state.readings["battery_current_a"].quality is Quality.IMPLAUSIBLE


def test_epever_pc_tool(captures):
    path = captures / "epever/tracer2215bn_pc_tool.txt"
    readings = read("epever-tracer", recorded_device(path)).readings
    names = {
        "battery_v": "battery_voltage_v", "net_battery_a": "battery_current_a",
        "system_v": "system_voltage_v", "consumed_total_kwh": "consumed_total_kwh",
        "generated_total_kwh": "energy_total_kwh",
    }  # fmt: skip
    assert_decodes(readings, without(expected_of(path), "clock"), names)
    clock = values(
        readings, [f"clock_{part}" for part in ("year", "month", "day", "hour", "minute", "second")]
    )
    assert (
        "{:.0f}-{:02.0f}-{:02.0f}T{:02.0f}:{:02.0f}:{:02.0f}".format(*clock.values())
        == expected_of(path)["clock"]
    )
    assert readings["pv_power_w"].value is None


@pytest.mark.parametrize("name", ["sma_sb36_2023-08-10.txt", "sma_sb36_2025-06-08_night.txt"])
def test_sunspec_dumps(captures, name):
    path = captures / "sunspec" / name
    expected = expected_of(path)
    words = [int(word, 16) for word in path.read_text().split()]
    driver = connect("sunspec", Registers(None, holding={40000: words}))
    state = driver.state(0)
    names = {
        "maker": "maker", "model": "model", "w": "power_w", "hz": "frequency_hz", "phase_a_v": "voltage_v",
        "wh": ("energy_total_kwh", 0.001),
    }  # fmt: skip
    assert_decodes(state.readings, without(expected, "model_id", "at", "state"), names)
    assert (expected["model_id"], expected["at"], 50) in driver.chain
    assert state.readings["state"].value == {4: "running", None: None}[expected["state"]]
    assert state.signals["pv.power_w"].value == (expected["w"] or 0)
    # This inverter has no revert timer, so a limit would outlive the controller.
    assert state.controls == frozenset()


def test_deye_three_phase(captures):
    path = captures / "deye/sg04lp3_rtu.txt"
    device = recorded_device(path)
    device.set("holding", {0: 5})
    names = {
        "battery_c": "battery_temperature_c", "battery_v": "battery_voltage_v", "soc_pct": "soc_pct",
        "battery_w": ("battery_power_w", -1), "battery_a": ("battery_current_a", -1),
        "charged_total_kwh": "charged_total_kwh", "discharged_total_kwh": "discharged_total_kwh",
        "load_total_kwh": "load_total_kwh", "pv_total_kwh": "energy_total_kwh",
        "dc_heatsink_c": "dc_heatsink_c", "ac_heatsink_c": "ac_heatsink_c",
    }  # fmt: skip
    assert_decodes(read("deye", device).readings, expected_of(path), names)


@pytest.mark.parametrize("profile", ["eastron-sdm120", "eastron-sdm630"])
def test_eastron_vendor_example(captures, profile):
    path = captures / "eastron_sdm/vendor_example.txt"
    assert_decodes(read(profile, recorded_device(path)).readings, expected_of(path), {"v": "voltage_v"})


def test_eastron_sdm230_block(captures):
    path = captures / "eastron_sdm/sdm230_block_cut.txt"
    names = {
        "v": "voltage_v", "a": "current_a", "w": "power_w", "va": "apparent_power_va", "hz": "frequency_hz",
        "var": "reactive_power_var", "pf": "power_factor", "angle_deg": "phase_angle_deg",
    }  # fmt: skip
    assert_decodes(read("eastron-sdm120", recorded_device(path)).readings, expected_of(path), names, abs=6e-4)


def test_tristar_mppt_published_registers(captures):
    published = json.loads((captures / "tristar_mppt/registers.json").read_text())
    device = Registers(None, holding={int(at, 16): word for at, word in published["registers"].items()})
    names = {
        "battery_v": "battery_voltage_v", "charge_a": "battery_current_a", "heatsink_c": "heatsink_c",
        "battery_c": "battery_temperature_c", "ah_resettable": "resettable_ah", "sweep_vmp": "sweep_vmp_v",
        "sweep_voc": "sweep_voc_v",
    }  # fmt: skip
    assert_decodes(read("morningstar-tristar-mppt", device).readings, published["expected"], names, abs=0.005)


@pytest.mark.parametrize(
    "name", ["bluesolar_75_15_fw123.bin", "bmv700_fw308.bin", "smartsolar_75_15_fw156.bin"]
)
def test_vedirect_streams(captures, name):
    path = captures / "vedirect" / name
    expected, stream = expected_of(path), path.read_bytes()
    if name.startswith("bluesolar"):
        # The expected figures leave out the first block, which follows a stray byte but is itself whole.
        assert len(BlockParser().feed(stream)) == expected["good_blocks"] + 1
        stream = stream[stream.index(b"Checksum\t") + 10 :]
    parser = BlockParser()
    assert len(parser.feed(stream)) == expected["good_blocks"]
    assert parser.hex_frames == expected["hex_frames"]

    driver, position = driver_for(load_profile("victron-vedirect")), 0
    while driver.state(0).readings["battery_voltage_v"].value is None:
        driver.receive(stream[position : position + 1], 0)
        position += 1
    names = {
        "battery_v": "battery_voltage_v", "battery_a": "battery_current_a", "pv_v": "pv_voltage_v",
        "pv_w": "pv_power_w", "yield_total_kwh": "energy_total_kwh",
    }  # fmt: skip
    words = {"state": {0: "off", 3: "bulk"}, "off_reason": {1: "no input"}}
    first = {
        key: words[key][value] if key in words else value for key, value in expected["first_good"].items()
    }
    assert_decodes(driver.state(0).readings, first, {key: names.get(key, key) for key in first})


def test_vedirect_hex_frames(captures):
    parser = BlockParser()
    assert parser.feed((captures / "vedirect/hex_async_lines.txt").read_bytes()) == []
    assert parser.hex_frames == 4


def replay_pi30(path):
    """Answer the driver's first round of queries with the first reply that each got."""
    frames = frames_of(path)
    replies = dict(reversed(list(zip(frames[::2], frames[1::2], strict=True))))
    driver = driver_for(load_profile("voltronic-pi30"))
    while query := driver.request(0):
        driver.receive(replies.get(query, frame("(NAK")), 0)
    return driver.state(0)


def test_pi30_clean_recording(captures):
    path = captures / "voltronic_pi30/axpert_max_ii_8kw.txt"
    state, expected = replay_pi30(path), expected_of(path)
    names = {
        "grid_v": "grid_voltage_v", "grid_hz": "grid_frequency_hz", "output_v": "voltage_v", "w": "power_w",
        "output_hz": "frequency_hz", "va": "apparent_power_va", "load_pct": "load_pct",
        "bus_v": "bus_voltage_v", "battery_v": "battery_voltage_v", "charge_a": "charge_current_a",
        "capacity_pct": "soc_pct", "heatsink_c": "heatsink_c", "pv_a": "pv_current_a",
        "pv_v": "pv_voltage_v", "pv_w": "pv_power_w", "discharge_a": "discharge_current_a",
    }  # fmt: skip
    assert_decodes(state.readings, expected["first_qpigs"], names)
    assert (expected["mode"], state.readings["state"].value) == ("B", "battery")
    assert state.signals["pv.power_w"].value == 226 + 205


@pytest.mark.parametrize("name", ["axpert_max_ii_8kw.txt", "axpert_max_twin_11kw_noisy.txt"])
def test_pi30_refuses_just_the_damaged_replies(captures, name):
    path = captures / "voltronic_pi30" / name
    replies = list(enumerate(frames_of(path), 1))[1::2]
    refused = [line for line, reply in replies if not any(ReplyParser().feed(reply))]
    assert refused == expected_of(path)["bad_crc_lines"]


def test_pi30_shows_nothing_from_a_damaged_reply(captures):
    readings = replay_pi30(captures / "voltronic_pi30/axpert_max_twin_11kw_noisy.txt").readings
    assert values(readings, ["power_w", "pv_voltage_v", "state"]) == {
        "power_w": None,
        "pv_voltage_v": None,
        "state": "battery",
    }
