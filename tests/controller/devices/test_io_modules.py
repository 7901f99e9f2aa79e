import asyncio

import pytest

from controller.devices.drivers.selection import expected_polls, make_driver
from controller.devices.polling.modbus_poller import PULSE_SHELF_LIFE_S
from controller.devices.protocol import PulseRequest
from controller.devices.transport.framing import encode, rtu_frame
from controller.site import load_site
from controller.site.io import Wire
from controller.snapshot import Command
from simulators.devices.mapping import constant
from simulators.wire.faults import Fault
from tests.fleet_bench import plant_twins, running, village_with
from tests.wire_bench import in_virtual_time

PULSE = [Command("unit-1", "relay.pulse_1", 0.7, "test")]


def now_s():
    return asyncio.get_running_loop().time()


def wired(profile, kind="rtu", **wires):
    site = village_with({"kind": kind}, {1: profile})
    io = {"genset": {name: Wire(device="unit-1", **wire) for name, wire in wires.items()}}
    control = site.control.model_copy(update={"enabled": True})
    site = site.model_copy(update={"io": io, "feeders": {}, "control": control})
    twins, advance = plant_twins(site)
    twins["unit-1"].instruments.actuate = lambda control, value: None
    return site, twins, advance


async def cycles(r, count, commands=()):
    for _ in range(count):
        r.fleet.submit(commands, now_s())
        await asyncio.sleep(0.5)


def test_a_pulse_is_the_frame_in_the_makers_example():
    assert rtu_frame(1, encode(PulseRequest(5, 0x0200, (7,))).pdu) == bytes.fromhex("01 05 02 00 00 07 8D B0")


@in_virtual_time
async def test_a_pulse_is_timed_by_the_board_and_may_be_given_again():
    site, twins, advance = wired("waveshare-relay", a={"pulse": 1})
    async with running(site, twins, before_request=advance) as r:
        await cycles(r, 4)
        seen = []
        for commands in (PULSE, (), (), PULSE, (), ()):
            await cycles(r, 1, commands)
            seen.append(r.devices["unit-1"].signals["relay.closed_1"].value)
        assert seen == [1, 0, 0, 1, 0, 0]
        for seconds in (0, 0.04, -1):
            await cycles(r, 1, [PULSE[0]._replace(value=seconds)])
        assert twins["unit-1"].pulses == [(1, 0.7), (1, 0.7)]


@pytest.mark.parametrize("kind", ["rtu", "tcp", "rtu-over-tcp"])
@pytest.mark.parametrize("fault", [Fault.NO_REPLY, Fault.HANG_UP, Fault.BAD_CRC])
@in_virtual_time
async def test_a_pulse_whose_reply_is_lost_is_not_sent_again(kind, fault):
    site, twins, advance = wired("waveshare-relay", kind, a={"pulse": 1})
    async with running(site, twins, before_request=advance) as r:
        for given in (1, 2):
            await cycles(r, 6)
            r.wire.inject("unit-1", fault)
            await cycles(r, 1, PULSE)
            await cycles(r, 6)
            assert r.writes[-1][2] is not None
            assert len(twins["unit-1"].pulses) == given
        assert "may not have been given" in r.fleet.ineffective_writes["unit-1", "relay.pulse_1"]
        await cycles(r, 1, PULSE)
        assert not r.fleet.ineffective_writes


@in_virtual_time
async def test_a_pulse_that_the_line_holds_up_is_dropped():
    site, twins, advance = wired("waveshare-relay", a={"pulse": 1})
    async with running(site, twins, before_request=advance) as r:
        await cycles(r, 4)
        r.fleet.lines["line"].gaps_s[1] = PULSE_SHELF_LIFE_S + 0.2
        await cycles(r, 1, PULSE)
        await cycles(r, 10)
        assert "in time" in str(r.writes[0][2])
        assert not twins["unit-1"].pulses


@in_virtual_time
async def test_a_small_plain_board_is_asked_only_for_its_wired_channels():
    site, twins, advance = wired("modbus-relay", a={"relay": 2}, b={"relay": 4})
    async with running(site, twins, before_request=advance) as r:
        await cycles(r, 80, [Command("unit-1", "relay.close_4", 1, "test")])
        signals = r.devices["unit-1"].signals
        assert {key: reading.value for key, reading in signals.items()} == {
            "relay.closed_2": 0,
            "relay.closed_4": 1,
        }
        assert not r.fleet.counts["unit-1"].errors


@in_virtual_time
async def test_an_analog_input_is_fresh_in_milliamps_and_withheld_in_raw_mode():
    site, twins, advance = wired("waveshare-analog-input", a={"analog": 2})
    fields = twins["unit-1"]._fields
    fields["input_2"].source = constant(4)
    async with running(site, twins, before_request=advance) as r:
        await cycles(r, 10)
        assert fields["input_2"].words == (4000,)
        reading = r.devices["unit-1"].signals["analog.input_2"]
        assert reading.value == 4
        assert reading.age_s(now_s()) < 0.5
        fields["mode_2"].source = constant(4)
        await cycles(r, 65)
        assert r.devices["unit-1"].signals["analog.input_2"].value is None


def test_the_contacts_of_a_site_are_wired_apart_from_its_relays():
    site = load_site("changeover")
    driver = make_driver(site, "source-relays")
    assert set(driver.setup.signals(driver.layout)) == {
        f"relay.{kind}_{n}" for kind in ("closed", "input") for n in (1, 2, 3)
    }
    urgent = {poll.request.table for poll in expected_polls(site, "source-relays") if poll.urgent}
    assert urgent == {"coil", "discrete"}
