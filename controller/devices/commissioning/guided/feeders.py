"""Step 2: each relay is switched, a person says which feeder moved, and the meter says what it draws."""

import asyncio
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from controller.control.crosscheck.blame import misreading
from controller.control.crosscheck.terms import LOAD, read_terms
from controller.control.sensing.observation import Observation
from controller.devices.commissioning.guided.bench import Bench, Sample, Upset, mean
from controller.devices.commissioning.guided.dialogue import Key, one_of
from controller.devices.commissioning.guided.readings import settle
from controller.devices.commissioning.guided.session import Session
from controller.models.demand import feeder_shares
from controller.site import Site

_SETTLE_S, _MEASURE_S = 3.0, 1.5
_LONGEST_S = 120.0
"""A feeder is put back after this long, even if nobody has answered."""
_ONE_PHASE_SHARE = 0.75
_CLEAR_STEP = 0.15
_WRONG_RATIO = 2.5
_CONTACTOR = ("relay", "channel", "normally_closed", "feedback")
SAME, NONE = "same", "none"


class Switched(NamedTuple):
    moved: str | None
    """The feeder that a person saw move, or NONE. None if nobody said."""
    kw: float | None
    """None if it was not measured, or if the two steps differ too much."""
    load_kw: float
    """Of the village with it on."""
    phase: int | None
    followed: bool
    """Its relay, or its contactor's own contact, showed the move."""


def _steps_kw(site: Site, on: Sequence[Sample], off: Sequence[Sample]) -> list[float]:
    """The step in the whole load, and then on each phase. Load follows frequency, so all is at nominal."""

    def powers_kw(seen: Observation) -> list[float]:
        speed_pu = (seen.frequency_hz or site.site.frequency_hz) / site.site.frequency_hz
        return [] if seen.load_kw is None else [kw / speed_pu for kw in (seen.load_kw, *seen.phases_kw)]

    rows = [[row for sample in samples if (row := powers_kw(sample.seen))] for samples in (on, off)]
    on_kw, off_kw = ([sum(column) / len(column) for column in zip(*each, strict=False)] for each in rows)
    return [high - low for high, low in zip(on_kw, off_kw, strict=False)]


def _measured(
    site: Site, was_on: bool, stages: Sequence[Sequence[Sample]]
) -> tuple[float | None, float, int | None]:
    """From before and after the first move, and before and after the move back."""
    before, moved, waited, back = stages
    pairs = [(before, moved), (back, waited)] if was_on else [(moved, before), (waited, back)]
    first, second = (_steps_kw(site, *pair) for pair in pairs)
    load_kw = mean(pairs[0][0], lambda seen: seen.load_kw) or 0.0
    if not (first and second) or abs(first[0] - second[0]) > 0.4 * abs(first[0]) + 0.08 * abs(load_kw):
        return None, load_kw, None
    kw, *phases_kw = ((a + b) / 2 for a, b in zip(first, second, strict=False))
    alone = (
        site.site.phases == 3 and phases_kw and kw > 0.03 * load_kw and max(phases_kw) > _ONE_PHASE_SHARE * kw
    )
    return kw, load_kw, phases_kw.index(max(phases_kw)) + 1 if alone else None


