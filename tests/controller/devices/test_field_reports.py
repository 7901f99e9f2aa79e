"""Public reports and recordings give their right values, both as `read` takes them and as `run` does."""

import json

import pytest

from controller.devices.drivers.pi18 import query_frame
from controller.devices.protocol import ReadRequest, Refused
from tests.device_bench import Registers, values
from tests.recordings import frames_of, recorded_device
from tests.reported_devices import (
    ModbusStandIn,
    Pi30StandIn,
    VeDirectStandIn,
    floats,
    read_and_run,
    registers,
    stand_in,
)
from tests.simulators.devices.test_twins import matches
from tests.wire_bench import in_virtual_time

REPORTS = [
    "deye-off-grid-type", "deye-tenfold", "eastron-sdm72-scan", "pi30-charge-mode", "pi30-revo",
    "pi30-three-inputs", "sunspec-battery-as-input", "sunspec-outback", "sunspec-phantom-battery",
    "sunspec-twelve-inputs", "vedirect-inverter",
]  # fmt: skip


@pytest.fixture
def report(reference_data):
    return lambda name: json.loads((reference_data / f"field-reports/{name}.json").read_text())


async def both_show(profile, device, right, **settings):
    read, run = await read_and_run(profile, device, **settings)
    for state in (read, run):
        assert (state.online, state.faults) == (True, ())
        assert {name: state.readings[name].value for name in right} == pytest.approx(right)
    assert values(read.readings) == values(run.readings)
    return run


@pytest.mark.parametrize("name", REPORTS)
@in_virtual_time
async def test_a_report_gives_its_right_values(report, name):
    await both_show(report(name)["profile"], stand_in(report(name)), report(name)["right"])


@pytest.mark.parametrize("kind", ["low", "high"])
@in_virtual_time
async def test_both_battery_ports_of_a_deye_are_counted(report, kind):
    second = report("deye-second-battery")
    await both_show("deye", ModbusStandIn(registers(second["devices"][kind])), second["right"][kind])


@in_virtual_time
async def test_an_outback_that_says_fault_off_grid_is_running(report):
    run = await both_show("sunspec", stand_in(report("sunspec-outback")), {})
    assert values(run.signals, ["inverter.online", "inverter.power_w"]) == {
        "inverter.online": 1,
        "inverter.power_w": 700,
    }


@in_virtual_time
async def test_another_maker_that_counts_in_kilowatts_shows_no_power(report):
    outback = report("sunspec-outback")
    outback["from_40000"] = outback["from_40000"].replace("4F75 7442", "4163 6D65")
    for state in await read_and_run("sunspec", stand_in(outback)):
        assert values(state.readings, ["power_w", "voltage_v"]) == {"power_w": None, "voltage_v": 236}
        assert "another unit" in state.notes[0]


@in_virtual_time
async def test_an_inverter_with_a_phantom_battery_is_only_pv(report):
    run = await both_show("sunspec", stand_in(report("sunspec-phantom-battery")), {})
    assert {name.partition(".")[0] for name in run.signals} == {"pv"}


@pytest.mark.parametrize("blank", [None, 0])
@in_virtual_time
async def test_the_first_sdm72_is_offered_by_a_scan_and_shows_no_voltage(report, blank):
    device = floats(report("eastron-sdm72-scan")["floats"], blank)
    assert matches(device)[0].profile.name == "eastron-sdm72"
    await both_show("eastron-sdm72", ModbusStandIn(device), {"power_w": 6452, "energy_total_kwh": 4514.39})
    empty = {"power_w": 6452, "voltage_v": None, "frequency_hz": None, "power_l1_w": None}
    await both_show("eastron-sdm630", ModbusStandIn(device), empty)


@pytest.mark.parametrize("code", [4, 11])
@pytest.mark.parametrize("roles", [["pv"], ["pv", "battery"]])
@in_virtual_time
async def test_a_probe_that_is_never_answered_takes_nothing_offline(code, roles):
    device = Registers(input={0x3100: [8000, 625, 50_000, 0, 5120], 0x311A: 70})

    def answer(request):
        if request.address <= 0x3110 < request.address + request.length:
            raise Refused(code)
        return device(request)

    right = {"pv_power_w": 500, "soc_pct": 70, "battery_temperature_c": None}
    await both_show("epever-tracer", ModbusStandIn(answer), right, roles=roles, seconds=70)


