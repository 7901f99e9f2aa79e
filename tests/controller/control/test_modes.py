import pytest

from controller.control import core
from controller.control.orders import Action, Order
from controller.control.sensing.river import River
from controller.control.status import Finding, Mode
from controller.errors import InputError
from controller.site import load_site
from controller.snapshot import Reading, Snapshot
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance, Start
from simulators.rig import Rig
from tests.simulators.days import local_s, make_rig


def run(rig, seconds):
    rig.run_until(rig.plant.now_s + seconds)
    return rig.plant.state


def restart(rig, down_s=20):
    rig.kill_controller()
    run(rig, down_s)
    rig.start_controller()


def test_nothing_is_written_until_the_site_file_turns_control_on():
    rig = make_rig(start=Start(load_kw=20, soc_pct=32), changes={"control": {"enabled": False}})
    run(rig, 60)
    assert (sum(rig.link.writes.values()), rig.status.mode) == (0, Mode.MONITOR)
    with pytest.raises(InputError, match=r"control\.enabled = true"):
        rig.obey(Order(Action.AUTOMATIC))


def test_monitor_mode_lets_go_and_survives_a_restart():
    rig = make_rig(start=Start(load_kw=20))
    assert run(rig, 10).inverter_setpoint_kw > 5
    rig.obey(Order(Action.MONITOR))
    restart(rig)
    assert run(rig, 20).inverter_setpoint_kw == 0
    assert (rig.status.mode, rig.commands) == (Mode.MONITOR, ())
    rig.obey(Order(Action.AUTOMATIC))
    assert run(rig, 10).frequency_hz == pytest.approx(50, abs=0.05)


def test_an_override_outlives_a_restart_and_then_expires():
    rig = make_rig(start=Start(load_kw=8))
    run(rig, 5)
    rig.obey(Order(Action.FEEDER_OFF, "school", 100))
    run(rig, 5)
    restart(rig)
    state = run(rig, 60)
    assert (rig.status.mode, state.feeders_closed["school"], state.feeders_closed["homes-north"]) == (
        Mode.MANUAL,
        False,
        True,
    )
    assert run(rig, 30).feeders_closed["school"]
    assert rig.status.mode is Mode.AUTOMATIC


def test_an_override_outranks_economy_but_not_protection():
    rig = make_rig(start=Start(load_kw=26, soc_pct=40))
    assert not run(rig, 30).feeders_closed["mill"]
    rig.obey(Order(Action.FEEDER_ON, "mill"))
    assert run(rig, 30).feeders_closed["mill"]
    rig.plant.disturb(Disturbance(kind="turbine-trip", value=600))
    rig.plant.start_motor("mill")
    run(rig, 0.4)
    assert not run(rig, 10).feeders_closed["mill"]


def test_the_stop_is_latched_across_a_restart_and_a_reset_brings_the_plant_back():
    rig = make_rig(start=Start(load_kw=10))
    run(rig, 5)
    rig.obey(Order(Action.STOP))
    run(rig, 5)
    restart(rig)
    assert not any(run(rig, 120).feeders_closed.values())
    assert (rig.status.mode, rig.plant.energised) == (Mode.STOPPED, False)
    with pytest.raises(InputError, match="Reset it first"):
        rig.obey(Order(Action.AUTOMATIC))
    rig.obey(Order(Action.RESET))
    state = run(rig, 180)
    assert (state.turbine_phase, state.inverter_phase, state.feeders_closed["mill"]) == (
        "online",
        "online",
        True,
    )


def test_the_gensets_run_timer_and_lock_out_survive_a_restart():
    rig = make_rig(
        "goda-warke",
        12,
        start=Start(load_kw=30, soc_pct=29),
        changes={"control": {"genset": {"min_run_s": 600}}},
    )
    assert run(rig, 300).genset_phase == "online"
    rig.plant.disturb(Disturbance(kind="pv", value=120))
    restart(rig, 5)
    assert run(rig, 300).genset_phase == "online"
    assert run(rig, 130).genset_phase != "online", "and it does not begin its minimum run anew"

    rig.plant.disturb(Disturbance(kind="crank-failures", value=3))
    rig.obey(Order(Action.GENSET_START))
    run(rig, 200)
    restart(rig)
    run(rig, 100)
    assert Finding.GENSET_NO_START in rig.status.findings
    assert rig.plant.engine.cranks == 4


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (Order(Action.FEEDER_ON, "nowhere"), "Choose one of: clinic"),
        (Order(Action.GENSET_START), "no genset"),
        (Order(Action.FEEDER_OFF, "mill", 1e9), "from 1 s to 24 h"),
        (Order(Action.FEEDER_OFF, "mill", float("nan")), "from 1 s to 24 h"),
    ],
)
def test_impossible_orders_are_refused(order, message):
    with pytest.raises(InputError, match=message):
        make_rig().obey(order)


