"""The one thing that the operator should do next."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from controller.control.orders import Action
from controller.cycle import Cycle

Described = Mapping[str, Any]


def _task(text: str, level: str, action: str | None = None, alarm: str | None = None) -> dict[str, Any]:
    return {"text": text, "level": level, "action": action, "alarm": alarm}


def _advised(alarm: Described) -> dict[str, Any]:
    return _task(
        alarm["advice"], alarm["severity"], Action.RESET if alarm["needs_reset"] else None, alarm["key"]
    )


def _tasks(
    cycle: Cycle, alarms: Sequence[Described], services_due: Sequence[str], stalled: bool
) -> Iterator[dict[str, Any]]:
    """The most urgent first."""
    status = cycle.status
    if stalled:
        yield _task("Check that the village has power, and call the installer.", "critical")
    yield from (_advised(alarm) for alarm in alarms if alarm["severity"] == "critical")
    if status.black_start_phase and status.black_start_held:
        text = "Make sure that nobody is working on the plant or the lines, then press Resume."
        yield _task(text, "warning", Action.RESUME_BLACK_START)
    yield from (_advised(alarm) for alarm in alarms if alarm["severity"] == "warning")
    if status.black_start_phase:
        yield _task("Wait: Mebrat is bringing the power back.", "info")
    elif not cycle.observation.energised:
        yield _task("Go and look at the plant.", "warning")
    yield from (_advised(alarm) for alarm in alarms if not alarm["acknowledged"])
    for name in services_due:
        yield _task(f'Have "{name}" serviced, and write that in the logbook.', "info")
    yield _task("Nothing to do now.", "ok")


def todo(
    cycle: Cycle, alarms: Sequence[Described], services_due: Sequence[str], stalled: bool
) -> dict[str, Any]:
    """Its words, how grave it is, the command that goes with it, and the alarm that it comes from."""
    return next(_tasks(cycle, alarms, services_due, stalled))