async def _switch(session: Session, bench: Bench, name: str) -> Switched | None:
    site, talk, feeder = session.site, session.talk, session.site.feeders[name]
    key, label = (feeder.relay or "", f"relay.close_{feeder.channel}"), feeder.label or name
    if (coil := bench.standing(*key)) is None:
        session.note(
            label, "failed", f"the state of channel {feeder.channel} of {feeder.relay} cannot be read"
        )
        return None
    was_on = bool(coil) != feeder.normally_closed
    way, care = ("off", "Tell its users first.") if was_on else ("on", "Nobody may be working on it.")
    care += " A motor may start when it comes on." if feeder.motor or feeder.deferrable else ""
    again = "on" if was_on else "off"
    question = f"Switch {label} {way} and {again} again (channel {feeder.channel} of {feeder.relay})?"
    if not await talk.allow(("feeders", name), f"{question} {care}"):
        session.note(label, "skipped", "its relay was not tried")
        return None
    before = await bench.watch(_MEASURE_S)
    shown, from_hz = bench.seen.feeders_closed[name], bench.seen.frequency_hz
    choices = one_of((*site.feeders, SAME, NONE))
    async with bench.holding({key: coil}, f"The feeder {label}") as hold:
        hold([1 - coil])
        await bench.watch(_SETTLE_S, from_hz)
        moved = await bench.watch(_MEASURE_S, from_hz)
        followed = shown == was_on != bench.seen.feeders_closed[name]
        question = f"Which feeder went {way}: {', '.join(site.feeders)}, or {NONE}?"
        asking = asyncio.ensure_future(talk.ask(("went_off", name), question, choices, None))
        waited, end_s = moved, bench.now_s + _LONGEST_S
        try:
            await asyncio.wait([asking], timeout=0.01)
            while not asking.done() and bench.now_s < end_s:
                waited = await bench.watch(_MEASURE_S, from_hz)
        except BaseException:
            asking.cancel()
            raise
    await bench.watch(_SETTLE_S - 1)
    back = await bench.watch(_MEASURE_S)
    answer = await asking
    return Switched(
        name if answer == SAME else answer, *_measured(site, was_on, (before, moved, waited, back)), followed
    )


def _expected_kw(site: Site, found: Mapping[str, Switched]) -> dict[str, tuple[float, ...]]:
    """What each feeder may draw by the site file. A machine either runs or does not."""
    shares, expected = feeder_shares(site), dict[str, tuple[float, ...]]()
    machines_kw = [machine.power_kw for f in site.feeders.values() if (machine := f.motor or f.deferrable)]
    running_kw = sum(
        each.kw
        for each in found.values()
        if each.kw and any(abs(each.kw / kw - 1) < 0.15 for kw in machines_kw if kw > 0.3 * each.load_kw)
    )
    for name, each in found.items():
        feeder = site.feeders[name]
        base_kw = shares.get(name, 0.0) * max(each.load_kw - running_kw, 0.0)
        machine = feeder.motor or feeder.deferrable
        expected[name] = (base_kw, base_kw + machine.power_kw) if machine else (base_kw,)
    return expected


def _look_swapped(site: Site, found: Mapping[str, Switched]) -> list[tuple[str, str]]:
    """Pairs of which each draws what the other should, and neither what it should itself."""
    measured = {
        name: each for name, each in found.items() if each.kw is not None and each.moved in (name, None)
    }
    if not any(feeder.share for feeder in site.feeders.values()):
        return []
    expected = _expected_kw(site, measured)

    def misfit(name: str, as_name: str) -> float:
        kw, floor_kw = (
            measured[name].kw or 0.0,
            0.02 * min(expected[name][0] * 10 or 1e9, measured[name].load_kw),
        )
        return min(abs(kw - due_kw) / (max(kw, due_kw) + floor_kw + 1e-6) for due_kw in expected[as_name])

    pairs = sorted(combinations(measured, 2), key=lambda pair: misfit(*pair) + misfit(*pair[::-1]))
    swapped: list[tuple[str, str]] = []
    for one, other in pairs:
        crossed = (
            max(misfit(one, other), misfit(other, one))
            < 0.35
            < 0.45
            < min(misfit(one, one), misfit(other, other))
        )
        if crossed and not any({one, other} & set(pair) for pair in swapped):
            swapped.append((one, other))
    return swapped


def _drawn(each: Switched) -> str:
    if each.kw is None:
        return "its load could not be measured"
    return f"it draws {max(each.kw, 0):.2f} kW" + (f" on phase {each.phase}" if each.phase else "")


async def _rewire(session: Session, found: Mapping[str, Switched]) -> dict[str, Switched]:
    """Give each feeder the contactor that was seen to move it. Returns the findings by the true names."""
    site = session.site
    wrong = {name: each.moved for name, each in found.items() if each.moved not in (name, NONE, None)}
    changes: dict[Key, Any] = {
        ("feeders", str(true), key): getattr(site.feeders[name], key) or None
        for name, true in wrong.items()
        for key in _CONTACTOR
        if getattr(site.feeders[name], key) != getattr(site.feeders[str(true)], key)
    }
    whole = bool(wrong) and sorted(wrong) == sorted(map(str, wrong.values()))
    corrected = whole and await session.offer(("corrections",), changes)
    for name, true in wrong.items():
        feeder = site.feeders[name]
        text = f"channel {feeder.channel} of {feeder.relay} switches {true}: the channels are swapped"
        session.note(feeder.label or name, "corrected" if corrected else "failed", text)
    return {
        str(wrong.get(name, name)): each for name, each in found.items() if corrected or name not in wrong
    }


