import asyncio
import logging

import pytest

from controller.devices.fleet import Fleet
from controller.devices.protocol import ReadRequest, Refused, WriteRequest
from controller.errors import InputError
from controller.site import bundled_sites, load_site
from controller.snapshot import Command
from simulators.wire.faults import Fault
from tests.benchmarks.service.bench_bus import eight_device_line
from tests.fleet_bench import line_site, oracles_of, plant_twins, running, site_of, write_profile
from tests.wire_bench import in_virtual_time, until


def now_s():
    return asyncio.get_running_loop().time()


def ballast(device, watts):
    return [Command(device, "ballast.setpoint_w", watts, "test")]


@pytest.fixture
def three(tmp_path):
    return line_site(tmp_path, [{"profile": write_profile(tmp_path), "poll_s": 1}] * 3)


@pytest.fixture
def crowded(tmp_path):
    """One urgent device among slow ones that would fill the line many times over."""
    slow = {"profile": write_profile(tmp_path, blocks=3, registers=30), "poll_s": 0.1}
    return line_site(tmp_path, [{"profile": write_profile(tmp_path, urgent=True)}, *[slow] * 4], enabled=True)


@pytest.mark.parametrize("village", bundled_sites())
@in_virtual_time
async def test_every_village_comes_online_with_fresh_readings_at_each_cycle(village):
    site = load_site(village)
    twins, advance = plant_twins(site)
    async with running(site, twins, before_request=advance) as r:
        r.fleet.align(0.2)
        await asyncio.sleep(10.2)
        for _ in range(10):
            ages_s = [
                (reading.age_s(now_s()), site.buses[site.devices[device].bus].kind)
                for device, state in r.devices.items()
                for name, reading in state.signals.items()
                if name.endswith("frequency_hz")
            ]
            assert ages_s
            # A Voltronic is asked every 2 s, since one reply takes it half a second at 2400 baud.
            assert all(0 < age_s < (2.5 if kind == "serial" else 0.3) for age_s, kind in ages_s), ages_s
            await asyncio.sleep(site.control.period_s)
        assert r.online == list(site.devices)
        assert not r.events
        assert not any(counts.errors for counts in r.fleet.counts.values())


@in_virtual_time
async def test_each_device_keeps_its_own_period(tmp_path):
    profile = write_profile(tmp_path)
    site = line_site(tmp_path, [{"profile": profile, "poll_s": poll_s} for poll_s in (0.5, 2, 10)])
    async with running(site, oracles_of(site)) as r:
        await asyncio.sleep(5.25)
        assert await r.reads_in(100) == pytest.approx({"d1": 400, "d2": 100, "d3": 20}, abs=1)


@in_virtual_time
async def test_each_device_keeps_its_own_timeout(tmp_path):
    profile = write_profile(tmp_path)
    site = line_site(tmp_path, [{"profile": profile, "timeout_s": timeout_s} for timeout_s in (2, 0.2)])
    async with running(site, oracles_of(site)) as r:
        r.wire.buses["line"].turnaround_s = 0.4
        await asyncio.sleep(30)
        assert r.online == ["d1"]
        assert "0.2 s" in r.devices["d2"].problem


@in_virtual_time
async def test_urgent_polls_and_writes_go_ahead_on_a_full_line(crowded):
    twins = oracles_of(crowded)
    async with running(crowded, twins) as r:
        r.fleet.align(0)
        await asyncio.sleep(10)
        slow_before = r.fleet.counts["d5"].reads
        for cycle in range(40):
            assert r.devices["d1"].signals["meter.frequency_hz"].age_s(now_s()) < 0.15
            submitted_s = now_s()
            r.fleet.submit(ballast("d1", 1000 + cycle), submitted_s)
            await asyncio.sleep(0.5)
            _, done_s, error = r.writes[cycle]
            # At worst a 30-register read is under way (84 ms); the write itself takes 27 ms.
            assert error is None
            assert done_s - submitted_s < 0.115
        assert r.fleet.counts["d5"].reads - slow_before > 40
    assert twins["d1"].writes == [WriteRequest(16, 10, (1000 + cycle,)) for cycle in range(40)]


