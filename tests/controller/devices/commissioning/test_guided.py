"""`mebrat commission` and `check --probe` on the simulated plant, with and without mistakes."""

import asyncio
import io
import json
import tomllib
from functools import partial

import pytest

from controller.devices.commissioning.contradictions import commissioning_gap, placed, probe_and_compare
from controller.devices.commissioning.guided.changeover import try_changeover
from controller.devices.commissioning.guided.dialogue import Dialogue
from controller.devices.commissioning.guided.feeders import try_feeders
from controller.devices.commissioning.guided.limits import try_input_limit
from controller.devices.commissioning.guided.machines import try_gate
from controller.devices.commissioning.guided.readings import check_readings
from controller.devices.commissioning.guided.setpoints import levers, prove_lapse, try_setpoint
from controller.devices.commissioning.scan import FoundDevice
from controller.devices.commissioning.site_draft import draft_from_scans
from controller.errors import InputError
from controller.site import load_site
from controller.site.plant import Hydro
from simulators.live import host
from simulators.plant.setup import Disturbance, Start
from simulators.wire import virtual_time
from tests.controller.devices.commissioning.guided_bench import YES, run
from tests.simulators.miswired import SAYS, plant_with

CLINIC = {"priority": 1, "channel": 1}


def dillamo(*mistakes, **options):
    return plant_with("dillamo", *mistakes, month=8, control=False, start=Start(load_kw=4), **options)


def scanned(site):
    roles = {"governor": ("turbine", "ballast"), "meter": ("meter",), "relays": ("relay",)}
    found = [
        FoundDevice(bus=site.buses[each.bus], unit=each.unit, profile=each.profile, roles=roles[name])
        for name, each in site.devices.items()
    ]
    return draft_from_scans(found, "mine")


def test_from_a_scan_to_a_controlling_site_with_no_hand_edit(tmp_path):
    answers = YES | {
        "by": "<Almaz>",
        "hydro": {"rated_kw": 8.3, "net_head_m": 9.3, "design_flow_m3s": "0,16"},
        "ballast": {"rated_kw": 10},
        "feeders": {
            "clinic": CLINIC,
            "homes": {"priority": 3, "channel": 3},
            "mill": {
                "priority": 4,
                "channel": 6,
                "kind": "motor",
                "motor": {"power_kw": 2, "hours": "9, 17"},
            },
        },
    }
    done = run(dillamo(), tmp_path, answers, text=scanned)
    site = load_site(tmp_path / "site.toml")
    assert done.session.findings == []
    assert (done.session.ok, site.control.enabled, commissioning_gap(site)) == (True, True, "")
    assert site.feeders["mill"].wait_for_person
    assert site.feeders["homes"].share / site.feeders["clinic"].share == pytest.approx(27 / 8, rel=0.15)
    assert "# tags its telemetry" in (tmp_path / "site.toml").read_text()
    assert "hydro" not in tomllib.loads((tmp_path / "site.toml.bak").read_text())
    record = (tmp_path / site.commissioning.record).read_text()
    assert "by &lt;Almaz&gt;" in record
    assert "the plant carries on" in record

    assert not commissioning_gap(load_site(tmp_path / "site.toml", {"feeders": {"homes": {"priority": 2}}}))
    moved = load_site(tmp_path / "site.toml", {"feeders": {"homes": {"channel": 4}}})
    assert "has changed since the plant was commissioned (feeders)" in commissioning_gap(moved)
    assert "no commissioning record" in commissioning_gap(load_site("dillamo"))


def test_nothing_is_written_without_leave_and_the_mistake_is_still_named(tmp_path):
    done = run(dillamo("meter-ratio"), tmp_path, {})
    assert (done.writes, done.session.ok, (tmp_path / "site.toml.bak").exists()) == ([], False, False)
    assert SAYS["meter-ratio"] in done.session.findings[0]
    assert "Not passed" in next(tmp_path.glob("*.html")).read_text()


