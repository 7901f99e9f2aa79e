"""Alarms in the running service: the log, acknowledgement, and restarts."""

import json

from controller.cycle import Event
from simulators.plant.setup import Disturbance
from tests.controller.operator.harness import bundled, make_rig, running

VERSION_1 = {
    "version": 1,
    "board": {
        "tracks": {"program-fault": {"trouble": {"kind": "program-fault", "text": "Old."}, "due": True}},
        "alarms": {
            "program-fault": {
                "key": "program-fault",
                "kind": "program-fault",
                "severity": "critical",
                "worst_severity": "critical",
                "text": "Old.",
                "raised_unix_s": 1.79e9,
            }
        },
    },
    "sun": {"rated_kw": 10, "poor_hours": 3},
}


async def test_an_acknowledged_alarm_outlives_a_restart_and_is_not_raised_again(tmp_path):
    rig = make_rig(bundled())
    async with running(rig, tmp_path) as first:
        rig.plant.disturb(Disturbance(kind="turbine-trip", value=999))
        first.advance(5)
        assert first.texts("alarm") == ["The turbine was stopped by its own protection."]
        assert (await first.command("acknowledge", alarm="turbine-tripped"))[0] == 200
        (before,) = (await first.status())["alarms"]
    async with running(rig, tmp_path) as second:
        second.advance(5)
        status = await second.status()
        (after,) = status["alarms"]
        assert second.texts("alarm") == []
    assert [event["text"] for event in status["events"]].count(before["text"]) == 1
    assert after["raised_unix_s"] == before["raised_unix_s"]
    assert (after["acknowledged_by"], after["needs_reset"]) == ("page (127.0.0.1)", True)


async def test_a_fault_in_the_program_is_an_alarm_until_it_is_acknowledged(bench):
    bench.emit(Event(bench.unix_s(), "service", "service", "a fault in the control cycle", "critical"))
    assert bench.alarm_keys == ["program-fault"]
    assert await bench.command("acknowledge", alarm="all") == (
        200,
        "Acknowledged: A fault in the control cycle.",
    )
    bench.advance(2)
    status = await bench.status()
    assert (status["alarms"], [alarm["key"] for alarm in status["ended_alarms"]]) == ([], ["program-fault"])
    assert (await bench.command("acknowledge", alarm="program-fault"))[0] == 400


async def test_a_file_of_version_1_is_read(tmp_path):
    (tmp_path / "alarms.json").write_text(json.dumps(VERSION_1))
    async with running(make_rig(bundled()), tmp_path) as bench:
        assert bench.alarm_keys == ["program-fault"]


async def test_a_damaged_file_is_kept_aside_and_alarms_go_on(tmp_path):
    (tmp_path / "alarms.json").write_bytes(b'{"version": 1, "bo\0\0\0')
    async with running(make_rig(bundled()), tmp_path) as bench:
        bench.rig.plant.disturb(Disturbance(kind="turbine-trip", value=999))
        bench.advance(5)
        assert bench.alarm_keys == ["turbine-tripped"]
    assert (tmp_path / "alarms.json.damaged").read_bytes() == b'{"version": 1, "bo\0\0\0'
