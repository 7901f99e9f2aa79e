import pytest

from controller.devices.capabilities import capabilities, device_problems
from controller.site import bundled_sites, load_site
from controller.snapshot import DeviceState
from tests.device_bench import site_with


def verdicts(site, states=None):
    found = capabilities(site, states)
    return [c.text for c in found if c.available], [
        c.text.partition(":")[0] for c in found if not c.available
    ]


def test_menko_toli_can_do_all_but_limit_its_charge_controllers():
    will, wont = verdicts(load_site("menko-toli"))
    assert wont == ["limit PV output"]
    assert "move the turbine's gate (governor)" in will
    assert "set the inverter's power (inverter, if a probe confirms it)" in will
    assert "switch the feeder clinic (relays)" in will


def test_a_deye_takes_no_setpoint():
    assert verdicts(load_site("akaki-kaliti"))[1] == ["set the inverter's power", "limit PV output"]


def test_a_probe_overrules_the_profile():
    probed = {"inverter": DeviceState(True, {}, {}, frozenset({"inverter.run"}))}
    will, wont = verdicts(load_site("menko-toli"), probed)
    assert "restart the inverter (inverter)" in will
    assert {"set the inverter's power", "read the state of charge"} <= set(wont)


def test_a_site_that_only_monitors_and_a_feeder_with_no_relay_are_named():
    site = site_with({}, control={}, feeders={"clinic": {"priority": 1}})
    will, wont = verdicts(site)
    assert (will, wont[-2:]) == ([], ["switch the feeder clinic", "write to any device"])


@pytest.mark.parametrize("name", bundled_sites())
def test_the_bundled_sites_suit_their_profiles(name):
    assert device_problems(load_site(name)) == []


def test_mistakes_that_only_the_profiles_show():
    devices = {
        "a": {"profile": "epever"},
        "b": {"profile": "epever-tracer", "roles": ["genset"]},
        "c": {"profile": "sunspec"},
        "d": {"profile": "voltronic-pi30"},
    }
    problems = device_problems(
        site_with(devices, feeders={"mill": {"priority": 2, "relay": "d", "channel": 1}}), "s"
    )
    assert [text.split(": ")[1] for text in problems] == [
        "devices.a.profile", "devices.b.roles", "devices.c.roles", "devices.d.bus", "feeders.mill.relay",
    ]  # fmt: skip
    assert "epever-tracer" in problems[0]
    assert problems[1].endswith("Choose from: battery, pv.")


def test_equipment_that_has_a_device_but_no_section_is_named():
    site = site_with({"governor": {"profile": "hydro-governor"}}, hydro=None)
    wont = [c.text for c in capabilities(site) if not c.available]
    assert "manage the turbine (governor): describe it under [hydro]" in wont
    assert not any("[ballast]" in text for text in wont)
