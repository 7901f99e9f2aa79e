"""Wiring mistakes are named, nothing is shed on them, and true faults are left alone."""

import pytest

from controller.control.crosscheck.charge import ChargeWatch, watch_charge
from controller.control.crosscheck.nameplates import implied_kwh
from controller.control.crosscheck.steps import StepWatch, watch_steps
from controller.control.crosscheck.terms import Term
from controller.control.orders import Action, Order
from controller.control.status import Finding
from controller.devices.capabilities import device_problems
from controller.errors import InputError
from controller.site import load_site
from controller.snapshot import DeviceState, Quality, Reading, Snapshot
from simulators.link import VirtualLink
from simulators.plant.setup import Disturbance, Start
from simulators.rig import Rig
from tests.simulators.miswired import POOR, SAYS, plant_with, watch
from tests.support import full_length


@pytest.mark.parametrize(
    ("site", "mistake"),
    [
        ("menko-toli", "meter-ratio"),
        ("menko-toli", "frequency"),
        ("elc-hydro", "meter-ratio"),
        ("dillamo", "meter-reversed"),
        ("dc-hydro", "turbine-ratio"),
        ("dc-hydro", "turbine-reversed"),
        ("solar-genset", "battery-reversed"),
        ("gode", "battery-voltage"),
        ("gode", "battery-capacity"),
        full_length("hydro-on-input", "battery-reversed"),
        full_length("goda-warke", "meter-ratio"),
    ],
)
def test_a_mistake_is_named_in_time_and_nothing_is_shed_on_it(site, mistake):
    watched = watch(plant_with(site, mistake, month=8, hour=18.25, **POOR), 25)
    assert SAYS[mistake] in watched.text
    assert not watched.off - {"mill"}


def test_the_ratio_is_given_and_two_mistakes_are_both_named():
    text = watch(plant_with("menko-toli", "meter-ratio", "battery-reversed"), 22, stop=True).text
    assert "The load from meter reads 4.0 times too high: check its transformer ratio" in text
    assert "The battery's current from inverter is reversed" in text


def test_with_warnings_only_the_same_mistake_sheds_homes():
    changes = {"control": {"enabled": True, "cross_check": "warn"}}
    watched = watch(plant_with("menko-toli", "meter-ratio", month=8, hour=18.25, changes=changes), 10)
    assert "homes-north" in watched.off


def test_a_meter_that_goes_wrong_in_service_sheds_nothing_and_is_forgiven_when_mended():
    plant, wrong = (plant_with("dillamo", *mistakes, month=8, hour=19) for mistakes in ((), ("meter-ratio",)))
    rig = Rig(plant)
    assert watch(plant, 8, rig=rig) == ("", None, frozenset())
    sound, rig.link.twins["meter"] = rig.link.twins["meter"], VirtualLink(wrong.site, plant).twins["meter"]
    watched = watch(plant, 25, rig=rig)
    assert (SAYS["meter-ratio"] in watched.text, watched.off) == (True, frozenset())
    rig.obey(Order(Action.RESET))
    assert not watch(plant, 6, rig=rig).off
    assert watch(plant, 20, rig=rig).text
    rig.link.twins["meter"] = sound
    watch(plant, 35, rig=rig)
    assert (Finding.READINGS_DISAGREE in rig.status.findings, rig.state.observation.load_metered) == (
        False,
        True,
    )


@pytest.mark.parametrize(
    ("site", "mistake", "says"),
    [
        (
            "solar-genset",
            "inverter-rating",
            "The rating of inverter is 6.4 kW, but the site file has 19.2 kW",
        ),
        ("hydro-on-input", "inverter-rating", "is 24 kW, but the site file has 63 kW"),
        ("akaki-kaliti", "battery-capacity", "The capacity in inverter is 20.5 kWh"),
        ("dc-hydro", "battery-capacity", "The capacity in shunt is 14.4 kWh"),
    ],
)
def test_what_a_device_says_of_itself_is_compared_at_once(site, mistake, says):
    assert says in watch(plant_with(site, mistake), 3, stop=True).text


