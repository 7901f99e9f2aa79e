"""Other programs depend on these names, so the manual's tables hold exactly what is sent."""

import re
from pathlib import Path

from controller.control.plan import Plan, PlanStep
from controller.cycle import Event
from controller.telemetry import measurements
from controller.telemetry.mqtt.topics import Topics
from controller.telemetry.status import ActiveAlarm
from tests.controller.telemetry.village import MIDNIGHT_S, STATUS, Village

MANUAL = Path(__file__).parents[3] / "docs" / "telemetry.md"


def section(heading):
    return MANUAL.read_text().partition(f"# {heading}\n")[2].partition("\n#")[0]


async def test_every_measurement_has_the_tags_and_fields_that_the_manual_lists(tmp_path, monkeypatch):
    sent = {}

    def note(series, fields, unix_ms):
        name, *tags = (part.partition("=")[0] for part in series.split(","))
        sent.setdefault(name, set()).update(tags, fields)

    monkeypatch.setattr("controller.telemetry.sampler.encode", note)
    village = Village(tmp_path, uptime_s=0)
    step = PlanStep(0, 50, frozenset(), frozenset(), 1, 1)
    village.status = STATUS._replace(plan=Plan(0, village.clock.now().local_s, 3600, (step,)))
    village.telemetry.publish_alarms([ActiveAlarm("low", "warning", "Low", "Wait", MIDNIGHT_S)])
    village.emit(Event(MIDNIGHT_S, "alarm", "battery", "Low"))
    await village.record(3, flush_s=1)
    await village.telemetry.recorder.finish()

    rows = [row.split(" | ") for row in section("Measurements").splitlines() if row.startswith("| `")]
    listed = {}
    for head, _, fields in rows:
        name, *names = re.findall(r"`([a-z_]+)`", head + fields)
        listed[name] = {"site", *names}
    # A device's fields are its profile's, and the look-ahead makes its own.
    del sent[measurements.DEVICE], listed[measurements.DEVICE]
    del listed[measurements.FORECAST], listed[measurements.SOLVER]
    assert sent == listed


def test_every_topic_is_in_the_manual():
    topics = Topics("SITE")
    names = {*vars(topics).values(), topics.feeder("NAME"), topics.device("NAME")} - {topics.root}
    heads = [row.split(" | ")[0] for row in section("MQTT").splitlines() if row.startswith("| `")]
    assert names == {f"mebrat/SITE/{name}" for name in re.findall(r"`(.+?)`", "".join(heads))}
