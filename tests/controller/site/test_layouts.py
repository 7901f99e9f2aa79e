"""Layouts and wires in the site file."""

import pytest

from controller.errors import InputError
from controller.site import bundled_sites, load_site, parse_site
from controller.site.io import Wire

SIX = ("elc-hydro", "motor-gate", "solar-genset", "dc-hydro", "hydro-on-input", "changeover")
TURBINE = {"rated_kw": 5, "net_head_m": 10, "design_flow_m3s": 0.08}


@pytest.mark.parametrize("name", SIX)
def test_the_six_use_nothing_that_cannot_be_bought(name):
    profiles = {device.profile for device in load_site(name).devices.values()}
    assert profiles.isdisjoint({"hydro-governor", "genset-governor", "relay-board"})


@pytest.mark.parametrize("name", bundled_sites())
def test_a_site_that_was_written_out_reads_back_the_same(name):
    site = load_site(name)
    assert parse_site(site.model_dump(exclude_none=True), name).sources == site.sources


def test_machines_in_parallel_add_up_and_those_behind_a_changeover_do_not():
    two = {"genset": None, "gensets": {"a": {"rated_kw": 20}, "b": {"rated_kw": 50}}}
    assert load_site("goda-warke", two).genset.rated_kw == 70
    assert load_site("changeover").genset.rated_kw == 20


@pytest.mark.parametrize(
    ("reading_ma", "level_pct"),
    [(4, 0), (12, 50), (20, 100), (3.7, 0), (20.9, 100), (3.5, None), (0, None), (21.1, None)],
)
def test_a_4_to_20_ma_loop_is_scaled_and_a_broken_one_is_unavailable(reading_ma, level_pct):
    assert Wire(analog=1).measured(reading_ma) == level_pct


def test_a_potentiometer_may_be_wired_either_way_round():
    assert Wire(analog=1, input=(4.4, 0.6)).measured(1.55) == pytest.approx(75)


def test_a_quoted_key_means_the_same_as_a_dotted_one():
    wire = {"device": "relays", "contact": 7}
    assert load_site("solar-genset", {"io": {"genset.running": wire}}).io["genset"].keys() == {
        "run",
        "running",
    }


@pytest.mark.parametrize(
    ("site", "changes", "message"),
    [
        (
            "elc-hydro",
            {"hydro": {"connection": "inverter-input"}},
            "hydro.connection: .* needs an inverter and a battery",
        ),
        ("elc-hydro", {"ballast": None}, "hydro.gate: nothing would hold the frequency"),
        ("dc-hydro", {"ballast": None}, "hydro.connection: with no diversion load"),
        ("hydro-on-input", {"ballast": None}, "hydro.connection: .* would overspeed"),
        ("hydro-on-input", {"genset": {"rated_kw": 9, "connection": "inverter-input"}}, "cannot share it"),
        ("solar-genset", {"hydro": TURBINE}, "hydro.connection: .* not synchronised"),
        (
            "changeover",
            {"gensets": {"small": {"connection": "parallel"}}},
            "gensets.small: .* nothing synchronises",
        ),
        ("changeover", {"io": {"small": {"connected": None}}}, "io.small.connected: missing"),
        ("changeover", {"genset": {"rated_kw": 9}}, "genset: .* Move this one there"),
        ("changeover", {"devices": {"small-panel": {"source": "smal"}}}, 'Did you mean "small"'),
        ("changeover", {"io": {"genset": {"run": {"device": "relays", "relay": 8}}}}, "name which genset"),
        ("motor-gate", {"io": {"turbine": {"lower_s": None}}}, "io.turbine.lower_s: missing"),
        (
            "motor-gate",
            {"io": {"turbine": {"lower_s": {"pulse": None, "relay": 2}}}},
            "The board must time it",
        ),
        ("motor-gate", {"io": {"turbine": {"lower_s": {"pulse": 1}}}}, "relay 1 is already used"),
        ("motor-gate", {"hydro": {"gate": "hand"}}, 'Write gate = "motor"'),
        ("solar-genset", {"io": {"genset": {"run": {"relay": 1}}}}, "already used by .the feeder clinic"),
        ("solar-genset", {"io": {"genset": {"run": {"device": "relay"}}}}, 'Did you mean "relays"'),
        (
            "solar-genset",
            {"io": {"genset": {"runing": {"device": "relays", "contact": 7}}}},
            'Did you mean "running"',
        ),
        ("solar-genset", {"feeders": {"clinic": {"phase": 2}}}, "the site has one phase"),
        ("elc-hydro", {"io": {"ballast": {"power_w": {"sum": ["ballast.power_w"]}}}}, "is a sum too"),
        ("elc-hydro", {"io": {"ballast": {"power_w": {"sum": ["-meter.power"]}}}}, "is not a signal"),
        ("elc-hydro", {"io": {"ballast": {"power_w": {"sum": 3}}}}, "io.ballast.power_w.sum"),
        ("elc-hydro", {"io": {"ballast": 3}}, "io.ballast"),
        ("changeover", {"gensets": {"small": {"rated_kw": "big"}}}, "gensets.small.rated_kw"),
        ("changeover", {"gensets": {"small": 3}}, "gensets.small"),
    ],
)
def test_what_cannot_work_is_refused_with_its_place_and_cure(site, changes, message):
    with pytest.raises(InputError, match=message):
        load_site(site, changes)