async def _judge(session: Session, found: Mapping[str, Switched]) -> None:
    site, doubted = session.site, set[str]()
    for pair in _look_swapped(site, found):
        one, other = (site.feeders[name].label or name for name in pair)
        text = f"by their loads, the channels of {one} and {other} look swapped"
        sure = all(found[name].moved for name in pair)
        if not (
            sure
            and await session.talk.confirm(
                ("sure", *pair[:1]), f"But {text}. Are you sure that they are not?"
            )
        ):
            session.note(one, "failed", text)
            doubted.update(pair)
    for name, each in found.items():
        feeder = site.feeders[name]
        label, where = feeder.label or name, f"channel {feeder.channel} of {feeder.relay}"
        if each.moved == NONE:
            session.note(label, "failed", f"{where} switches nothing. Check its wire and its contactor")
        elif not each.followed:
            cure = "Check feedback and normally_closed" if feeder.feedback else "Check the board"
            session.note(label, "failed", f"{where} does not show the move. {cure}")
        elif name in doubted:
            continue
        elif each.moved is None:
            session.note(label, "skipped", f"nobody said which feeder {where} switches; {_drawn(each)}")
        else:
            session.note(label, "passed", f"{where} switches it; {_drawn(each)}")


def _pump_ratio(site: Site, found: Mapping[str, Switched]) -> float | None:
    """What the meter makes of the pumps, if all that it shows clearly are wrong alike."""
    ratios = [
        each.kw / pump.power_kw
        for name, each in found.items()
        if (pump := site.feeders[name].deferrable) and each.kw and each.kw > _CLEAR_STEP * each.load_kw
    ]
    if not ratios or max(ratios) > 1.3 * min(ratios) or 1 / _WRONG_RATIO < ratios[0] < _WRONG_RATIO:
        return None
    return sum(ratios) / len(ratios)


def _figures(site: Site, found: Mapping[str, Switched]) -> dict[Key, Any]:
    """The phases; and the shares, if the site file has none. One moment is a poor guide to a share."""
    changes: dict[Key, Any] = {
        ("feeders", name, "phase"): each.phase
        for name, each in found.items()
        if each.phase and each.phase != site.feeders[name].phase
    }
    homes = [name for name, feeder in site.feeders.items() if not (feeder.motor or feeder.deferrable)]
    drawn_kw = [max(kw, 0.0) for name in homes if name in found and (kw := found[name].kw) is not None]
    if len(drawn_kw) == len(homes) and any(drawn_kw) and not any(f.share for f in site.feeders.values()):
        for name, kw in zip(homes, drawn_kw, strict=True):
            changes["feeders", name, "share"] = max(1, round(100 * kw / sum(drawn_kw)))
    return changes


async def try_feeders(session: Session) -> None:
    names = [name for name, feeder in session.site.feeders.items() if feeder.relay]
    if not names:
        session.note("Feeders", "not tried", "none has a relay")
        return
    found: dict[str, Switched] = {}
    async with session.bench() as bench:
        for name in names:
            try:
                if each := await _switch(session, bench, name):
                    found[name] = each
            except Upset as error:
                session.note(
                    session.site.feeders[name].label or name, "failed", f"when it was switched, {error}"
                )
                break
        layout, vouched = bench.looker.wiring.layout, LOAD in bench.looker.check.power.agreed_kw
        assert layout is not None
        meter = read_terms(layout, bench.snapshot, bench.now_s)[LOAD]
    unsettled = session.failed
    found = await _rewire(session, found)
    await _judge(session, found)
    if meter.devices and not (vouched or unsettled) and (ratio := _pump_ratio(session.site, found)):
        discrepancy = misreading("meter", meter.signal, meter.devices, ratio)
        await settle(session, discrepancy._replace(text=f"{discrepancy.text}, and the power of each pump"))
    if not session.failed and (changes := _figures(session.site, found)):
        await session.offer(("figures",), changes)
