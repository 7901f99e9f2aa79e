"""Steps 3 and 4 for power: a small step in each setpoint, and then letting a setpoint lapse."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from statistics import median
from typing import Any, NamedTuple

from controller.control.crosscheck.power import CONFIRM_S
from controller.control.crosscheck.terms import BATTERY
from controller.control.sensing.observation import Observation
from controller.devices.commissioning.guided.bench import Bench, Sample, mean
from controller.devices.commissioning.guided.dialogue import Key
from controller.devices.commissioning.guided.session import Session
from controller.site import Site
from controller.site.plant import Genset, Inverter
from controller.site.sources import KINDS

STEP_RATIO = 0.1
_MOST_STEP_HZ = 0.3
_CALM_S, _STEP_S, _SETTLED_S = 2.0, 10.0, 3.0
_LEAST_MOVE_HZ = 0.035
_WORTH_OFFERING = 0.2
_LAPSE_MARGIN_S = 8.0
_CARRIES_ON_RATIO = 0.05

Read = Callable[[Observation], float | None]


class Lever(NamedTuple):
    """A power setpoint. The device gives that at nominal frequency, and follows its droop from there."""

    label: str
    owner: str
    control: str
    rated_kw: float
    least_kw: float
    droop_hz: float
    sign: int
    """1 if its power goes into the bus."""
    power: Read
    setpoint: Read
    droop_key: Key
    droop_per_hz: float = 1.0
    """What its key holds for a droop of 1 Hz."""


def section_of(site: Site, name: str, role: str) -> Key:
    kind = KINDS[role]
    return (kind.plural, name) if kind.plural and getattr(site, kind.plural) else (kind.section,)


def _own(name: str, field: str) -> Read:
    return lambda seen: getattr(seen.of(name), field)


def _fixed(kw: float) -> Read:
    return lambda seen: kw


def levers(bench: Bench) -> Iterator[Lever]:
    """Those that some device takes now, and that Mebrat would use."""
    site, layout, found = bench.site, bench.looker.wiring.layout, []
    if site.ballast and not site.ballast.isochronous:
        rated_kw, droop_hz = site.ballast.rated_kw, site.ballast.droop_hz
        reads = (_own("", "ballast_kw"), _own("", "ballast_setpoint_kw"))
        found.append(
            Lever(
                "the ballast",
                "ballast",
                "ballast.setpoint_w",
                rated_kw,
                0,
                droop_hz,
                -1,
                *reads,
                ("ballast", "droop_hz"),
            )
        )
    for name, source in layout.sources.items() if layout else ():
        machine, section = source.equipment, section_of(site, name, source.role)
        label, rated_kw = f"the {source.role}" + (f" {name}" if name != source.role else ""), machine.rated_kw
        if isinstance(machine, Inverter) and not machine.holds_frequency:
            reads = (_own(name, "inverter_kw"), _own(name, "inverter_setpoint_kw"))
            found.append(
                Lever(
                    label,
                    name,
                    "inverter.setpoint_w",
                    rated_kw,
                    -rated_kw,
                    machine.droop_hz,
                    1,
                    *reads,
                    (*section, "droop_hz"),
                )
            )
        elif isinstance(machine, Genset) and bench.seen.of(name).genset_kw:
            reads, per_hz = (
                (_own(name, "genset_kw"), _fixed(machine.base_load_ratio * rated_kw)),
                100 / site.site.frequency_hz,
            )
            found.append(
                Lever(
                    label,
                    name,
                    "genset.setpoint_w",
                    rated_kw,
                    0,
                    machine.droop_pct / per_hz,
                    1,
                    *reads,
                    (*section, "droop_pct"),
                    per_hz,
                )
            )
    return (lever for lever in found if bench.route(lever.owner, lever.control))


def _hz(seen: Observation) -> float | None:
    return seen.frequency_hz


def last(samples: Sequence[Sample], seconds: float) -> list[Sample]:
    return [sample for sample in samples if sample.at_s >= samples[-1].at_s - seconds]


def _step_kw(lever: Lever, power_kw: float, setpoint_kw: float, error_hz: float) -> float:
    """Towards nominal frequency if there is room that way, and small enough for the frequency."""
    size_kw = lever.rated_kw * min(STEP_RATIO, _MOST_STEP_HZ / lever.droop_hz)
    helpful_kw = size_kw if error_hz * lever.sign < 0 else -size_kw
    for step_kw in (helpful_kw, -helpful_kw):
        if all(lever.least_kw <= kw + step_kw <= lever.rated_kw for kw in (power_kw, setpoint_kw)):
            return step_kw
    return 0.0


def _obeyed_kw(lever: Lever, gain_kw_per_hz: float) -> Read:
    """Its setpoint as its power and the frequency show it, but for a constant. Load does not move this."""

    def read(seen: Observation) -> float | None:
        kw, hz = lever.power(seen), seen.frequency_hz
        return None if kw is None or not hz else kw + lever.sign * gain_kw_per_hz * hz

    return read


def _droop_hz(lever: Lever, stages: Sequence[tuple[float, Sequence[Sample]]]) -> float | None:
    """From power less setpoint against frequency, which holds whatever the village does meanwhile."""
    points = [
        (hz, kw - setpoint_kw)
        for setpoint_kw, samples in stages
        for _, seen in samples
        if (hz := seen.frequency_hz)
        and (kw := lever.power(seen)) is not None
        and lever.least_kw + 0.01 * lever.rated_kw < kw < 0.99 * lever.rated_kw
    ]
    # The median of the slopes, since a few samples fall between a change and its reading.
    slopes = [
        (a[1] - b[1]) / (a[0] - b[0]) for a, b in combinations(points, 2) if abs(a[0] - b[0]) > _LEAST_MOVE_HZ
    ]
    gain = -lever.sign * median(slopes) if len(slopes) > 2 * len(points) else 0.0
    return lever.rated_kw / gain if gain > 0 else None


async def try_setpoint(session: Session, bench: Bench, lever: Lever) -> dict[Key, Any]:
    """Returns the figures that are worth putting in the site file."""
    subject, routes = f"The setpoint of {lever.label}", bench.route(lever.owner, lever.control)
    # An idle battery shows no mistake in its current, so this step must last until the cross-checks can tell.
    idle = lever.control == "inverter.setpoint_w" and BATTERY not in bench.looker.check.power.agreed_kw
    step_s, most_kw = _STEP_S + CONFIRM_S * idle, STEP_RATIO * lever.rated_kw
    question = f"Move the setpoint of {lever.label} by up to {most_kw:.2g} kW for {step_s:g} s?"
    if not await session.talk.allow(("controls", lever.owner), question):
        session.note(subject, "skipped", "it was not tried")
        return {}
    await bench.calm()
    before = await bench.watch(_CALM_S)
    from_hz, power_kw, base_kw = (
        mean(before, _hz),
        mean(before, lever.power),
        lever.setpoint(bench.seen) or 0.0,
    )
    if (
        not from_hz
        or power_kw is None
        or not (step_kw := _step_kw(lever, power_kw, base_kw, from_hz - bench.site.site.frequency_hz))
    ):
        session.note(subject, "not tried", "it has no room to move, or its power is not measured")
        return {}
    share = 1000 / len(routes)
    async with bench.holding(dict.fromkeys(routes, base_kw * share), subject) as hold:
        hold([(base_kw + step_kw) * share] * len(routes))
        started_s, stepped = bench.now_s, await bench.watch(step_s, from_hz)
        refused = [why for key, why in bench.fleet.ineffective_writes.items() if key in routes]
    after = last(await bench.watch(_STEP_S - _CALM_S), _SETTLED_S)
    settled = last(stepped, _SETTLED_S)
    droop_hz = _droop_hz(lever, ((base_kw, before), (base_kw + step_kw, settled), (base_kw, after)))
    obeyed = _obeyed_kw(lever, lever.rated_kw / (droop_hz or lever.droop_hz))
    rest_kw = mean([*before, *after], obeyed) or 0.0
    if refused or ((mean(settled, obeyed) or rest_kw) - rest_kw) / step_kw < 0.5:
        pinned = not lever.least_kw + 0.02 * lever.rated_kw < power_kw < 0.98 * lever.rated_kw
        if refused or not (pinned or _at_a_limit(lever, settled, base_kw, bench.site)):
            cure = "If it holds the frequency by itself, say so in the site file"
            session.note(
                subject,
                "failed",
                refused[0] if refused else f"a step of {step_kw:+.2g} kW had no effect. {cure}",
            )
        else:
            session.note(subject, "not tried", "it is at its limit now, so a small step shows nothing")
        return {}
    delay_s = (
        next(s.at_s for s in stepped if ((obeyed(s.seen) or rest_kw) - rest_kw) / step_kw >= 0.5) - started_s
    )
    droop = "too stiff a bus to show its droop" if droop_hz is None else f"droop {droop_hz:.2f} Hz"
    session.note(subject, "passed", f"it follows a step of {step_kw:+.2g} kW; delay {delay_s:.1f} s, {droop}")
    if droop_hz is None or abs(droop_hz / lever.droop_hz - 1) < _WORTH_OFFERING:
        return {}
    return {lever.droop_key: float(f"{droop_hz * lever.droop_per_hz:.2g}")}


def _at_a_limit(lever: Lever, samples: Sequence[Sample], setpoint_kw: float, site: Site) -> bool:
    """An inverter that is far short of its droop line is held back by its battery."""
    error_hz = (mean(samples, _hz) or 0.0) - site.site.frequency_hz
    due_kw = -lever.sign * lever.rated_kw / lever.droop_hz * error_hz
    given_kw = (mean(samples, lever.power) or 0.0) - setpoint_kw
    return (
        lever.control == "inverter.setpoint_w" and abs(due_kw) - abs(given_kw) > STEP_RATIO * lever.rated_kw
    )


async def prove_lapse(session: Session, bench: Bench) -> None:
    """Hold each setpoint a little off, stop writing as a dead controller would, and watch."""
    subject, nominal_hz = "The plant alone", bench.site.site.frequency_hz
    await bench.calm()
    back: dict[tuple[str, str], float] = {}
    moved, tried, wait_s = [], {}, _LAPSE_MARGIN_S
    for lever in levers(bench):
        routes, seen = bench.route(lever.owner, lever.control), bench.seen
        base_kw, power_kw = lever.setpoint(seen) or 0.0, lever.power(seen) or 0.0
        step_kw = _step_kw(lever, power_kw, base_kw, (seen.frequency_hz or nominal_hz) - nominal_hz) / 2
        watchdogs_s = [target.watchdog_s for key in routes if (target := bench.target(*key))]
        if not all(watchdogs_s):
            session.note(
                subject, "failed", f"the setpoint of {lever.label} has no watchdog, so it never expires"
            )
        elif step_kw:
            back |= dict.fromkeys(routes, 1000 * base_kw / len(routes))
            moved += [1000 * (base_kw + step_kw) / len(routes)] * len(routes)
            tried[lever], wait_s = (
                (base_kw + step_kw, step_kw),
                max(wait_s, max(watchdogs_s) + _LAPSE_MARGIN_S),
            )
    question = f"Write small setpoints, then stop writing for {wait_s:.0f} s, as if the controller had died?"
    if back and not await session.talk.allow(("lapse",), question):
        session.note(subject, "skipped", "the lapse of the setpoints was not tried")
        return
    from_hz, stuck = bench.seen.frequency_hz or nominal_hz, []
    async with bench.holding(back, "A setpoint") as hold:
        hold(moved)
        await bench.watch(_SETTLED_S + _CALM_S, from_hz)
        bench.let_go(back)
        samples = await bench.watch(wait_s, from_hz)
        for lever, (held_kw, step_kw) in tried.items():
            if abs((mean(last(samples, _CALM_S), lever.setpoint) or 0.0) - held_kw) < abs(step_kw) / 2:
                stuck.append(lever.label)
        if stuck:
            hold(moved)
    hertz = [hz for _, seen in samples if (hz := seen.frequency_hz)] or [0.0]
    span = f"{min(hertz):.2f} to {max(hertz):.2f} Hz"
    if stuck:
        session.note(
            subject, "failed", f"the setpoint of {' and '.join(stuck)} did not expire. Check its watchdog"
        )
    elif max(abs(hz / nominal_hz - 1) for hz in hertz) > _CARRIES_ON_RATIO:
        session.note(
            subject,
            "failed",
            f"with no setpoints it runs at {span}. Set its own controllers, or lighten the load",
        )
    else:
        lapsed = (
            f"the setpoints of {' and '.join(lever.label for lever in tried)} expire"
            if tried
            else "Mebrat holds no power setpoint here"
        )
        session.note(subject, "passed", f"{lapsed}, and the plant carries on at {span}")
