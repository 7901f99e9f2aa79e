"""The live state says only what is true now, and shows the part that is known."""

import json

import pytest
from rich.console import Console

from controller.control.status import FeederStatus
from controller.operator.alarms import engine
from controller.operator.alarms.engine import Board, Condition
from controller.operator.alarms.kinds import KINDS
from controller.operator.alarms.people_checks import KEEP_AWAY
from controller.operator.alarms.present import present
from controller.operator.terminal import render
from controller.telemetry.reasons import present_reason
from simulators.plant.setup import Disturbance
from tests.controller.operator.harness import bundled, healthy_cycle, make_rig, running

DARK, TRIP = Condition("blackout", "Dark."), Condition("turbine-tripped", "Tripped.")


def after(board, seconds, *troubles):
    for _ in range(seconds):
        board, _ = engine.step(KINDS, board, troubles, (), 0, 1)
    return board


def told(board):
    standing, passed = present(KINDS, board, 0)
    return [(alarm.kind, alarm.full_text) for alarm in standing], [alarm.text for alarm in passed]


def test_of_an_alarm_only_the_conditions_that_are_still_there_are_told():
    both = after(Board(), 10, TRIP, DARK)
    assert told(both) == ([("turbine-tripped", "Tripped. Dark.")], [])
    assert told(after(both, 2, TRIP)) == ([("turbine-tripped", "Tripped.")], [])
    assert told(after(both, 2, DARK)) == ([("blackout", "Dark.")], [])
    gone = after(both, 2)
    assert told(gone) == ([], ["Tripped."])
    # It has not ended, so a trouble that returns is no new message.
    board, changes = engine.step(KINDS, gone, [TRIP, DARK], (), 0, 1)
    assert (told(board), changes) == (told(both), [])


def test_a_blackout_that_ended_while_the_controller_was_off_is_not_told_after_its_restart():
    restarted = engine.after_restart(after(Board(), 10, DARK))
    assert told(after(restarted, 2)) == ([], ["Dark."])
    assert told(after(restarted, 2, DARK)) == ([("blackout", "Dark.")], [])


async def test_no_power_is_not_said_once_it_is_back(bench):
    for kind in ("turbine-trip", "inverter-trip"):
        bench.rig.plant.disturb(Disturbance(kind=kind, value=12))
    bench.advance(10)
    status = await bench.status()
    assert "The village has no power." in status["alarms"][0]["effects"]
    assert status["todo"] == {
        "text": KEEP_AWAY,
        "level": "critical",
        "action": "reset",
        "alarm": "turbine-tripped",
    }
    bench.advance(3)
    await bench.command("reset")
    for _ in range(120):
        bench.advance(1)
        if bench.rig.state.observation.energised:
            break
    bench.advance(3)
    status = await bench.status()
    assert status["energised"]
    assert "village has no power" not in json.dumps([status[key] for key in ("headline", "alarms", "todo")])


@pytest.mark.parametrize(("hz", "tense"), [(47.2, "is"), (49.99, "was")])
def test_a_feeder_s_reason_goes_into_the_past_when_frequency_has_recovered(hz, tense):
    feeder = FeederStatus(False, "Shed because frequency is too low", 1.0, True)
    cycle = healthy_cycle(bundled(), frequency_hz=hz)
    assert present_reason(bundled(), cycle, feeder.reason) == f"Shed because frequency {tense} too low"


async def test_with_one_charger_silent_the_others_are_shown_and_counted_as_a_part(tmp_path):
    async with running(make_rig(bundled(), "2026-10-15 10:30"), tmp_path) as bench:
        chargers = [name for name, d in bench.rig.snapshot.devices.items() if "pv.power_w" in d.signals]
        assert (len(chargers), (await bench.status())["pv_partial"]) == (3, False)
        bench.rig.link.set_fault(chargers[0], "silent")
        bench.advance(80)
        await bench.telemetry.recorder.flush()
        status, heard_kw = await bench.status(), bench.rig.plant.state.pv_kw * 2 / 3
        assert (status["pv_kw"], status["pv_partial"]) == (pytest.approx(heard_kw, rel=0.1), True)
        totals = bench.telemetry.reader.ledger(0, 2e9)
        assert totals.pv_kwh == pytest.approx(heard_kw * 82 / 3600, rel=0.15)
        assert totals.partial_s["pv"] == pytest.approx(75, abs=5)
        assert "pv" not in totals.unknown_s
        assert bench.telemetry.reader.samples("site")[-1].fields["pv_partial"] == 1
        for path in ("api/recent", "api/history?hours=1", "api/history?span=day"):
            assert any((await (await bench.get(path)).json())["pv_partial"]), path
        report = await (await bench.get("report.html")).text()
    assert "only a part of solar was read" in report
    assert "<td>Solar</td><td>≥" in report


@pytest.mark.parametrize(
    ("name", "source", "connection", "words"),
    [
        ("solar-genset", "genset", "inverter-input", "on the inverter's input"),
        ("dc-hydro", "turbine", "battery", "on the battery"),
        ("changeover", "large", "changeover", "behind the changeover"),
    ],
)
async def test_each_source_is_told_and_recorded_where_it_is_connected(
    tmp_path, name, source, connection, words
):
    async with running(make_rig(bundled(name)), tmp_path) as bench:
        await bench.telemetry.recorder.flush()
        status, samples = await bench.status(), bench.telemetry.reader.samples("source")
    assert {each["name"]: each["connection"] for each in status["sources"]}[source] == connection
    assert {sample.tags["source"]: sample.fields["connection"] for sample in samples}[source] == connection
    console = Console(width=200)
    with console.capture() as drawn:
        console.print(*render(status))
    assert words in drawn.get()
