import pytest

from controller.site import bundled_sites, load_site
from controller.snapshot import Command
from simulators.link import VirtualLink
from simulators.plant.plant import Plant
from tests.device_bench import PosedPlant, run_link, site_with

NOON_S = 40 * 86_400 + 12 * 3600


@pytest.mark.parametrize("name", bundled_sites())
def test_every_signal_of_a_bundled_village_is_good_from_the_first_cycle(name):
    site = load_site(name)
    plant = Plant(site, NOON_S)
    link = VirtualLink(site, plant)
    for cycle in range(40):
        plant.advance(cycle / 2)
        for device, state in link.snapshot(cycle / 2).devices.items():
            assert (state.online, state.faults) == (True, ()), device
            assert all(reading.value is not None for reading in state.signals.values()), device


def governor_and_charger():
    plant = PosedPlant()
    site = site_with({"governor": {"profile": "hydro-governor"}, "mppt": {"profile": "epever-tracer"}})
    return VirtualLink(site, plant), plant


def test_each_poll_keeps_its_own_period():
    link, plant = governor_and_charger()
    states = [run_link(link, plant, 0.5) for _ in range(6)]
    assert [s["governor"].signals["turbine.power_w"].taken_s for s in states] == [0.5, 1, 1.5, 2, 2.5, 3]
    assert [s["mppt"].signals["pv.power_w"].taken_s for s in states] == [0.5] * 4 + [2.5] * 2


def test_a_silent_device_goes_offline_alone_lets_its_setpoint_lapse_and_comes_back():
    link, plant = governor_and_charger()
    command = [Command("governor", "ballast.setpoint_w", 3000, "")]
    run_link(link, plant, 1, command)
    link.set_fault("governor", "silent")
    states = run_link(link, plant, 12, command)
    assert (states["governor"].online, states["mppt"].online) == (False, True)
    assert plant.acts[-1] == (10.5, "ballast.setpoint_w", None)
    link.set_fault("governor", None)
    assert run_link(link, plant, 0.5, command)["governor"].online
    assert plant.acts[-1] == (13.5, "ballast.setpoint_w", 3000)


def test_the_twins_live_through_a_restart():
    link, plant = governor_and_charger()
    run_link(link, plant, 1, [Command("governor", "turbine.gate_pct", 12, "")])
    link.restart()
    assert run_link(link, plant, 0.5)["governor"].readings["gate_setpoint_pct"].value == 12
    assert link.writes == {"governor": 1}
