"""Commands from the API to the simulated plant, and what the operator then sees."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.orders import Action, Order
from controller.errors import InputError
from controller.operator.commands import parse_order
from simulators.plant.setup import Disturbance
from tests.controller.operator.harness import bundled, make_rig, running, village


def feeder(status, name):
    return next(feeder for feeder in status["feeders"] if feeder["name"] == name)


async def test_an_override_is_written_by_the_guard_shown_logged_and_expires(bench):
    writes = []
    bench.rig.link.on_write = lambda write, at_s: writes.append((write.device, write.value))
    reply = await bench.command("feeder-off", feeder="clinic", duration_s=20)
    assert reply == (200, "Clinic is ordered off for 20 s.")
    assert writes == []
    bench.advance(5)
    status = await bench.status()
    assert ("relays", 0) in writes
    assert not bench.rig.plant.state.feeders_closed["clinic"]
    assert (status["mode"], status["headline"]) == ("manual", "The power is on, but not at Clinic")
    assert feeder(status, "clinic")["override_s"] == pytest.approx(15, abs=2)

    bench.advance(50)
    assert bench.rig.plant.state.feeders_closed["clinic"]
    assert (await bench.status())["mode"] == "automatic"
    await bench.telemetry.recorder.flush()
    (logged,) = bench.telemetry.reader.events(kinds=["command"])
    assert (logged.source, logged.text) == ("page (127.0.0.1)", reply[1])


async def test_a_stop_is_latched_until_a_reset(bench):
    await bench.command("stop")
    bench.advance(30)
    status = await bench.status()
    assert not bench.rig.plant.energised
    assert (status["mode"], status["headline"]) == ("stopped", "The plant is stopped")
    for action, keys in (("automatic", {}), ("feeder-on", {"feeder": "clinic"})):
        assert await bench.command(action, **keys) == (
            400,
            "The plant is stopped and latched. Reset it first.",
        )
    await bench.command("reset")
    bench.advance(60)
    assert bench.rig.plant.energised
    assert bench.rig.plant.state.feeders_closed["clinic"]


async def test_a_black_start_shows_its_steps_and_waits_while_it_is_held(bench):
    await bench.command("hold-black-start")
    for kind in ("turbine-trip", "inverter-trip"):
        bench.rig.plant.disturb(Disturbance(kind=kind))
    bench.advance(40)
    status = await bench.status()
    assert not bench.rig.plant.energised
    assert status["black_start"]["held"]
    assert [step["state"] for step in status["black_start"]["steps"]] == ["done", "now", *["later"] * 3]
    assert {feeder["state"] for feeder in status["feeders"]} == {"dead"}

    await bench.command("resume-black-start")
    bench.advance(35)
    status = await bench.status()
    assert (status["headline"], feeder(status, "clinic")["state"]) == ("The power is coming back", "on")


async def test_watching_only_ends_all_writes(bench):
    await bench.command("monitor")
    bench.advance(2)
    before = bench.rig.link.writes.total()
    assert (await bench.command("feeder-off", feeder="mill"))[0] == 400
    bench.advance(10)
    assert bench.rig.link.writes.total() == before
    assert (await bench.status())["headline"] == "The power is on. Mebrat only watches"


async def test_no_command_writes_while_the_site_file_has_control_off(tmp_path):
    async with running(make_rig(village(control={"enabled": False})), tmp_path) as bench:
        for action in ("stop", "automatic", "reset"):
            status, text = await bench.command(action)
            assert (status, "control.enabled" in text) == (400, True)
        bench.advance(5)
        assert bench.rig.link.writes.total() == 0


async def test_the_genset_runs_on_order(tmp_path):
    async with running(make_rig(bundled("goda-warke"), "2026-12-15 02:00"), tmp_path) as bench:
        assert await bench.command("genset-start", duration_s=5400) == (
            200,
            "The genset is ordered to run for 1 h 30 min.",
        )
        bench.advance(20)
        status = await bench.status()
    assert (status["genset_running"], status["headline"]) == (
        True,
        "The power is on, with 1 override in force",
    )


@pytest.mark.parametrize(
    ("request_", "complaint"),
    [
        ({"action": "stop", "feeder": "mill"}, 'feeder: not a key of "stop"'),
        ({"action": "feeder-of", "feeder": "mill"}, "feeder-off"),
        ({"action": "feeder-off", "feeder": "mil"}, "mill"),
        ({"action": "feeder-off"}, "feeder: missing"),
        ({"action": "genset-start"}, "no genset"),
        *(
            ({"action": "feeder-on", "feeder": "mill", "duration_s": bad}, "from 1 to 86400")
            for bad in (0, 86_401, "60", True)
        ),
    ],
)
def test_a_bad_command_is_refused_with_the_cure(request_, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_order(bundled(), request_)


def test_an_action_may_be_spelt_loosely_and_lasts_an_hour():
    assert parse_order(bundled(), {"action": " Feeder_Off", "feeder": "mill"}) == Order(
        Action.FEEDER_OFF, "mill", 3600
    )


_VALUES = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text(" -_\0\nafeder'\"ሰ", max_size=9)
    | st.lists(st.none(), max_size=1)
)


@given(
    st.fixed_dictionaries(
        {"action": st.sampled_from([*Action, "acknowledge"]) | _VALUES},
        optional={"feeder": st.just("mill") | _VALUES, "duration_s": _VALUES},
    )
)
def test_any_request_gives_a_whole_order_or_a_refusal(request_):
    try:
        order = parse_order(bundled(), request_)
    except InputError:
        return
    assert 1 <= order.duration_s <= 86_400
    assert order.feeder == ("mill" if order.action.startswith("feeder") else "")
