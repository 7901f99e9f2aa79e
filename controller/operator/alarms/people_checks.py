"""Trips, work locks and waiting feeders. The advice sends nobody to a machine that may start by itself."""

from controller.control.layout import layout_of
from controller.control.safety.locks import machines_under
from controller.control.sequences.genset import Phase
from controller.control.status import Mode
from controller.operator.alarms.survey import Survey
from controller.operator.words import feeder_label, listed
from controller.signals import Role
from controller.site.operator import AlarmKind

KEEP_AWAY = (
    "Keep away from the machine: it may start again by itself. Before any work on it, hold its restart or "
    "lock it on the page. To start it sooner, press Reset."
)
_TRIPS: tuple[tuple[AlarmKind, Role], ...] = (
    ("turbine-tripped", "turbine"),
    ("inverter-tripped", "inverter"),
    ("genset-tripped", "genset"),
)


def _inverter_should_be_on(survey: Survey) -> bool:
    starting = survey.status.black_start_phase or not survey.seen.energised
    layout = layout_of(survey.site)
    locked = (name for lock in survey.status.locks for name in machines_under(layout, lock.source))
    if any(layout.role_of(name) == "inverter" for name in locked):
        return False
    return survey.status.mode is not Mode.STOPPED and ("inverter-tripped" in survey.standing or not starting)


def check_trips(survey: Survey) -> None:
    seen = survey.seen
    for kind, machine in _TRIPS:
        halts = [halt for halt in survey.status.halts if halt.role == machine]
        waiting = [halt.source for halt in halts if halt.needs_person]
        advice = KEEP_AWAY if halts and not waiting else ""
        # A crank that fails is the start sequence's business, until it gives up.
        cranking = machine == "genset" and survey.status.genset_phase in (Phase.STARTING, Phase.RETRY_PAUSE)
        text = f"The {machine} was stopped by its own protection"
        if waiting:
            # A trip that now needs a person is news, unless a person has just made it so.
            marks = [halt.source for halt in halts if halt.needs_person and halt.cause != "held"]
            survey.note(kind, text if waiting == [machine] else f"{listed(waiting)}: {text}", marks=marks)
        elif survey.flagged(kind, getattr(seen, f"{machine}_tripped")) and not cranking:
            survey.note(kind, text, advice=advice)
        elif machine == "inverter" and seen.inverter_online is False and _inverter_should_be_on(survey):
            survey.note(kind, "The inverter is off, so the battery is out of use", advice=advice)


def check_locks(survey: Survey) -> None:
    site, status = survey.site, survey.status
    for lock in status.locks:
        label = feeder_label(site, lock.feeder) or lock.source
        if lock.live:
            survey.note("locked-but-live", f"{label} is locked for work, but is still on", label)
    labels = [feeder_label(site, name) for name in site.feeders if name in status.waiting_feeders]
    if labels and survey.seen.energised and status.mode is not Mode.STOPPED:
        label = listed(labels)
        if all(site.feeders[name].wait_for_person for name in status.waiting_feeders):
            survey.note("feeder-waits", f"Off since the blackout: {label}")
        else:
            survey.note("feeder-waits", f"Off until a person releases it: {label}")
