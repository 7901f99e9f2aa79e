"""Two whole controllers on one simulated plant, and the troubles that must not pass for a second one."""

import asyncio

import pytest

from controller.control.orders import Action, Order
from controller.control.status import Finding, Mode
from controller.devices.protocol import WriteRequest
from simulators.plant.setup import Start
from tests.controller.control.test_modes import restart, run
from tests.controller.harness import NO_PAGE, Diary, in_virtual_time, running, village
from tests.simulators.days import make_rig


@pytest.mark.parametrize("site", ["dillamo", "elc-hydro"])
@in_virtual_time
async def test_a_second_controller_does_not_undo_the_first_ones_stop(tmp_path, site):
    diary = Diary()
    async with village(site, NO_PAGE) as live, running(live, tmp_path / "a") as first:
        await asyncio.sleep(0.2)
        async with running(live, tmp_path / "b", diary) as second:
            await asyncio.sleep(5)
            first.obey(Order(Action.STOP))
            await asyncio.sleep(2)
            for _ in range(300):
                assert not any(live.plant.state.feeders_closed.values())
                await asyncio.sleep(0.1)
            assert (first.latest.status.mode, second.latest.status.mode) == (Mode.STOPPED, Mode.MONITOR)
    assert "other-writer" in [event.source for event in diary.events if event.kind == "alarm"]
    assert second.saved["core"]["other_writer"]


def set_coil(rig, channel, on):
    rig.link.twins["relays"].write(WriteRequest(5, channel - 1, (int(on),)))


def test_mebrat_gives_way_to_other_setpoints_until_a_person_says_so():
    rig = make_rig("dillamo", start=Start(load_kw=3))
    for _ in range(10):
        run(rig, 3)
        rig.link.twins["governor"].write(WriteRequest(16, 0, (4321,)))
    restart(rig, 1)
    run(rig, 15)
    assert (rig.status.mode, rig.commands) == (Mode.MONITOR, ())
    assert "governor" in rig.status.findings[Finding.OTHER_WRITER]
    rig.obey(Order(Action.AUTOMATIC))
    run(rig, 10)
    assert (rig.status.mode, Finding.OTHER_WRITER in rig.status.findings) == (Mode.AUTOMATIC, False)


def the_board_loses_power(rig):
    for channel in range(1, 7):
        set_coil(rig, channel, False)


def the_board_loses_power_and_misses_a_poll(rig):
    rig.link.set_fault("relays", "silent")
    run(rig, 0.5)
    the_board_loses_power(rig)
    rig.link.set_fault("relays", None)


def the_governor_restarts(rig):
    rig.link.twins["governor"].write(WriteRequest(16, 0, (0, 0, 0, 0)))


def both_restart(rig):
    rig.link.set_fault("governor", "silent")
    the_board_loses_power_and_misses_a_poll(rig)
    rig.link.set_fault("governor", None)
    the_governor_restarts(rig)


def the_setpoints_lapse(rig):
    rig.controlling = False
    run(rig, 12)
    rig.controlling = True


def a_person_switches(rig):
    set_coil(rig, 2, False)


def the_governor_talks_nonsense(rig):
    rig.link.set_fault("governor", "nonsense")
    run(rig, 10)
    rig.link.set_fault("governor", None)


@pytest.mark.parametrize(
    ("trouble", "times", "every_s"),
    [
        (the_board_loses_power, 2, 8),
        (the_board_loses_power_and_misses_a_poll, 6, 4),
        (the_governor_restarts, 2, 5),
        (both_restart, 1, 30),
        (the_setpoints_lapse, 3, 3),
        (a_person_switches, 5, 7),
        (the_governor_talks_nonsense, 1, 1),
    ],
)
def test_other_troubles_are_not_taken_for_another_writer(trouble, times, every_s):
    rig = make_rig("dillamo", start=Start(load_kw=3))
    run(rig, 5)
    for _ in range(times):
        trouble(rig)
        run(rig, every_s)
    assert run(rig, 10).feeders_closed["clinic"]
    assert rig.status.mode is Mode.AUTOMATIC
