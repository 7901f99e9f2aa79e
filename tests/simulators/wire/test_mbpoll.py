"""An independent master, given the vendors' addresses, sees what the controller reports."""

import asyncio
import re
import shutil

import pytest

from controller.site import load_site
from controller.site.devices import split_address
from simulators.wire.serve import serve
from tests.fleet_bench import plant_twins, running
from tests.wire_bench import until

pytestmark = pytest.mark.skipif(not shutil.which("mbpoll"), reason="install mbpoll")

REPORTED = [
    ("mppt-2", "pv_voltage_v"),
    ("mppt-2", "pv_power_w"),
    ("meter", "power_w"),
    ("meter", "frequency_hz"),
    ("inverter", "frequency_hz"),
    ("governor", "gate_pct"),
    ("relays", "closed_1"),
]


async def mbpoll(site, device, *options):
    bus = site.buses[site.devices[device].bus]
    if bus.on_network:
        host, port = split_address(bus.address)
        link = ("-m", "tcp", "-p", port, host)
    else:
        link = ("-m", "rtu", "-b", bus.baud, "-P", "none", bus.port)
    arguments = ("-1", "-0", "-o", 10, "-a", site.devices[device].unit, *options, *link)
    process = await asyncio.create_subprocess_exec("mbpoll", *map(str, arguments), stdout=-1, stderr=-2)
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)]


async def test_mbpoll_reads_the_controllers_values_over_rtu_and_tcp():
    site = load_site("menko-toli")
    twins, _ = plant_twins(site)  # The plant stands still, so both masters see the same instant.
    async with running(site, twins, real=True) as r:

        def reported():
            return [
                getattr(r.devices[device].readings.get(point), "value", None) for device, point in REPORTED
            ]

        await until(lambda: None not in reported())
        pv_v, pv_w, load_w, meter_hz, inverter_hz, gate_pct, closed = reported()
    assert min(pv_v, pv_w, load_w) > 10

    async with serve(site, twins, free_addresses=True) as wire:
        site = wire.site
        assert await mbpoll(site, "mppt-2", "-t", 3, "-r", 0x3100) == [pytest.approx(pv_v * 100)]
        assert await mbpoll(site, "mppt-2", "-t", "3:int", "-r", 0x3102) == [pytest.approx(pv_w * 100)]
        floats = ("-t", "3:float", "-B", "-r")
        assert await mbpoll(site, "meter", *floats, 0x34) == [pytest.approx(load_w, rel=1e-5)]
        assert await mbpoll(site, "meter", *floats, 0x46) == [pytest.approx(meter_hz, rel=1e-5)]
        assert await mbpoll(site, "governor", "-t", 3, "-r", 9) == [pytest.approx(gate_pct * 100)]
        assert await mbpoll(site, "relays", "-t", 1, "-r", 0) == [closed] == [1]
        # SunSpec: the marker, model 1 of 66 registers, then model 701 with Hz at 17 and its scale at 115.
        assert await mbpoll(site, "inverter", "-t", 4, "-r", 40_000, "-c", 4) == [0x5375, 0x6E53, 1, 66]
        assert await mbpoll(site, "inverter", "-t", 4, "-r", 40_070) == [701]
        (hertz,) = await mbpoll(site, "inverter", "-t", "4:int", "-B", "-r", 40_070 + 17)
        (scale,) = await mbpoll(site, "inverter", "-t", 4, "-r", 40_070 + 115)
        assert hertz * 10 ** (scale - 65_536) == pytest.approx(inverter_hz)
