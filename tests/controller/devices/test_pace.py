"""Makers' limits on polling."""

import asyncio
from itertools import pairwise

import pytest

from controller.devices.capabilities import capabilities
from simulators.devices.mapping import constant
from tests.fleet_bench import plant_twins, running, village_with
from tests.wire_bench import in_virtual_time


def now_s():
    return asyncio.get_running_loop().time()


def watched(twin):
    asked, read = [], twin.read
    twin.read = lambda request: asked.append((now_s(), request)) or read(request)
    return asked


@pytest.mark.parametrize("profile", ["sma-sunny-island", "sunspec"])
@in_virtual_time
async def test_an_sma_is_asked_every_ten_seconds_and_its_frequency_is_never_fresh(profile):
    site = village_with({"kind": "tcp"}, {3: profile})
    twins, advance = plant_twins(site)
    if profile == "sunspec":
        twins["unit-3"]._fields["maker"].source = constant("SMA")
    async with running(site, twins, before_request=advance) as r:
        await asyncio.sleep(5)
        asked = watched(twins["unit-3"])
        for _ in range(70):
            await asyncio.sleep(0.5)
            frequency = r.devices["unit-3"].signals["inverter.frequency_hz"]
            assert frequency.value == pytest.approx(50, abs=3)
            assert frequency.age_s(now_s()) >= 10
    assert len(asked) >= 3
    for request in {request for _, request in asked}:
        assert all(b - a > 9.9 for a, b in pairwise(time_s for time_s, r in asked if r == request))


def test_check_does_not_count_on_a_sunny_island_for_the_frequency():
    found = capabilities(village_with({"kind": "tcp"}, {3: "sma-sunny-island"}))
    assert [c.available for c in found if c.text.startswith("see the frequency")] == [False]


@pytest.mark.parametrize("kind", ["rtu", "tcp"])
@in_virtual_time
async def test_a_growatt_gets_850_ms_between_requests_and_does_not_go_stale(kind):
    site = village_with({"kind": kind}, {1: "growatt-spf"})
    twins, advance = plant_twins(site)
    asked = watched(twins["unit-1"])
    async with running(site, twins, before_request=advance) as r:
        await asyncio.sleep(20)
        for _ in range(80):
            await asyncio.sleep(0.5)
            assert r.devices["unit-1"].signals["inverter.power_w"].value is not None
    assert min(b[0] - a[0] for a, b in pairwise(asked)) >= 0.849