def test_a_real_monitors_used_charge_gives_its_capacity():
    """A BMV-700 sent these two: 65.473 Ah are 16.1 % of 407 Ah."""
    readings = {"consumed_ah": Reading(-65.473, 0.0, Quality.GOOD)}
    device = DeviceState(True, readings, {"battery.soc_pct": Reading(83.9, 0.0, Quality.GOOD)})
    assert implied_kwh(Snapshot({"shunt": device}), 24) == ("shunt", 9.76)


def test_a_load_that_the_frequency_shows_to_be_carried_is_not_shed():
    """The meter shows 14.8 of the turbine's 15 kW, which no other reading contradicts."""
    plant = plant_with("elc-hydro", "meter-ratio", month=8, hour=18, start=Start(load_kw=3.7))
    assert watch(plant, 8).off <= {"mill"}


def test_a_meter_that_nothing_confirms_is_compared_with_the_typical_day():
    def text(*mistakes, **options):
        return watch(plant_with("elc-hydro", *mistakes, month=8, hour=3, control=False, **options), 22).text

    assert "times that of a typical day: check its transformer ratio" in text("meter-ratio")
    assert text("meter-ratio", changes={"control": {"check_typical_day": False}}) == ""


def test_a_low_frequency_shows_that_an_unmeasured_ballast_is_empty():
    plant = plant_with("elc-hydro", "meter-ratio=0.5", month=8, hour=19, control=False)
    plant.disturb(Disturbance(kind="load", value=16.5))
    assert "The load from meter reads 2.0 times too low" in watch(plant, 40, stop=True).text


def test_a_turbine_with_a_wrong_meter_is_not_trusted_to_start_the_mill():
    assert watch(plant_with("changeover", "turbine-reversed", month=2, hour=10), 20).off <= {"mill"}


def test_a_small_load_with_the_wrong_sign_is_named():
    plant = plant_with("goda-warke", "meter-reversed", month=8, hour=3, **POOR)
    assert SAYS["meter-reversed"] in watch(plant, 22, stop=True).text


def test_a_late_power_reading_is_no_failed_ballast():
    plant = plant_with("goda-warke", month=8, hour=19, **POOR)
    rig = Rig(plant)
    rig.run_until(5)
    plant.disturb(Disturbance(kind="load", value=0.3 * plant.state.load_kw, over_s=3))
    rig.run_until(15, lambda rig: rig.state.ballast.failed and pytest.fail(str(rig.state.ballast)))


def test_control_goes_by_the_inverters_own_rating():
    plant = plant_with("menko-toli", "inverter-rating", month=8, hour=20)
    rig = Rig(plant)
    assert "The rating of inverter is 14 kW, but the site file has 42 kW" in watch(plant, 2, rig=rig).text
    assert rig.state.site.inverter.rated_kw == 14


def test_no_setpoint_is_written_towards_the_wrong_frequency():
    plant, written = plant_with("dillamo", "frequency"), set()
    watch(plant, 25, rig=Rig(plant, on_write=lambda write, at_s: written.add(write.control)))
    assert not written & {"ballast.setpoint_w", "turbine.gate_pct"}


@pytest.mark.parametrize(
    ("site", "event"),
    [
        ("menko-toli", Disturbance(kind="outside-grid", value=49.8)),
        ("elc-hydro", Disturbance(kind="feeder-overload", feeder="homes-north", value=14)),
        ("dillamo", Disturbance(kind="ballast-loss", value=0.4)),
        ("menko-toli", "governor"),
    ],
)
def test_a_true_fault_is_no_wrong_instrument(site, event):
    plant = plant_with(site, month=8, hour=18.25)
    rig = Rig(plant)
    watch(plant, 5, rig=rig)
    rig.link.set_fault(event, "silent") if isinstance(event, str) else plant.disturb(event)
    assert watch(plant, 35, rig=rig).text == ""