@in_virtual_time
async def test_slow_polls_still_get_a_turn_when_urgent_ones_overload_the_line(tmp_path):
    site = line_site(tmp_path, [{"profile": write_profile(tmp_path, urgent=True)}] * 8, baud=1200)
    async with running(site, oracles_of(site)) as r:
        await until(lambda: r.devices["d8"].readings["at_200"].value is not None, 120)


@in_virtual_time
async def test_only_the_newest_of_queued_setpoints_is_sent(crowded):
    twins = oracles_of(crowded)
    async with running(crowded, twins) as r:
        await asyncio.sleep(10)
        for watts in (1000, 2000, 3000):
            r.fleet.submit(ballast("d1", watts), now_s())
        await asyncio.sleep(1)
    assert twins["d1"].writes == [WriteRequest(16, 10, (3000,))]


@in_virtual_time
async def test_a_setpoint_that_waited_too_long_is_dropped(tmp_path):
    profile = write_profile(tmp_path, urgent=True)
    site = line_site(tmp_path, [{"profile": profile}, {"profile": profile, "timeout_s": 5}], enabled=True)
    twins = oracles_of(site)
    async with running(site, twins) as r:
        await asyncio.sleep(10)
        r.wire.inject("d2", Fault.NO_REPLY)
        await until(lambda: r.wire.struck)
        r.fleet.submit(ballast("d1", 1000), now_s())
        await until(lambda: r.writes)
        assert "too busy" in str(r.writes[0][2])
    assert not twins["d1"].writes


@in_virtual_time
async def test_refused_writes_are_reported(crowded):
    twins = oracles_of(crowded)

    def refuse(request):
        raise Refused(4)

    twins["d1"].write = refuse
    async with running(crowded, twins) as r:
        await asyncio.sleep(10)
        for _ in range(10):
            r.fleet.submit(ballast("d1", 1000), now_s())
            await asyncio.sleep(0.5)
        assert "exception 4" in r.fleet.ineffective_writes["d1", "ballast.setpoint_w"]
        assert "d1" in r.online


@in_virtual_time
async def test_nothing_is_written_while_control_is_off(tmp_path):
    site = line_site(tmp_path, [{"profile": write_profile(tmp_path, urgent=True)}])
    twins = oracles_of(site)
    async with running(site, twins) as r:
        await until(lambda: r.online)
        r.fleet.submit(ballast("d1", 1000), now_s())
        await asyncio.sleep(5)
    assert not twins["d1"].writes


@in_virtual_time
async def test_a_dead_device_is_told_once_retried_and_stops_nothing_else(three):
    async with running(three, oracles_of(three)) as r:
        await asyncio.sleep(5)
        r.wire.silence("d2")
        assert await r.reads_in(600) == pytest.approx({"d1": 1200, "d2": 0, "d3": 1200}, rel=0.01)
        assert [(event.source, event.severity) for event in r.events] == [("d2", "warning")]
        assert {reading.value for reading in r.devices["d2"].readings.values()} == {None}
        assert 30 < r.fleet.counts["d2"].errors < 70
        r.wire.silence("d2", False)
        await until(lambda: len(r.online) == 3, 15)
        assert [event.text for event in r.events[1:]] == ["d2 answers again"]


@in_virtual_time
async def test_many_dead_devices_share_one_ration_and_each_is_found_again(tmp_path):
    site = line_site(tmp_path, [{"profile": write_profile(tmp_path), "poll_s": 0.01}] * 6)
    async with running(site, oracles_of(site)) as r:
        healthy = sum((await r.reads_in(30)).values())
        for name in ("d2", "d3", "d4", "d5", "d6"):
            r.wire.silence(name)
        await asyncio.sleep(60)
        assert (await r.reads_in(120))["d1"] > 0.9 * 4 * healthy
        r.wire.silence("d4", False)
        await until(lambda: "d4" in r.online, 70)


@in_virtual_time
async def test_a_device_that_comes_to_refuse_everything_goes_offline(three):
    twins = oracles_of(three)

    def refuse(request):
        raise Refused(4)

    async with running(three, twins) as r:
        await asyncio.sleep(5)
        twins["d2"].read = refuse
        await asyncio.sleep(60)
        assert r.online == ["d1", "d3"]
        assert len(r.events) == 1
        assert "exception 4" in r.events[0].text


