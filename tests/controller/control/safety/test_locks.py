"""Work locks, and feeders that wait for a person."""

import json
from random import Random

import pytest

from controller.control import core
from controller.control.orders import Action, Order
from controller.control.safety.locks import LONGEST_NAME, LONGEST_NOTE, MOST_LOCKS
from controller.errors import InputError
from controller.runtime import reserve
from controller.site import load_site
from simulators.plant.setup import Disturbance, Start
from tests.controller.control.test_modes import restart, run
from tests.simulators.days import make_rig


def lock(rig, name="Almaz", action=Action.LOCK, **what):
    return rig.obey(Order(action, name=name, **what))


def test_a_locked_feeder_opens_at_once_and_only_the_last_lock_lifted_frees_it():
    rig = make_rig(start=Start(load_kw=8))
    run(rig, 3)
    rig.obey(Order(Action.FEEDER_ON, "school"))
    lock(rig, feeder="school")
    lock(rig, "Tolaa", feeder="school")
    state = run(rig, 1)
    assert (state.feeders_closed["school"], state.feeders_closed["homes-north"]) == (False, True)
    with pytest.raises(InputError, match="locked for work"):
        rig.obey(Order(Action.FEEDER_ON, "school"))
    with pytest.raises(InputError, match="Almaz, Tolaa"):
        lock(rig, "Abebe", Action.UNLOCK, feeder="school")
    assert lock(rig, "almaz", Action.UNLOCK, feeder="school") == "It stays locked by Tolaa."
    assert not run(rig, 30).feeders_closed["school"]
    lock(rig, "Tolaa", Action.UNLOCK, feeder="school")
    assert run(rig, 30).feeders_closed["school"]


@pytest.mark.parametrize(
    ("site", "month", "what"),
    [
        ("menko-toli", 9, {"source": "turbine"}),
        ("menko-toli", 9, {"source": "inverter"}),
        ("menko-toli", 9, {"feeder": "clinic"}),
        ("goda-warke", 12, {"source": "genset"}),
    ],
)
def test_no_order_blackout_or_restart_starts_what_is_locked(site, month, what):
    rig, random = make_rig(site, month, 19, Start(load_kw=6, soc_pct=70)), Random(1)
    run(rig, 3)
    lock(rig, **what)
    run(rig, 3)
    state, source = rig.plant.state, what.get("source")

    def still_off(_):
        assert (
            getattr(state, f"{source}_phase") == "stopped" if source else not state.feeders_closed["clinic"]
        )

    actions = [action for action in Action if action not in (Action.LOCK, Action.UNLOCK)]
    for action in (*random.sample(actions, len(actions)), Action.RESET, Action.AUTOMATIC):
        try:
            rig.obey(Order(action, "clinic", source=source or "turbine"))
        except InputError:
            continue
        rig.run_until(rig.plant.now_s + 2, still_off)
    restart(rig, 2)
    rig.plant.bus.trip_sources()
    rig.obey(Order(Action.RESUME_BLACK_START))
    rig.run_until(rig.plant.now_s + 70, still_off)
    assert rig.plant.energised, "the rest of the plant carries on"


def test_a_lock_is_obeyed_while_mebrat_only_watches_and_nothing_else_is_written():
    written = []
    rig = make_rig(start=Start(load_kw=6), on_write=lambda write, _: written.append(write.control))
    rig.obey(Order(Action.MONITOR))
    run(rig, 3)
    lock(rig, source="turbine")
    lock(rig, feeder="school")
    state = run(rig, 5)
    assert (state.turbine_phase, state.feeders_closed["school"], len(written)) == ("stopped", False, 2)


def test_the_changeover_leaves_a_locked_turbine_at_once_and_a_genset_takes_over():
    rig = make_rig("changeover", start=Start(load_kw=4))
    assert run(rig, 5).turbine_connected
    assert "CANNOT stop this turbine" in lock(rig, source="turbine")
    assert not run(rig, 2).turbine_connected
    state = run(rig, 90)
    assert (rig.plant.energised, state.turbine_connected, state.genset_phase) == (True, False, "online")
    assert "changeover-stuck" not in rig.status.findings


@pytest.mark.parametrize("locked", [False, True])
def test_a_locked_gate_gets_no_pulse(locked):
    rig = make_rig("motor-gate", start=Start(load_kw=3))
    run(rig, 3)
    if locked:
        lock(rig, source="turbine")
    rig.plant.disturb(Disturbance(kind="river", value=0.02))
    assert (run(rig, 120).gate_moves_in_hour == 0) is locked


def test_a_turbine_on_the_battery_is_left_running_and_the_reply_says_so():
    rig = make_rig("dc-hydro")
    run(rig, 3)
    assert "CANNOT stop this turbine" in lock(rig, source="turbine")
    assert run(rig, 5).turbine_phase == "online"
    assert [each.live for each in rig.status.locks] == [True]


def test_the_most_locks_fit_in_the_room_kept_on_the_card_and_outlive_their_feeder(tmp_path):
    rig, random = make_rig(), Random(0)

    def noise(length):
        return "".join(chr(random.randrange(0x20000, 0x2A000)) for _ in range(length))

    for _ in range(MOST_LOCKS):
        lock(rig, noise(LONGEST_NAME), feeder="school", note=noise(LONGEST_NOTE))
    with pytest.raises(InputError, match="locks already"):
        lock(rig, feeder="mill")
    saved = json.loads(json.dumps(core.saved_state(rig.state, rig.now)))
    reserve.write(tmp_path / "reserve", saved)
    assert (tmp_path / "reserve").stat().st_size == reserve.ROOM_BYTES
    site = rig.site.model_copy(update={"feeders": {"clinic": rig.site.feeders["clinic"]}})
    years_later = rig.now._replace(local_s=rig.now.local_s + 1e8)
    assert core.initial_state(site, years_later, saved).modes.locks == rig.state.modes.locks


def test_a_motor_feeder_waits_after_a_blackout_until_it_is_released():
    rig = make_rig(
        "dillamo", start=Start(load_kw=2), changes={"feeders": {"homes-south": {"wait_for_person": True}}}
    )
    assert run(rig, 3).feeders_closed["homes-south"]
    rig.plant.disturb(Disturbance(kind="turbine-trip"))
    run(rig, 4)
    with pytest.raises(InputError, match="no power yet"):
        rig.obey(Order(Action.RELEASE_FEEDER, "homes-south"))
    run(rig, 60)
    restart(rig, 2)
    rig.obey(Order(Action.RESET))
    closed = run(rig, 90).feeders_closed
    assert (closed["homes-centre"], closed["homes-south"]) == (True, False)
    rig.obey(Order(Action.RELEASE_FEEDER, "homes-south"))
    assert run(rig, 20).feeders_closed["homes-south"]


def test_only_a_feeder_with_a_relay_can_wait():
    with pytest.raises(InputError, match="needs a relay"):
        load_site(
            "menko-toli", {"feeders": {"mill": {"wait_for_person": True, "relay": None, "channel": None}}}
        )
