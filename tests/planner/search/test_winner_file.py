import pytest
from pytest import approx

from controller.devices.commissioning.review import load_checked_site
from controller.site.loading import load_site, site_path
from planner.economics.appraisal import simulate
from planner.resources.year import build_year
from planner.search.sensitivity import varied
from planner.search.winner_file import write_winner
from planner.simulation.designs import PARTS, describe_design, design_from, design_of
from tests.planner.plants import village
from tests.simulators.days import make_rig, run_and_account

BARE = """\
version = 1
site.id = "bare"
demand = { file = "data/load.csv", unit = "kW" }
pv.rated_kw = 3   # a first guess
control = { strategy = "look-ahead" }
"""


def design(strategy=None, **sizes):
    return describe_design(design_from({part.axis: 0 for part in PARTS} | sizes | {"strategy": strategy}))


def written(folder, name, winner, site=None):
    write_winner(folder / "winner.toml", site_path(name), site or load_site(name), winner)
    return load_checked_site(str(folder / "winner.toml"))


@pytest.mark.parametrize(
    ("name", "winner"),
    [
        ("goda-warke", design("load-following", hydro_kw=85, genset_kw=80, battery_kwh=200, inverter_kw=50)),
        ("goda-warke", design(genset_kw=150)),
        ("menko-toli", design("cycle-charging", pv_kw=40, genset_kw=20, battery_kwh=90, inverter_kw=30)),
        ("dillamo", design(hydro_kw=3, pv_kw=2, wind_kw=1, battery_kwh=20, inverter_kw=4)),
    ],
)
def test_the_file_is_the_design_and_costs_what_the_search_said(tmp_path, name, winner):
    site = written(tmp_path, name, winner)
    expected = simulate(*village(name), design_from(winner)).facts
    facts = simulate(site, build_year(site)).facts
    assert facts["design"] == winner
    assert (facts["npc"], facts["unserved_kwh"]) == approx(
        (expected["npc"], expected["unserved_kwh"]), rel=1e-4
    )
    assert not site.control.enabled
    assert "published feasibility study" in (tmp_path / "winner.toml").read_text()


def test_devices_come_and_go_with_their_equipment(tmp_path):
    site = written(tmp_path, "goda-warke", design(pv_kw=300, wind_kw=20, battery_kwh=900, inverter_kw=150))
    assert set(site.devices) == {"inverter", "pv-1", "pv-2", "meter", "relays", "planned-wind"}
    assert set(site.buses) == {device.bus for device in site.devices.values()}
    assert site.ballast is None
    assert list(site.planning.sensitivity) == ["demand.daily_kwh"]
    assert "rated_kw = 300.0 # was 150" in (tmp_path / "winner.toml").read_text()
    site = written(tmp_path, "akaki-kaliti", design(wind_kw=5, battery_kwh=20, inverter_kw=5))
    assert site.devices["inverter"].roles == ("inverter", "battery")


def test_numbers_changed_for_the_search_are_written_too(tmp_path):
    searched = varied(load_site("gode"), {"demand.daily_kwh": 12, "planning.battery.start_soc_pct": 50})
    site = written(tmp_path, "gode", describe_design(design_of(searched)), searched)
    assert (site.demand, site.planning) == (searched.demand, searched.planning)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_without_devices_gets_stand_ins_and_still_finds_its_data(tmp_path, encoding):
    for folder in ("data", "out"):
        (tmp_path / folder).mkdir()
    (tmp_path / "data" / "load.csv").write_text("2\n" * 8760)
    (tmp_path / "bare.toml").write_text(BARE, encoding=encoding, newline="\r\n")
    winner = design("load-following", pv_kw=9, genset_kw=4, battery_kwh=20, inverter_kw=4)
    site = written(tmp_path / "out", tmp_path / "bare.toml", winner)
    assert describe_design(design_of(site)) == winner
    assert site.control.strategy == "look-ahead"
    assert build_year(site).load_kw.sum() == approx(2 * 8760)
    roles = {role for device in site.devices.values() for role in device.roles}
    assert roles == {"pv", "genset", "battery", "inverter", "meter"}


@pytest.mark.parametrize("pv_kw", [0, 100])
def test_a_winner_with_only_a_genset_to_form_the_grid_starts_lit_and_stays_so(tmp_path, pv_kw):
    written(tmp_path, "goda-warke", design("load-following", genset_kw=150, pv_kw=pv_kw))
    rig = make_rig(str(tmp_path / "winner.toml"), 12, 12, changes={"control": {"enabled": True}})
    minutes = run_and_account(rig, hours=0.05)
    assert (minutes.clinic_off_s, rig.status.genset_phase) == (0, "running")
    assert minutes.means_hz[-1] == approx(50, abs=0.2)