def test_an_outside_grid_blames_no_instrument_while_only_monitoring():
    plant = plant_with("dillamo", month=8, hour=19, control=False)
    rig = Rig(plant)
    watch(plant, 5, rig=rig)
    plant.disturb(Disturbance(kind="outside-grid", value=50.6))
    assert watch(plant, 30, rig=rig).text.startswith("More power is used than the sources give")
    assert not rig.state.cross_check.withheld


def test_a_sum_of_other_readings_vouches_for_none():
    plant = plant_with("elc-hydro", month=8, start=Start(load_kw=8))
    rig = Rig(plant)
    watch(plant, 3, rig=rig)
    assert rig.state.observation.ballast_kw > 1
    assert rig.state.cross_check.power.agreed_kw == {}


def test_the_site_file_corrects_a_sign_and_a_ratio():
    plant = plant_with("dillamo", "meter-reversed", "meter-ratio", start=Start(load_kw=3))
    plant.filed_site = load_site(
        "dillamo", {"devices": {"meter": {"correct": {"meter": {"power_w": -0.25}}}}}
    )
    rig = Rig(plant)
    watch(plant, 3, rig=rig)
    meter, seen = rig.snapshot.devices["meter"], rig.state.observation
    assert meter.readings["power_w"].value == pytest.approx(-4000 * plant.state.load_kw, rel=0.02)
    assert [seen.load_kw, sum(seen.phases_kw)] == pytest.approx([plant.state.load_kw] * 2, rel=0.02)
    assert seen.load_metered


@pytest.mark.parametrize("correct", [{"meter.power_w": 0}, {"meter.frequency_hz": 2}, {"power": -1}])
def test_a_correction_that_makes_no_sense_is_refused(correct):
    with pytest.raises(InputError, match=r"devices\.meter\.correct"):
        load_site("dillamo", {"devices": {"meter": {"correct": correct}}})


def test_a_correction_of_what_the_device_does_not_give_is_refused():
    site = load_site("dillamo", {"devices": {"meter": {"correct": {"battery.current_a": -1}}}})
    assert "does not give battery.current_a" in device_problems(site)[0]


@pytest.mark.parametrize(("kw", "found_kwh"), [(2, 10), (-2, -10)])
def test_the_capacity_is_counted_from_a_figure_in_whole_percents(kw, found_kwh):
    battery = load_site("gode", {"battery": {"round_trip_efficiency": 1}}).battery
    state = ChargeWatch()
    for step in range(150):  # 2 kW fills 10 kWh by 1 % in 180 s.
        state = watch_charge(state, battery, float(int(50.4 + step / 18)), kw, 10, 2)
    assert state.found_kwh == pytest.approx(found_kwh, rel=0.03)


def switched(site, feeder, on_kw, off_kw, times):
    state = StepWatch()
    for turn in range(times + 1):
        closed = {name: not each.deferrable for name, each in site.feeders.items()} | {feeder: turn % 2 == 0}
        for _ in range(10):
            load = Term("meter.power_w", ("meter",), off_kw if turn % 2 else on_kw, 0, 99, 15)
            state = watch_steps(state, site, closed, load, False, 1.0)
    return [discrepancy.text for discrepancy in state.discrepancies.values()]


def test_a_pump_is_the_measure_of_a_meter_that_nothing_else_vouches_for():
    site = load_site("elc-hydro")
    assert "reads 4.0 times too high" in switched(site, "water-pump", 14, 8, 2)[0]
    assert switched(site, "water-pump", 3.5, 2, 4) == switched(site, "water-pump", 2, 2, 4) == []


def test_a_mill_that_steps_like_the_clinic_shows_swapped_channels():
    site = load_site("elc-hydro")
    assert "as much as Clinic draws" in switched(site, "mill", 10, 9.2, 3)[0]
    assert switched(site, "mill", 10, 6, 4) == switched(site, "mill", 10, 10, 4) == []


def test_a_start_with_a_silent_relay_board_is_no_step():
    site, load = load_site("menko-toli"), Term("meter.power_w", ("meter",), 8.0, 0.0, 20.0, 20.0)
    unknown = dict.fromkeys(site.feeders)
    assert watch_steps(StepWatch(), site, unknown, load, False, 1.0) == StepWatch(unknown)
