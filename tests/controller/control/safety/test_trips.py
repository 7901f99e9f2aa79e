"""Trips that pass and trips that wait, judged by what the simulated machines really do."""

import pytest

from controller.control.orders import Action, Order
from controller.control.safety.trips import Cause, Trip, follow_trip
from controller.control.sensing.observation import SourceState
from controller.devices.profiles.loading import load_profile
from controller.errors import InputError
from simulators.plant.setup import Disturbance, Start
from tests.controller.control.test_modes import restart, run
from tests.controller.operator.harness import PlantWatch
from tests.simulators.days import make_rig


def trip(rig, role, cause):
    run(rig, 3)
    rig.plant.disturb(Disturbance(kind=f"{role}-trip", cause=cause))


def advice(watch, kind):
    (alarm,) = (alarm for alarm in watch.active if alarm.kind == kind)
    return alarm.advice or watch.watch.kinds[kind].advice


@pytest.mark.parametrize("cause", ["hot-bearing", "external"])
def test_a_turbine_waits_for_a_reset_in_a_dark_village_and_across_a_restart(cause):
    rig = make_rig("dillamo", start=Start(load_kw=3))
    trip(rig, "turbine", cause)
    assert run(rig, 30).turbine_phase == "tripped"
    restart(rig, 2)
    rig.plant.machines.turbines[0].reset()  # Someone clears the governor's display.
    assert run(rig, 60).turbine_phase == "stopped"
    assert [(halt.source, halt.needs_person) for halt in rig.status.halts] == [("turbine", True)]
    rig.obey(Order(Action.RESET))
    assert run(rig, 60).feeders_closed["clinic"]
    assert (rig.plant.energised, rig.status.halts) == (True, ())


def test_the_battery_brings_the_clinic_back_while_the_turbine_waits():
    rig = make_rig(start=Start(load_kw=8))
    trip(rig, "turbine", "hot-bearing")
    rig.plant.disturb(Disturbance(kind="inverter-trip"))
    assert run(rig, 2).frequency_hz == 0
    state = run(rig, 45)
    assert (rig.plant.energised, state.feeders_closed["clinic"], state.turbine_phase) == (
        True,
        True,
        "tripped",
    )


def test_the_countdown_is_true_and_nobody_is_sent_to_the_machine_meanwhile():
    rig = make_rig(start=Start(load_kw=4))
    watch = PlantWatch(rig)
    trip(rig, "turbine", "overspeed")
    watch.advance(10)
    assert advice(watch, "turbine-tripped").startswith("Keep away")
    (halt,) = rig.status.halts
    assert halt.restart_in_s == pytest.approx(290, abs=2)
    assert run(rig, halt.restart_in_s - 2).turbine_phase == "tripped"
    assert run(rig, 5).turbine_phase == "starting"


@pytest.mark.parametrize("how", ["hold", "emergency stop"])
def test_a_trip_that_would_pass_can_come_to_need_a_person(how):
    rig = make_rig("dillamo", start=Start(load_kw=3))
    watch = PlantWatch(rig)
    trip(rig, "turbine", "overspeed")
    watch.advance(3)
    if how == "hold":
        assert rig.obey(Order(Action.HOLD_RESTART, source="turbine")) == ""
    else:
        rig.plant.disturb(Disturbance(kind="turbine-trip", cause="external"))
    watch.advance(30)
    assert rig.plant.state.turbine_phase == "tripped"
    assert "the belt" in advice(watch, "turbine-tripped")


def test_an_inverter_with_an_earth_fault_is_neither_cleared_nor_started():
    rig = make_rig("gode", hour=20, start=Start(load_kw=3, soc_pct=70))
    trip(rig, "inverter", "ground-fault")
    assert run(rig, 60).inverter_phase == "tripped"
    rig.obey(Order(Action.RESET))
    assert run(rig, 40).inverter_phase == "online"


def test_a_genset_whose_panel_names_no_cause_waits_though_the_panel_has_cleared():
    rig = make_rig("goda-warke", 12, 19, Start(soc_pct=60))
    rig.obey(Order(Action.GENSET_START))
    assert run(rig, 30).genset_phase in ("warming", "online")
    trip(rig, "genset", "overload")
    run(rig, 5)
    restart(rig, 2)
    assert (run(rig, 30).genset_phase, rig.plant.state.genset_starts) == ("stopped", 1)
    with pytest.raises(InputError, match="press Reset"):
        rig.obey(Order(Action.GENSET_START))
    rig.obey(Order(Action.RESET))
    assert run(rig, 30).genset_starts == 2


@pytest.mark.parametrize(
    ("faults", "passes"),
    [
        (("overspeed",), True),
        (("overspeed", "low water"), True),
        (("overspeed", "bearing too hot"), False),
        (("overspeed", "trips: unlisted bit 9"), False),
        ((), None),
    ],
)
def test_one_cause_that_does_not_pass_outweighs_those_that_do(faults, passes):
    assert load_profile("hydro-governor").trips.judge(faults) is passes


def test_a_cause_may_come_a_poll_late_but_not_a_minute_late():
    unknown, tripped = Trip(Cause.UNKNOWN, 100), SourceState.TRIPPED
    assert not follow_trip(unknown, Cause.PASSES, tripped, 104, 1).waits
    assert follow_trip(unknown, Cause.PASSES, tripped, 160, 1).waits
    assert follow_trip(Trip(Cause.CLEARING, 100), Cause.FAULT, tripped, 131, 1).waits