def test_mistakes_are_corrected_in_the_site_file(tmp_path):
    done = run(dillamo("meter-ratio", "frequency", unmetered_loss_pct=5), tmp_path, steps=check_readings)
    site = load_site(tmp_path / "site.toml")
    assert (site.devices["meter"].correct, site.site.frequency_hz) == ({"meter.power_w": 0.25}, 50)
    assert [result.outcome for result in done.session.results] == ["corrected", "corrected", "passed"]


def test_swapped_channels_are_put_right_by_what_the_installer_sees(tmp_path):
    answers = {"allow": {"feeders": {"clinic": True, "homes-south": True}, "corrections": True}}
    answers["went_off"] = {"clinic": "homes-south", "homes-south": "Clinic"}
    done = run(dillamo("channels-swapped"), tmp_path, answers, try_feeders)
    feeders = load_site(tmp_path / "site.toml").feeders
    assert (feeders["clinic"].channel, feeders["homes-south"].channel) == (5, 1)
    assert done.session.results[-2].detail.endswith("it draws 1.08 kW.")  # 27 % of 4 kW


def test_swapped_channels_show_in_the_loads_even_if_the_installer_is_wrong(tmp_path):
    answers = {"allow": {"feeders": {"clinic": True, "homes-south": True}}, "went_off": "same"}
    done = run(dillamo("channels-swapped"), tmp_path, answers, try_feeders)
    assert done.outcome("Health post") == (
        "failed",
        "By their loads, the channels of Health post and Homes, south look swapped.",
    )


def test_a_feeders_phase_is_found(tmp_path):
    plant = dillamo(changes={"feeders": {"school": {"phase": 2}}})
    plant.filed_site = load_site("dillamo")
    run(plant, tmp_path, {"allow": {"feeders": {"school": True}, "figures": True}}, try_feeders)
    assert load_site(tmp_path / "site.toml").feeders["school"].phase == 2


def on_the_bench(step, figures):
    async def steps(session):
        async with session.bench() as bench:
            figures.update(await step(session, bench) or {})

    return steps


def gate(session, bench):
    return try_gate(session, bench, "turbine", bench.site.hydro)


def setpoint(session, bench):
    return try_setpoint(session, bench, next(levers(bench)))


def test_the_true_droop_and_delay_are_measured(tmp_path):
    plant, figures = plant_with("gode", control=False, inverter_droop=1.5, inverter_delay_s=3), {}
    done = run(plant, tmp_path, steps=on_the_bench(setpoint, figures))
    assert figures == {("inverter", "droop_hz"): pytest.approx(3, rel=0.1)}
    assert "delay 3." in done.session.results[0].detail


def test_a_gate_motors_true_stroke_and_backlash_are_measured(tmp_path):
    changes, figures = {"hydro": {"gate_stroke_s": 65, "gate_motor": {"backlash_pct": 2.5}}}, {}
    plant = plant_with("motor-gate", month=8, control=False, changes=changes)
    plant.filed_site = load_site("motor-gate")
    run(plant, tmp_path, steps=on_the_bench(gate, figures))
    assert list(figures.values()) == pytest.approx([65, 2.5], rel=0.15)
    assert not plant.violations


def test_a_setpoint_that_is_ignored_fails(tmp_path):
    done = run(dillamo(load_controller_hz=50), tmp_path, steps=on_the_bench(setpoint, {}))
    assert "had no effect" in done.session.findings[0]


def test_a_plant_that_does_not_hold_its_frequency_alone_fails(tmp_path):
    done = run(dillamo(load_controller_hz=53), tmp_path, steps=on_the_bench(prove_lapse, {}))
    assert done.session.failed
    assert "53.0" in done.session.findings[0]


def test_ctrl_c_puts_a_feeder_back(tmp_path):
    plant = dillamo()
    run(plant, tmp_path, steps=try_feeders, interrupt_when=lambda: not plant.state.feeders_closed["clinic"])
    assert plant.state.feeders_closed["clinic"]


