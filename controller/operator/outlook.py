"""The look-ahead plan as an operator asks about it: the battery, the genset, and who may go dark."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from controller.control.plan import Plan
from controller.language import phrase
from controller.operator.words import feeder_label, listed, local_time
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY

_DUSK_S, _DAWN_S = 18 * 3600, 6 * 3600
_SPOKEN_S = SECONDS_PER_DAY
_SPANS_SPOKEN = 3


def _spans(start_s: float, step_s: float, flags: Sequence[bool]) -> Iterator[list[float]]:
    for flag, run in groupby(flags):
        end_s = start_s + step_s * len(list(run))
        if flag:
            yield [start_s, end_s]
        start_s = end_s


def _when(at_s: float, now_s: float) -> str:
    """Such as "tonight". The small hours belong to the night before."""
    next_dawn_s = (now_s - _DAWN_S) // SECONDS_PER_DAY * SECONDS_PER_DAY + SECONDS_PER_DAY + _DAWN_S
    days_ahead = int(at_s // SECONDS_PER_DAY - now_s // SECONDS_PER_DAY)
    if next_dawn_s - (SECONDS_PER_DAY + _DAWN_S - _DUSK_S) <= at_s < next_dawn_s:
        return phrase("tonight")
    return (phrase("today"), phrase("tomorrow"), "the day after tomorrow")[min(days_ahead, 2)]


def moment(at_s: float, now_s: float) -> str:
    """Such as "tonight at 21:30", in the village's time."""
    return f"{_when(at_s, now_s)} at {local_time(at_s):%H:%M}"


def _spoken(spans: Sequence[Sequence[float]], now_s: float) -> str:
    parts, previous_day = [], ""
    for start_s, end_s in spans[:_SPANS_SPOKEN]:
        day = "" if start_s <= now_s else _when(start_s, now_s)
        start, end = f"{local_time(start_s):%H:%M}", f"{local_time(end_s):%H:%M}"
        if end_s - max(start_s, now_s) >= SECONDS_PER_DAY:
            end = f"{end} the next day"
        if not day:
            parts.append(f"from now until {end}")
        else:
            parts.append(
                f"from {start} until {end}" if day == previous_day else f"{day} from {start} until {end}"
            )
        previous_day = day
    return listed([*parts, *(["again later"] if len(spans) > _SPANS_SPOKEN else [])])


def outlook(site: Site, plan: Plan, now_s: float) -> dict[str, Any] | None:
    """What is left of the plan at the local time `now_s`. Its sentences cover the next 24 hours."""
    passed = max(0, int((now_s - plan.start_local_s) // plan.step_s))
    steps, step_s = plan.steps[passed:], plan.step_s
    if not steps:
        return None
    start_s = plan.start_local_s + passed * step_s
    runs = list(_spans(start_s, step_s, [step.genset_kw > 0 for step in steps]))
    off = {
        name: spans
        for name, feeder in site.feeders.items()
        if not feeder.deferrable
        and (spans := list(_spans(start_s, step_s, [name in s.feeders_off for s in steps])))
    }

    def soon(spans: list[list[float]]) -> list[list[float]]:
        return [span for span in spans if span[0] < now_s + _SPOKEN_S]

    summary = []
    if site.battery:
        day = steps[: max(1, int(_SPOKEN_S // step_s))]
        lowest_pct, index = min((round(step.soc_pct), index) for index, step in enumerate(day))
        at_s = start_s + (index + 1) * step_s
        when = moment(at_s, now_s)
        summary.append(f"The battery should be at its lowest, {lowest_pct} %, {when}.")
    if site.genset:
        summary.append(
            f"The genset should run {_spoken(soon(runs), now_s)}."
            if soon(runs)
            else "The genset should not be needed for 24 hours."
        )
    labels_by_time: dict[str, list[str]] = {}
    for name, spans in off.items():
        if soon(spans):
            labels_by_time.setdefault(_spoken(soon(spans), now_s), []).append(feeder_label(site, name))
    summary += [f"{listed(labels)} may be off {spoken}." for spoken, labels in labels_by_time.items()]
    if not labels_by_time:
        summary.append("No feeder should go off in the next 24 hours.")
    return {
        "summary": summary,
        "start_local_s": start_s,
        "step_s": step_s,
        "soc_pct": [round(step.soc_pct, 1) for step in steps] if site.battery else None,
        "genset_runs_local_s": runs,
        "feeders_off_local_s": off,
    }
