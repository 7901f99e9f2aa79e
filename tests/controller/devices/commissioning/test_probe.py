import pytest

from controller.devices.commissioning.probe import probe_site
from simulators.wire.faults import Fault
from simulators.wire.serve import serve
from tests.fleet_bench import plant_twins, village_with
from tests.wire_bench import in_virtual_time


async def probed(bus, profile, prepare=lambda wire, twin: None):
    site = village_with(bus, {1: profile})
    twins, advance = plant_twins(site)
    async with serve(site, twins, in_memory=True, before_request=advance) as wire:
        prepare(wire, twins["unit-1"])
        return (await probe_site(site, wire.open_stream))["unit-1"]


@in_virtual_time
async def test_a_slow_line_gives_a_whole_reading():
    found = await probed({"kind": "rtu", "baud": 300}, "eastron-sdm630")
    assert None not in [reading.value for reading in found.state.readings.values()]


@pytest.mark.parametrize("fault", [Fault.NO_REPLY, Fault.EXCEPTION, Fault.CUT])
@in_virtual_time
async def test_lost_replies_are_asked_for_again_and_counted(fault):
    found = await probed({"kind": "tcp"}, "sunspec", lambda wire, twin: wire.inject("unit-1", fault, count=2))
    assert (found.state.online, found.lost) == (True, 2)


@in_virtual_time
async def test_a_device_of_another_kind_gives_no_reading():
    def swap(wire, twin):
        twin.read = lambda request: (7,) * request.length

    found = await probed({"kind": "rtu"}, "relay-board", swap)
    assert not found.state.online
    assert "not what the profile relay-board describes" in found.state.problem


@in_virtual_time
async def test_an_inverter_that_ignores_one_query_is_waited_for():
    def ignore_second_pv(wire, twin):
        answer = twin.receive
        twin.receive = lambda data: b"" if data.startswith(b"QPIGS2") else answer(data)

    found = await probed({"kind": "serial", "baud": 2400}, "voltronic-pi30", ignore_second_pv)
    assert found.state.readings["pv_power_w"].value > 0


@in_virtual_time
async def test_an_inverter_that_answers_nak_to_everything_is_told_from_a_silent_one():
    bus = {"kind": "serial", "baud": 2400}
    found = await probed(bus, "voltronic-pi30", lambda wire, twin: twin.set_fault("nak"))
    assert (found.state.online, "NAK to every query" in found.state.problem) == (False, True)
