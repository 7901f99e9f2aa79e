"""The twenty faults from the field that docs/field-faults.md lists, injected by name into a running fleet."""

import asyncio
import re
from pathlib import Path

import pytest

from controller.devices.protocol import ReadRequest
from controller.snapshot import Command
from simulators.devices.twins import make_twin
from simulators.wire.injection import Injector
from tests.device_bench import PosedPlant, site_with
from tests.fleet_bench import HOST, PORT, oracles_of, running, site_of, write_profile
from tests.wire_bench import in_virtual_time, until

LINE_FAULTS = {
    1: ("tcp", "d1", "late"),
    2: ("rtu", "d1", "late"),
    3: ("rtu-over-tcp", "d1", "late-and-deaf"),
    4: ("rtu", "d1", "duplicate"),
    5: ("tcp", "line", "unplug"),
    6: ("rtu", "d1", "silent"),
    7: ("tcp", "line", "strand"),
    8: ("rtu", "line", "always-echo"),
    9: ("rtu", "d1", "partial-echo"),
    10: ("rtu", "line", "unplug"),
    11: ("rtu", "line", "unplug"),
    18: ("rtu", "d1", "leading-noise"),
}
COSTS_NO_READING = (4, 8, 9, 18)
DEVICE_FAULTS = {
    12: ("epever-tracer", "frost", "battery_temperature_c", -12),
    13: ("epever-tracer", None, "pv_power_w", 2100),
    14: ("sunspec", "shifting-scale", "power_w", 2100),
    15: ("deye", None, "battery_voltage_v", 410),
    16: ("victron-vedirect", "hex-inside-block", "pv_power_w", 2100),
    17: ("victron-vedirect", "hex-unterminated", "pv_power_w", 2100),
    19: ("voltronic-pi30", "nak", "pv_power_w", None),
}


def bus_of(kind):
    return {"kind": kind, **({"address": HOST} if "tcp" in kind else {"port": PORT})}


@pytest.mark.parametrize("number", LINE_FAULTS)
@in_virtual_time
async def test_a_fault_of_the_line_gives_no_wrong_value_and_leaves_no_trace(tmp_path, number):
    kind, target, fault = LINE_FAULTS[number]
    # Every read has one length, so nothing in an RTU reply tells which it answers.
    device = {"profile": write_profile(tmp_path, blocks=3, registers=2), "bus": "line", "poll_s": 1}
    site = site_of(tmp_path, {"line": bus_of(kind)}, {f"d{n}": device | {"unit": n} for n in (1, 2)})
    twins = oracles_of(site)

    async def missing_during(seconds):
        missing = set()
        for _ in range(2 * seconds):
            await asyncio.sleep(0.5)
            for name, state in r.devices.items():
                for point, reading in state.readings.items():
                    (truth,) = twins[name].truth(ReadRequest("holding", int(point.removeprefix("at_")), 1))
                    assert reading.value in (None, truth)
                    missing |= {name} if reading.value is None else set()
        return missing

    async with running(site, twins) as r:
        injector = Injector(r.wire, twins)
        await asyncio.sleep(2)
        await injector.switch(target, fault, True)
        missing = await missing_during(40)
        errors = r.fleet.counts["d1"].errors
        assert errors or r.wire.struck.total() > 10 or r.fleet.lines["line"].echoes
        if number in COSTS_NO_READING:
            assert not missing
        elif fault == "silent":
            assert (missing, r.fleet.counts["d2"].errors) == ({"d1"}, 0)
        await injector.switch(target, fault, False)
        await missing_during(20)
        assert not await missing_during(5)


def one_device(profile, roles, **sections):
    kind = "serial" if profile in ("victron-vedirect", "voltronic-pi30") else "tcp"
    return site_with({"it": {"profile": profile, "roles": roles}}, buses={"it": bus_of(kind)}, **sections)


@pytest.mark.parametrize("number", DEVICE_FAULTS)
@in_virtual_time
async def test_a_quirk_of_a_device_gives_the_right_value_or_none(number):
    profile, fault, point, expected = DEVICE_FAULTS[number]
    volts = 410 if number == 15 else 48
    battery = {"chemistry": "lithium", "capacity_kwh": 20, "nominal_voltage_v": volts}
    site, plant = one_device(profile, ["pv"], battery=battery), PosedPlant(battery_voltage_v=volts)
    twins, loop = {"it": make_twin(site, "it", plant)}, asyncio.get_running_loop()
    async with running(site, twins, before_request=lambda: setattr(plant, "now_s", loop.time())) as r:
        if fault:
            await Injector(r.wire, twins).switch("it", fault, True)
        await asyncio.sleep(3)
        for _ in range(20):
            await asyncio.sleep(0.5)
            assert r.devices["it"].readings[point].value == expected


@in_virtual_time
async def test_a_setpoint_under_a_watchdog_holds_for_as_long_as_it_is_commanded():
    site, plant = one_device("victron-gx", ["inverter"]), PosedPlant()
    twins, loop = {"it": make_twin(site, "it", plant)}, asyncio.get_running_loop()
    async with running(site, twins, before_request=lambda: setattr(plant, "now_s", loop.time())) as r:
        await until(lambda: r.online)
        for _ in range(120):
            r.fleet.submit([Command("it", "input_setpoint_w", 500, "")], loop.time())
            await asyncio.sleep(0.5)
            assert r.devices["it"].readings["state"].value == "inverting"
        await asyncio.sleep(12)
        assert r.devices["it"].readings["state"].value == "pass-through"


def test_the_docs_list_all_twenty_with_the_injections_tried_here():
    page = (Path(__file__).parents[3] / "docs/field-faults.md").read_text()
    rows = {int(number): row for number, row in re.findall(r"^\| (\d+) \|(.*)", page, re.MULTILINE)}
    injected = {n: case[2] for n, case in LINE_FAULTS.items()} | {n: c[1] for n, c in DEVICE_FAULTS.items()}
    assert sorted(rows) == sorted([*injected, 20]) == list(range(1, 21))
    assert all(f"={fault}`" in rows[number] for number, fault in injected.items() if fault)
