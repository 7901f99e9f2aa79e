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


@pytest.mark.parametrize(
    ("name", "will", "wont"),
    [
        ("elc-hydro", ["measure the ballast (generator-meter, meter)"], ["move the turbine's gate"]),
        (
            "motor-gate",
            [
                "move the turbine's gate by pulses of its motor (gate-relays)",
                "see the forebay level (probes)",
            ],
            ["hold the frequency with the gate motor"],
        ),
        (
            "solar-genset",
            [
                "start and stop the genset (relays)",
                "see whether the genset runs (inverter)",
                "set the inverter's input limit to suit the genset (inverter)",
            ],
            [],
        ),
        ("dc-hydro", ["measure the ballast (diversion-meter)"], ["start and stop the turbine"]),
        (
            "changeover",
            [
                "start and stop the genset small (small-panel)",
                "change over to the genset large (source-relays)",
            ],
            [],
        ),
    ],
)
def test_what_can_be_done_follows_the_layout(name, will, wont):
    found = verdicts(load_site(name))
    assert set(will) <= set(found[0])
    assert set(wont) <= set(found[1])


def test_a_sum_with_a_term_that_nothing_measures_is_no_measurement():
    site = load_site("elc-hydro")
    site = site.model_copy(update={"devices": {n: d for n, d in site.devices.items() if n != "meter"}})
    assert "measure the ballast" in verdicts(site)[1]


def test_a_machine_with_no_device_of_its_own_is_named():
    site = load_site("changeover")
    site = site.model_copy(update={"devices": {n: d for n, d in site.devices.items() if n != "large-panel"}})
    assert "start and stop the genset large" in verdicts(site)[1]


def test_a_device_of_one_of_several_machines_must_name_it():
    site = load_site("changeover")
    panel = site.devices["small-panel"].model_copy(update={"source": None})
    (text,) = device_problems(site.model_copy(update={"devices": site.devices | {"small-panel": panel}}), "s")
    assert text.startswith("s: devices.small-panel.source: missing")
    assert text.endswith("Choose from: small, large.")


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        (
            {"io": {"meter": {"live": {"device": "gate-relays"}}}},
            "io.meter.live.contact: waveshare-relay has no",
        ),
        (
            {"io": {"turbine": {"gate_pct": {"device": "relays"}}}},
            "io.turbine.gate_pct.analog: waveshare-relay-d",
        ),
        (
            {"io": {"turbine": {"gate_pct": {"analog": 9}}}},
            "io.turbine.gate_pct.analog: waveshare-analog-input",
        ),
        ({"devices": {"gate-relays": {"profile": "modbus-relay"}}}, "io.turbine.raise_s.pulse: modbus-relay"),
        ({"devices": {"relays": {"profile": "waveshare-relay"}}}, "feeders.clinic.feedback: waveshare-relay"),
    ],
)
def test_a_wire_needs_a_module_with_that_kind_of_channel(changes, start):
    assert device_problems(load_site("motor-gate", changes), "s")[0].startswith(f"s: {start}")