@pytest.mark.parametrize("kind", ["rtu", "tcp"])
@in_virtual_time
async def test_a_link_absent_at_the_start_or_lost_later_is_told_once_each_time(tmp_path, kind):
    place = {"port": "/tmp/mebrat-test/a"} if kind == "rtu" else {"address": "127.0.0.1:15998"}
    buses = {"shaky": {"kind": kind, **place}, "sound": {"kind": "tcp", "address": "127.0.0.1:15999"}}
    profile = write_profile(tmp_path)
    devices = {
        name: {"profile": profile, "bus": bus, "unit": unit}
        for unit, (name, bus) in enumerate({"a": "shaky", "b": "shaky", "c": "sound"}.items(), 1)
    }
    site = site_of(tmp_path, buses, devices)
    async with running(site, oracles_of(site)) as r:
        for _ in range(2):
            r.wire.unplug("shaky")
            await asyncio.sleep(300)
            assert r.online == ["c"]
            assert "unplugged" in r.devices["b"].problem
            await r.wire.plug("shaky")
            await until(lambda: len(r.online) == 3, 6)
        assert [(event.source, event.severity) for event in r.events] == [
            ("shaky", "warning"),
            ("shaky", "info"),
        ] * 2


@in_virtual_time
async def test_a_fault_in_one_driver_is_logged_once_and_spares_the_rest(three, caplog):
    async with running(three, oracles_of(three)) as r:
        r.fleet.drivers["d2"].accept = lambda *arguments: 1 / 0
        await asyncio.sleep(120)
        assert r.online == ["d1", "d3"]
        assert len(r.events) == 1
    assert [record.levelno for record in caplog.records] == [logging.ERROR]


@in_virtual_time
async def test_no_snapshot_holds_a_wrong_value_on_a_bad_line(tmp_path):
    site = line_site(tmp_path, [{"profile": write_profile(tmp_path, blocks=4, registers=2), "poll_s": 1}] * 3)
    twins, good, seen = oracles_of(site), 0, 0
    async with running(site, twins) as r:
        r.wire.inject_at_random(0.05)
        for _ in range(600):
            await asyncio.sleep(1)
            for name, state in r.devices.items():
                for point, reading in state.readings.items():
                    (truth,) = twins[name].truth(ReadRequest("holding", int(point.removeprefix("at_")), 1))
                    assert reading.value in (None, truth)
                    good, seen = good + (reading.value is not None), seen + 1
    assert good > 0.85 * seen


@pytest.mark.parametrize(("profile", "baud"), [("victron-vedirect", 19_200), ("voltronic-pi30", 2400)])
@in_virtual_time
async def test_a_plain_serial_device_is_read_lost_and_found(profile, baud):
    bus = {"kind": "serial", "port": "/tmp/mebrat-test/plain", "baud": baud}
    site = load_site(
        "menko-toli", {"buses": {"plain": bus}, "devices": {"it": {"profile": profile, "bus": "plain"}}}
    )
    twins, advance = plant_twins(site)
    site = site.model_copy(update={"devices": {"it": site.devices["it"]}})
    async with running(site, twins, before_request=advance) as r:
        await asyncio.sleep(10)
        assert 44 < r.devices["it"].readings["battery_voltage_v"].value < 60
        assert r.fleet.counts["it"].reads > 3
        r.wire.silence("it")
        await asyncio.sleep(70)
        assert not r.online
        r.wire.silence("it", False)
        await until(lambda: len(r.events) == 2)
        r.wire.unplug("plain")
        await asyncio.sleep(20)
        assert not r.online
        await r.wire.plug("plain")
        await until(lambda: len(r.events) == 4)
        assert [event.severity for event in r.events] == ["warning", "info"] * 2


def test_a_profile_on_the_wrong_kind_of_bus_is_refused_at_the_start(tmp_path):
    with pytest.raises(InputError, match=r'devices\.d1\.bus: .*kind = "serial"'):
        Fleet(line_site(tmp_path, [{"profile": "victron-vedirect"}]))


@in_virtual_time
async def test_eight_devices_fill_a_9600_baud_line_even_with_one_dead(tmp_path):
    healthy, with_one_dead = await eight_device_line(tmp_path, real=False, duration_s=60)
    assert 0.85 <= healthy <= 1.001
    assert with_one_dead >= 0.9
