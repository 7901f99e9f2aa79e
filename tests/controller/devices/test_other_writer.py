"""Two whole controllers on one simulated plant, and the troubles that must not pass for a second one."""

import asyncio

import pytest

from controller.control.orders import Action, Order
from controller.control.status import Finding, Mode
from controller.devices.claims import Claims
from controller.devices.protocol import WriteRequest
from controller.site import load_site
from simulators.plant.plant import Plant
from simulators.plant.setup import Start
from simulators.rig import Rig
from tests.controller.control.test_modes import restart, run
from tests.controller.devices.two_controllers import contest, on_the_network
from tests.controller.harness import NO_PAGE, Diary, in_virtual_time, running, village
from tests.simulators.days import local_s, make_rig
from tests.support import free_port, full_length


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


@pytest.mark.parametrize(
    ("site", "what"),
    [
        ("akaki-kaliti", "stop"),  # Its relays are all normally open, and its inverter takes no stop.
        ("elc-hydro", "mill"),  # The only relay that is on.
        full_length("elc-hydro", "clinic"),
        full_length("dillamo", "school"),
        full_length("dillamo", "turbine"),
        full_length("gode", "inverter"),
    ],
)
def test_a_second_controller_never_undoes_a_stop_or_a_lock_that_it_sees(tmp_path, site, what):
    assert contest(tmp_path, site, what, 8) == (0, 0, False, True)


@pytest.mark.parametrize("what", [full_length("stop"), full_length("mill")])
def test_a_controller_that_starts_later_gives_way_after_two_tries_at_most(tmp_path, what):
    undone, live_s, at_end, told = contest(tmp_path, "elc-hydro", what, 60, second_starts_later=True)
    assert (undone <= 2, live_s <= 2.5, at_end, told) == (True, True, False, True)


def test_only_one_controller_on_a_computer_holds_a_device_on_the_network():
    def claims(host):
        address = f"{host}:{port}"
        return Claims(load_site("dillamo", {"buses": {"governor": {"kind": "tcp", "address": address}}}))

    rig, port = make_rig("dillamo"), free_port()
    run(rig, 1)
    first, second = claims("127.0.0.1"), claims("localhost")
    assert first.keep(rig.snapshot, True) == second.keep(rig.snapshot, False) == ""
    assert second.keep(rig.snapshot, True) == 'Another Mebrat on this computer controls "governor"'
    assert first.keep(rig.snapshot, False) == second.keep(rig.snapshot, True) == ""
    second.release()


def test_a_feeder_that_another_program_opened_waits_for_a_person_even_after_a_restart():
    rig = Rig(Plant(on_the_network("elc-hydro"), local_s(8, 12), start=Start(load_kw=3)))
    rig.obey(Order(Action.FEEDER_OFF, "water-pump", 600))
    rig.obey(Order(Action.FEEDER_OFF, "water-heater", 600))
    run(rig, 8)
    set_coil(rig, 6, False)
    run(rig, 5)
    restart(rig, 1)
    assert (run(rig, 10).feeders_closed["mill"], rig.status.waiting_feeders) == (False, {"mill"})
    rig.obey(Order(Action.RELEASE_FEEDER, "mill"))
    assert run(rig, 15).feeders_closed["mill"]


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
    rig.link.set_fault("governor", "silent")
    run(rig, 1)
    rig.link.twins["governor"].write(WriteRequest(16, 0, (0, 0, 0, 0)))
    rig.link.set_fault("governor", None)


def both_restart(rig):
    rig.link.set_fault("governor", "silent")
    the_board_loses_power_and_misses_a_poll(rig)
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
    """A switch that a person moves is put back only on a serial port, where no second controller can be."""
    site = load_site("dillamo") if trouble is a_person_switches else on_the_network("dillamo")
    rig = Rig(Plant(site, local_s(8, 12), start=Start(load_kw=3)))
    run(rig, 5)
    for _ in range(times):
        trouble(rig)
        run(rig, every_s)
    assert run(rig, 10).feeders_closed["clinic"]
    assert rig.status.mode is Mode.AUTOMATIC