@in_virtual_time
async def test_the_rovers_recording(reference_data):
    path = reference_data / "captures/renogy_rover/rover40.txt"
    right, device = json.loads((path.parent / "expected.json").read_text())[path.name], Registers(None)
    for address, reply in zip((0x0C, 0x1A, 0x100, 0xE004), frames_of(path), strict=True):
        device.set(
            "holding", {address: [int.from_bytes(reply[n : n + 2]) for n in range(3, 3 + reply[2], 2)]}
        )
    shown = {
        "model": right["model"], "unit_id": right["unit"], "soc_pct": right["soc_pct"],
        "battery_voltage_v": right["battery_v"], "battery_current_a": right["charge_a"],
        "case_temperature_c": right["controller_c"], "battery_temperature_c": right["battery_c"],
        "pv_voltage_v": right["pv_v"], "pv_current_a": right["pv_a"], "pv_power_w": right["pv_w"],
        "energy_total_kwh": right["generated_total_raw"] / 1000, "state": "boost", "battery_type": "lithium",
    }  # fmt: skip
    await both_show("renogy-rover", ModbusStandIn(device), shown)
    assert matches(device)[0].profile.name == "renogy-rover"
    read, _ = await read_and_run("srne-hybrid", ModbusStandIn(device))
    assert read.readings["battery_current_a"].value is None


@pytest.mark.parametrize("which", [0, 1])
@in_virtual_time
async def test_the_pi18_recording(reference_data, which):
    path = reference_data / "captures/voltronic_pi18/lv5048.txt"
    frames, expected = frames_of(path), json.loads((path.parent / "expected.json").read_text())[path.name]
    device, right = Pi30StandIn({}), expected["gs"][which]
    device.replies = {frames[0]: frames[1 + 2 * which], frames[4]: frames[5], query_frame("MOD"): frames[6]}
    names = {
        "grid_v": "input_voltage_v", "grid_hz": "input_frequency_hz", "output_v": "voltage_v", "w": "power_w",
        "output_hz": "frequency_hz", "va": "apparent_power_va", "load_pct": "load_pct",
        "battery_v": "battery_voltage_v", "discharge_a": "discharge_current_a", "capacity_pct": "soc_pct",
        "charge_a": "charge_current_a", "heatsink_c": "heatsink_c", "pv1_v": "pv_voltage_v",
        "pv1_w": "pv1_power_w",
    }  # fmt: skip
    shown = {names[key]: value for key, value in right.items()}
    await both_show("voltronic-pi18", device, shown | {"rated_w": expected["rated_w"], "state": "hybrid"})


@in_virtual_time
async def test_each_voltronic_refuses_the_others_frames(reference_data):
    pi18 = frames_of(reference_data / "captures/voltronic_pi18/lv5048.txt")[1]
    pi30 = frames_of(reference_data / "captures/voltronic_pi30/axpert_max_ii_8kw.txt")[9]
    for profile, reply in (("voltronic-pi30", pi18), ("voltronic-pi18", pi30)):
        device = Pi30StandIn({})
        device.receive = lambda data, reply=reply: reply
        assert [state.online for state in await read_and_run(profile, device)] == [False, False]


@in_virtual_time
async def test_the_older_recordings_read_the_same_both_ways(reference_data):
    captures = reference_data / "captures"
    deye = recorded_device(captures / "deye/sg04lp3_rtu.txt")
    deye.set("holding", {0: 5})
    await both_show("deye", ModbusStandIn(deye), {"battery_current_a": -14.09})
    epever = recorded_device(captures / "epever/tracer2215bn_pc_tool.txt")
    await both_show("epever-tracer", ModbusStandIn(epever), {})
    sdm230 = recorded_device(captures / "eastron_sdm/sdm230_block_cut.txt")
    assert sdm230(ReadRequest("input", 2, 2)) == [0, 0]
    await both_show("eastron-sdm120", ModbusStandIn(sdm230), {})
    for name, watts in (("2023-08-10", 1080), ("2025-06-08_night", None)):
        dump = {"from_40000": (captures / f"sunspec/sma_sb36_{name}.txt").read_text()}
        await both_show("sunspec", stand_in(dump), {"power_w": watts, "soc_pct": None})
    frames, axpert = frames_of(captures / "voltronic_pi30/axpert_max_ii_8kw.txt"), Pi30StandIn({})
    axpert.replies = dict(zip(frames[:10:2], frames[1:10:2], strict=True))
    right = {"pv_total_power_w": 431, "rated_w": 8000, "nominal_frequency_hz": 50}
    await both_show("voltronic-pi30", axpert, right)


@pytest.mark.parametrize(
    "name", ["bluesolar_75_15_fw123.bin", "bmv700_fw308.bin", "smartsolar_75_15_fw156.bin"]
)
@in_virtual_time
async def test_the_vedirect_recordings_read_the_same_both_ways(reference_data, name):
    path = reference_data / "captures/vedirect" / name
    first = json.loads((path.parent / "expected.json").read_text())[name]["first_good"]
    device = VeDirectStandIn({})
    device.block = path.read_bytes()[:1200]
    read, run = await read_and_run("victron-vedirect", device, seconds=4)
    assert values(read.readings) == values(run.readings)
    assert run.readings["battery_voltage_v"].value == pytest.approx(first["battery_v"], abs=0.05)