def test_version_1_of_the_saved_state_opens():
    rig = make_rig("goda-warke")
    now = rig.now
    saved = {
        "version": 1, "monitor": False, "stopped": False, "black_start_held": True,
        "overrides": {"feeder:mill": [False, now.local_s + 90], "feeder:gone": [True, now.local_s + 90]},
        "genset_locked_out": True, "genset_attempts": 3,
        "genset_started_local_s": now.local_s - 500, "genset_stopped_local_s": None,
        "turbine_resets_local_s": [now.local_s - 60], "ballast_working_share": 0.5,
        "last_full_local_s": now.local_s - 7200, "soc_pct": 61.0, "pumps": {"water-pump": [20711, 2.5]},
    }  # fmt: skip
    again = core.saved_state(core.initial_state(rig.site, now, saved), now)
    del saved["overrides"]["feeder:gone"]
    assert again == saved
    with pytest.raises(InputError, match="newer release"):
        core.initial_state(rig.site, now, saved | {"version": 2})


def test_an_operator_can_hold_a_black_start_before_the_source_and_between_feeders():
    rig = make_rig(start=Start(load_kw=10, dead_bus=True))
    rig.obey(Order(Action.HOLD_BLACK_START))
    run(rig, 120)
    assert (rig.plant.energised, rig.status.black_start_phase) == (False, "waiting-for-a-source")
    rig.obey(Order(Action.RESUME_BLACK_START))
    run(rig, 15)
    rig.obey(Order(Action.HOLD_BLACK_START))
    assert [name for name, closed in run(rig, 120).feeders_closed.items() if closed] == ["clinic"]
    rig.obey(Order(Action.RESUME_BLACK_START))
    assert run(rig, 150).feeders_closed["mill"]
    steps = [decision.reason for decision in rig.status.decisions if decision.subject == "black-start"]
    assert steps[-1] == "The black start is over"


def test_a_black_start_that_keeps_failing_gives_up_and_says_so():
    rig = make_rig(
        "gode",
        start=Start(load_kw=400, dead_bus=True),
        changes={"feeders": {"clinic": {"relay": None, "channel": None}}},
    )
    run(rig, 900)
    assert Finding.BLACK_START_FAILED in rig.status.findings
    assert sum("starting a source" in decision.reason for decision in rig.status.decisions) == 3


@pytest.mark.parametrize(
    ("site", "month", "soc_pct", "former"),
    [("dillamo", 9, 0, "turbine"), ("gode", 9, 70, "inverter"), ("goda-warke", 12, 14, "genset")],
)
def test_each_kind_of_source_can_black_start(site, month, soc_pct, former):
    rig = make_rig(site, month, 19, Start(dead_bus=True, soc_pct=soc_pct))
    state = run(rig, 200)
    assert (rig.status.grid_former, state.feeders_closed["clinic"]) == (former, True)
    assert state.frequency_hz == pytest.approx(50, abs=0.2)


def test_a_source_that_wrongly_says_it_is_off_does_not_set_off_a_black_start():
    rig = make_rig("dillamo", hour=19)
    true_snapshot = rig.link.snapshot

    def with_a_stuck_contact(now_s):
        devices = dict(true_snapshot(now_s).devices)
        signals = {**devices["governor"].signals, "turbine.online": Reading(0.0, now_s)}
        return Snapshot(devices | {"governor": devices["governor"]._replace(signals=signals)})

    run(rig, 20)
    rig.link.snapshot = with_a_stuck_contact
    for _ in range(60):
        assert run(rig, 2).feeders_closed["clinic"]
        assert (rig.plant.energised, rig.status.black_start_phase) == (True, "")


