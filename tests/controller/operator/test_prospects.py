"""How long the battery lasts and when a feeder is back: by hand, and against the simulated village."""

import pytest

from controller.control.status import FeederStatus
from controller.operator.prospects import Prospects
from tests.controller.operator.harness import NOON_S, cycle_of, evening_plan, healthy_cycle, make_rig, village

BATTERY = {"capacity_kwh": 100, "min_soc_pct": 30, "reserve_soc_pct": 40}


@pytest.mark.parametrize(
    ("soc_pct", "giving_kw", "seen", "text", "hours"),
    [
        (70, 10, {}, "At this rate it lasts about 3 h", 3),
        (41, 4, {}, "At this rate it lasts about 15 min", 0.25),
        (38, 2, {}, "At this rate it is empty in about 4 h", 4),
        (90, 1, {}, "At this rate it lasts more than a day", 50),
        (38, -5, {}, "Alone, it could carry the critical feeders for about 8 h", 8),
        (30, 0, {}, "It is empty", 0),
        (70, 0, {"inverter_online": False}, "It cannot be used while the inverter is off", None),
        (None, 10, {}, "", None),
    ],
)
def test_the_battery_lasts_its_charge_over_its_power(soc_pct, giving_kw, seen, text, hours):
    """100 kWh, so each per cent is 1 kWh. The one critical feeder takes 1 kW."""
    site = village(battery=BATTERY)
    assert sum(feeder.critical for feeder in site.feeders.values()) == 1
    readings = {"battery_voltage_v": 50, "battery_current_a": -20 * giving_kw, **seen}
    cycle, prospects = healthy_cycle(site, status={"soc_pct": soc_pct}, **readings), Prospects(site)
    prospects.note(cycle)
    assert prospects.battery(cycle) == (text, hours and pytest.approx(3600 * hours))


def answer_for_the_mill(site, at_s, mill, state, clock_set=True, **status):
    feeders = {name: FeederStatus(True, "On", 1.0) for name in site.feeders} | {"mill": mill}
    cycle = healthy_cycle(site, at_s, clock_set=clock_set, status={"feeders": feeders, **status})
    prospects = Prospects(site)
    prospects.note(cycle)
    return prospects.feeder(cycle, "mill", state).text


def test_a_feeder_is_back_when_its_order_or_the_plan_lets_it():
    site, off, shed = (
        village("goda-warke"),
        FeederStatus(False, "Off", 1.0),
        FeederStatus(False, "Shed", 1.0, True),
    )
    ordered = {"overrides_s": {"feeder:mill": 5400}}
    assert answer_for_the_mill(site, 0, off, "off", **ordered) == "It should be back today at 13:30"
    planned = answer_for_the_mill(site, 11 * 3600, shed, "shed", plan=evening_plan(NOON_S))
    assert planned == "It should be back tonight at 02:00"
    unknown = "It is not known when it will be back"
    assert answer_for_the_mill(site, 0, off, "off", clock_set=False, **ordered) == unknown
    assert answer_for_the_mill(site, 0, shed, "dead") == unknown


def test_a_feeder_shed_for_the_night_comes_back_about_when_it_was_said_to():
    speed, shedding = 120, {"min_off_s": 1, "restore_interval_s": 2}
    site = village("akaki-kaliti", control={"shedding": shedding})
    rig = make_rig(site, "2026-01-15 04:00", speed, soc_pct=site.battery.reserve_soc_pct - 1)
    prospects = Prospects(site)
    rig.run_until(rig.plant.now_s + 20, lambda rig: prospects.note(cycle_of(rig)))
    shed = [name for name, feeder in rig.status.feeders.items() if feeder.shed]
    name = min(shed, key=lambda name: site.feeders[name].priority)
    said_s = prospects.feeder(cycle_of(rig), name, "shed").value_s
    assert said_s > rig.now.local_s + 3600
    while not rig.status.feeders[name].on and rig.now.local_s < said_s + 7200:
        rig.run_until(rig.plant.now_s + 2)
    assert rig.now.local_s == pytest.approx(said_s, abs=3600)
