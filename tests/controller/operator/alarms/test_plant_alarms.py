"""Faults put into the simulated plant, seen through real registers: one cause gives one alarm."""

import pytest

from controller.control.orders import Action, Order
from simulators.plant.setup import Disturbance
from tests.controller.operator.harness import PlantWatch, bundled, make_rig, village

MORNING, NIGHT, DRY_NIGHT = "2026-10-15 07:00", "2026-10-15 02:00", "2026-12-15 02:00"
CHARGERS = ("mppt-1", "mppt-2", "mppt-3")


def started(site, start=MORNING, **state):
    village = PlantWatch(make_rig(site, start, **state))
    village.advance(5)
    return village


def disturb(village, kind, value=0):
    village.rig.plant.disturb(Disturbance(kind=kind, value=value))


@pytest.mark.parametrize(
    ("devices", "fault", "key"),
    [
        (["meter"], "silent", "device-silent:meter"),
        (CHARGERS, "silent", "bus-silent:rs485"),
        (["governor", "inverter"], "silent", "network-silent"),
        (["governor", "inverter", "meter", "relays", *CHARGERS], "silent", "all-silent"),
        (["meter"], "frozen", "bad-readings:meter"),
        (["governor"], "nonsense", "bad-readings:governor"),
        (["inverter"], "ignores-writes", "no-effect:inverter"),
    ],
)
def test_a_device_fault_gives_one_alarm(devices, fault, key):
    village = started(bundled())
    for device in devices:
        village.rig.link.set_fault(device, fault)
    village.advance(55)
    assert village.raised == [key]


@pytest.mark.parametrize(
    ("name", "start", "state", "kind", "value", "seconds", "key"),
    [
        ("menko-toli", MORNING, {}, "turbine-trip", 999, 40, "turbine-tripped"),
        ("menko-toli", MORNING, {}, "inverter-trip", 0, 20, "inverter-tripped"),
        ("menko-toli", NIGHT, {"soc_pct": 95}, "ballast-loss", 1, 40, "ballast-failed"),
        ("goda-warke", DRY_NIGHT, {}, "fuel", 1, 20, "genset-low-fuel"),
        ("goda-warke", DRY_NIGHT, {}, "genset-hand-start", 0, 25, "genset-by-hand"),
    ],
)
def test_a_plant_fault_gives_one_alarm(name, start, state, kind, value, seconds, key):
    village = started(bundled(name), start, **state)
    disturb(village, kind, value)
    village.advance(seconds)
    assert village.raised == [key]


def test_a_trip_its_blackout_and_the_failed_black_start_are_one_alarm():
    site = village("dillamo", control={"black_start": {"max_attempts": 1}})
    dillamo = started(site)
    disturb(dillamo, "turbine-trip", 9999)
    dillamo.advance(170)
    assert dillamo.raised == ["turbine-tripped"]
    assert {"blackout", "black-start-failed"} <= set(dillamo.active[0].effects)


def test_a_genset_that_does_not_start_is_one_alarm_which_a_reset_ends():
    goda_warke = PlantWatch(make_rig(bundled("goda-warke"), DRY_NIGHT, soc_pct=24))
    disturb(goda_warke, "crank-failures", 3)
    goda_warke.advance(130)
    assert goda_warke.raised == ["genset-no-start"]
    goda_warke.rig.obey(Order(Action.RESET))
    goda_warke.advance(75)
    assert (goda_warke.raised, goda_warke.active) == (["genset-no-start"], [])


def test_a_blocked_intake_is_told_as_such():
    site = village(operator={"alarms": {"kinds": {"hydro-low": {"delay_s": 60}}}})
    menko_toli = started(site, NIGHT)
    disturb(menko_toli, "blocked-intake", 0.7)
    menko_toli.advance(120)
    assert menko_toli.raised == ["hydro-low"]
    assert "the season should bring 14 kW" in menko_toli.active[0].text


def test_panels_that_give_nothing_are_told_by_the_afternoon():
    village = PlantWatch(make_rig(bundled("goda-warke"), "2026-12-15 09:00", calendar_speed=400))
    disturb(village, "dirty-panels", 1)
    village.advance(45)
    assert village.raised == ["pv-low"]


def test_a_stop_and_its_reset_are_one_alarm_though_the_meter_dies_with_the_bus():
    village = started(bundled())
    village.rig.obey(Order(Action.STOP))
    village.advance(10)
    village.rig.link.set_fault("meter", "silent")
    village.advance(30)
    village.rig.obey(Order(Action.RESET))
    village.advance(20)
    assert village.rig.plant.energised
    village.rig.link.set_fault("meter", None)
    village.advance(25)
    assert village.raised == ["stopped"]


@pytest.mark.parametrize("name", ["goda-warke", "dillamo", "gode", "akaki-kaliti"])
def test_a_healthy_day_with_a_hurried_calendar_raises_nothing(name):
    """tests/benchmarks/bench_alarms.py runs longer and slower."""
    village = PlantWatch(make_rig(bundled(name), "2026-09-15 00:00", calendar_speed=600, soc_pct=90))
    village.advance(144)
    assert village.raised == []


def test_shedding_on_an_ordinary_evening_is_no_alarm():
    """At the pace of the test above, this battery would truly empty before shedding could act."""
    village = PlantWatch(make_rig(bundled(), "2026-09-15 18:00", calendar_speed=120, soc_pct=55))
    village.advance(120)
    assert any(feeder.shed for feeder in village.rig.status.feeders.values())
    assert village.raised == []