def test_a_meter_frozen_at_a_healthy_reading_does_not_hide_a_blackout():
    rig = make_rig("dillamo", hour=19)
    run(rig, 20)
    rig.link.twins["meter"].set_fault("frozen")
    rig.plant.disturb(Disturbance(kind="turbine-trip"))
    run(rig, 20)
    assert rig.status.black_start_phase


def test_only_resets_that_clear_a_trip_count_and_the_fourth_trip_waits_for_an_operator():
    rig = make_rig("dillamo", start=Start(load_kw=3))
    for lasts_s in (240, 0, 0):
        rig.plant.disturb(Disturbance(kind="turbine-trip", value=lasts_s))
        assert run(rig, lasts_s + 120).feeders_closed["clinic"]
        run(rig, 0 if lasts_s == 0 else 620)
    rig.plant.disturb(Disturbance(kind="turbine-trip"))
    assert run(rig, 200).turbine_phase == "tripped"
    assert "waits for an operator" in rig.status.reasons["turbine"]
    rig.obey(Order(Action.RESET))
    assert run(rig, 60).feeders_closed["clinic"]


def test_an_inverter_left_off_by_a_stop_is_started_when_control_resumes():
    rig = make_rig("goda-warke", 12, 19, Start(soc_pct=24))
    assert run(rig, 100).genset_phase == "online"
    for action in (Action.MONITOR, Action.STOP, Action.RESET, Action.AUTOMATIC):
        rig.obey(Order(action))
        run(rig, 2)
    assert rig.plant.state.inverter_phase == "stopped"
    state = run(rig, 15)
    assert (state.inverter_phase, state.feeders_closed["clinic"]) == ("online", True)


@pytest.mark.parametrize("without", [None, "meter", "genset-governor"])
def test_the_genset_alone_black_starts_a_village_whose_inverter_is_broken(without):
    site = load_site("goda-warke")
    devices = {name: device for name, device in site.devices.items() if name != without}
    rig = Rig(Plant(site.model_copy(update={"devices": devices}), local_s(12, 19), start=Start(soc_pct=60)))
    run(rig, 5)
    rig.plant.disturb(Disturbance(kind="inverter-trip", value=3600))
    assert run(rig, 2).frequency_hz == 0
    state = run(rig, 150)
    assert (state.genset_phase, state.inverter_phase, state.turbine_phase) == ("online", "stopped", "stopped")
    assert state.feeders_closed["clinic"]
    assert state.load_kw > 5


@pytest.mark.parametrize(("reset", "within_s"), [(True, 60), (False, 2400)])
def test_a_dark_village_tries_the_river_that_came_back_behind_a_full_forebay(reset, within_s):
    rig = make_rig("dillamo", 8, start=Start(load_kw=2, dead_bus=True))
    rig.state = rig.state._replace(river=River(inflow_pu=0.0))
    assert run(rig, 60).frequency_hz == 0
    if reset:
        rig.obey(Order(Action.RESET))
    until_s = rig.plant.now_s + within_s
    while rig.plant.now_s < until_s and not rig.plant.energised:
        run(rig, 10)
    assert run(rig, 60).feeders_closed["clinic"]
    assert rig.plant.state.frequency_hz == pytest.approx(50, abs=0.2)


def test_the_inverter_takes_setpoints_again_soon_after_a_spell_of_nonsense():
    rig = make_rig("gode", start=Start(load_kw=4))
    run(rig, 10)
    rig.link.set_fault("inverter", "nonsense")
    run(rig, 60)
    rig.link.set_fault("inverter", None)
    rig.plant.disturb(Disturbance(kind="load", value=5))
    run(rig, 90)
    rig.plant.disturb(Disturbance(kind="load", value=6))
    assert run(rig, 10).frequency_hz == pytest.approx(50, abs=0.05)


def test_a_source_that_comes_back_after_a_failed_black_start_finds_the_clinic_closed():
    rig = make_rig("akaki-kaliti", start=Start(load_kw=1))
    run(rig, 5)
    rig.plant.disturb(Disturbance(kind="inverter-trip", value=480))
    steps = set()
    while not run(rig, 1).frequency_hz:
        steps.add(rig.status.black_start_phase)
    assert "failed" in steps
    assert all(run(rig, 1).feeders_closed["clinic"] for _ in range(20))