def test_ctrl_c_puts_a_gate_back(tmp_path):
    plant = plant_with("motor-gate", month=8, control=False)
    from_pct = plant.state.gate_pct
    run(
        plant,
        tmp_path,
        steps=on_the_bench(gate, {}),
        interrupt_when=lambda: plant.state.gate_pct < from_pct - 5,
    )
    assert plant.state.gate_pct == pytest.approx(from_pct, abs=1.5)
    assert not plant.violations


def changeover(session, bench):
    return try_changeover(session, bench, ("turbine", "small"))


def on_the_turbine(plant):
    state = plant.state
    return (
        plant.energised
        and not state.turbine_apart
        and state.genset_phase != "online"
        and not plant.violations
    )


def test_the_changeover_is_tried_there_and_back(tmp_path):
    plant = plant_with("changeover", month=8, hour=3, control=False)
    done = run(plant, tmp_path, steps=on_the_bench(changeover, {}))
    assert (done.outcome("The changeover to small")[0], on_the_turbine(plant)) == ("passed", True)


@pytest.mark.parametrize(("stuck", "says"), [("turbine", "does not open"), ("small", "does not close")])
def test_a_stuck_contactor_fails_and_the_village_keeps_its_power(tmp_path, stuck, says):
    plant = plant_with("changeover", month=8, hour=3, control=False)
    plant.disturb(Disturbance(kind="contactor-stuck", source=stuck))
    done = run(plant, tmp_path, steps=on_the_bench(changeover, {}))
    assert (f"contactor of {stuck} {says}" in done.session.findings[0], on_the_turbine(plant)) == (True, True)


def test_ctrl_c_in_the_break_puts_the_village_back_on_its_source(tmp_path):
    plant = plant_with("changeover", month=8, hour=3, control=False)
    run(plant, tmp_path, steps=on_the_bench(changeover, {}), interrupt_when=lambda: not plant.energised)
    assert on_the_turbine(plant)


@pytest.mark.parametrize(("site", "source"), [("solar-genset", "genset"), ("hydro-on-input", "turbine")])
def test_the_input_limit_is_tried_and_put_back(tmp_path, site, source):
    plant = plant_with(site, month=8, hour=7.5, control=False)
    before_kw = plant.state.input_limit_kw
    done = run(plant, tmp_path, steps=on_the_bench(partial(try_input_limit, name=source), {}))
    assert done.outcome("The limit of the inverter's input")[0] == "passed"
    assert (plant.state.input_limit_kw, plant.violations) == (pytest.approx(before_kw, rel=0.01), [])


def test_a_person_is_asked_again_and_a_file_is_refused(monkeypatch):
    def ask(talk):
        return asyncio.run(talk.ask_key(("hydro",), Hydro, "rated_kw", "kW?"))

    monkeypatch.setattr("sys.stdin", io.StringIO("lots\n-3\n\n8,5\n"))
    out = io.StringIO()
    assert ask(Dialogue(out)) == 8.5
    assert out.getvalue().count("kW?") == 4
    with pytest.raises(InputError, match=r"a\.toml: hydro\.rated_kw: it should be greater than 0"):
        ask(Dialogue(out, {"hydro": {"rated_kw": -3}}, "a.toml"))


@pytest.mark.parametrize("mistake", ["", "meter-ratio", "battery-reversed", "inverter-rating", "frequency"])
def test_a_probe_names_what_the_readings_contradict(mistake):
    async def probe():
        async with host(plant_with("menko-toli", *filter(None, [mistake])), in_memory=True) as live:
            return (await probe_and_compare(live.site, live.wire.open_stream))[1]

    texts = json.dumps([placed(discrepancy) for discrepancy in virtual_time.run(probe())])
    assert SAYS[mistake] in texts if mistake else texts == "[]"
    assert ("correct = { meter.power_w = 0.25 }" in texts) == (mistake == "meter-ratio")
