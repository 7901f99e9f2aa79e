"""Rehearsing an installer's own site file, and making that installer's mistakes."""

import asyncio

import pytest

from controller.errors import InputError
from controller.site import load_site
from simulators.cli.live_options import miswired
from simulators.live import host, show_motor_start
from simulators.plant.miswiring import miswire
from simulators.plant.plant import Plant
from simulators.rehearsal import with_some_load
from simulators.wire import virtual_time
from tests.simulators.days import local_s


def test_a_site_with_no_demand_gets_a_load_and_is_told_so():
    site, note = with_some_load(load_site("elc-hydro", {"demand": None}))
    assert "no [demand]" in note
    night, noon, evening = (Plant(site, local_s(8, hour)).state for hour in (3, 12, 19.5))
    assert (night.feeder_kw["mill"], noon.feeder_kw["mill"]) == (0, 4)
    assert 1 < night.load_kw < evening.load_kw < 15
    assert with_some_load(load_site("elc-hydro"))[1] == ""


@pytest.mark.parametrize(("hour", "starts"), [(3, False), (12, True)])
def test_a_rehearsal_starts_the_mill_only_in_its_hours(hour, starts):
    async def rehearse(told):
        async with host(Plant(load_site("elc-hydro"), local_s(8, hour)), in_memory=True) as live:
            await asyncio.wait_for(show_motor_start(live, 1, told.append, any_hour=False), 60)
        return told

    assert any("starts" in text for text in virtual_time.run(rehearse([]))) == starts


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("meter-reverse", "meter-reversed"),
        ("meter-ratio=0", "takes a factor"),
        ("frequency=2", "has no size"),
        ("battery-reversed", "no place for"),
    ],
)
def test_a_mistake_that_cannot_be_made_is_refused(mistake, words):
    with pytest.raises(InputError, match=words):
        miswire(load_site("dillamo"), [mistake])


def test_a_mistake_in_the_site_file_needs_one_to_be_written():
    with pytest.raises(InputError, match="--write-site"):
        miswired(["frequency"], needs_no_file=True)
