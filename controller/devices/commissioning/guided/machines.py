"""Step 3 for machines: a gate's stroke and backlash, and a genset's start."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from statistics import linear_regression
from typing import Any

from controller.control.sensing.observation import Observation
from controller.devices.commissioning.guided.bench import Bench, Sample, in_spite_of_ctrl_c, mean
from controller.devices.commissioning.guided.dialogue import Key
from controller.devices.commissioning.guided.session import Session
from controller.devices.commissioning.guided.setpoints import last, section_of
from controller.site.plant import Hydro

STEP_PCT = 4.0
"""The gate moves this far twice, and back twice."""
_MOVES = (1, 1, -1, -1)
_LONGEST_PULSE_S = 4.0
_SETTLE_S, _MEASURE_S = 6.0, 2.0
_WORTH_OFFERING = 0.2
_AT_SPEED = 0.7
"""A servo slows down beyond this share of its move."""
_RUN_S = 10.0
_SLOWEST_START_S = 90.0

Rest = tuple[float | None, float | None]
"""The gate's position and the turbine's power, once a move has settled."""


def _direction(bench: Bench, hydro: Hydro, own: Observation) -> int:
    """The way in which the ballast or the battery can make up for the move. 0 if there is none."""
    ballast, move_kw = bench.site.ballast, 2.5 * STEP_PCT / 100 * hydro.rated_kw
    burnt_kw = own.ballast_kw or 0.0
    buffered = own.inverter_online and hydro.connection == "parallel" and bench.site.inverter
    spare_kw = buffered.rated_kw / 2 - (own.inverter_kw or 0.0) if buffered else 0.0
    if (own.hydro_kw or 0.0) > 1.5 * move_kw and burnt_kw + max(spare_kw, 0.0) > move_kw:
        return -1
    return (
        1
        if ballast and ballast.rated_kw - burnt_kw > move_kw and (own.gate_pct or 0.0) < 100 - 3 * STEP_PCT
        else 0
    )


def _rest(samples: Sequence[Sample], name: str) -> Rest:
    settled = last(samples, _MEASURE_S)
    return mean(settled, lambda seen: seen.of(name).gate_pct), mean(
        settled, lambda seen: seen.of(name).hydro_kw
    )


def _backlash_pct(rests: Sequence[Rest], travel_pct: float) -> float | None:
    """The second move has no slack to take up, and the third has all of it. The power shows what is lost,
    wherever the position sensor sits."""
    for index in (1, 0):
        one, two, three = (rest[index] for rest in rests[1:4])
        if one is not None and two is not None and three is not None and abs(two - one) > 1e-6:
            return min(max(travel_pct * (1 - (three - two) / (one - two)), 0.0), travel_pct)
    return None


async def _by_setpoint(
    bench: Bench, name: str, hydro: Hydro, way: int, rests: list[Rest]
) -> tuple[float | None, float]:
    """The stroke in seconds, and the travel of one move."""
    routes, from_hz, from_pct = (
        bench.route(name, "turbine.gate_pct"),
        bench.seen.frequency_hz,
        rests[0][0] or 0.0,
    )
    rates, at_pct = [], from_pct
    async with bench.holding(dict.fromkeys(routes, from_pct), "The gate") as hold:
        # The last, longer move is for the speed: a short one is over between two readings.
        for move in (*_MOVES, 2, -2):
            was_pct, at_pct = at_pct, at_pct + way * move * STEP_PCT
            hold([at_pct] * len(routes))
            samples = await bench.watch(_SETTLE_S + abs(move) * STEP_PCT / 100 * hydro.gate_stroke_s, from_hz)
            rests.append(_rest(samples, name))
            on_the_way: dict[float, float] = {}
            for at_s, seen in samples:
                if (pct := seen.of(name).gate_pct) is not None and 0.03 < (pct - was_pct) / (
                    at_pct - was_pct
                ) < _AT_SPEED:
                    on_the_way.setdefault(pct, at_s)
            if len(on_the_way) > 1 and abs(move) > 1:
                rates.append(abs(linear_regression(list(on_the_way.values()), list(on_the_way)).slope))
    return (100 * len(rates) / sum(rates) if rates else None), STEP_PCT


async def _by_motor(
    bench: Bench, name: str, hydro: Hydro, way: int, rests: list[Rest]
) -> tuple[float | None, float]:
    motor, from_hz, net = hydro.gate_motor, bench.seen.frequency_hz, 0
    pulse_s = round(
        max(min(STEP_PCT / 100 * hydro.gate_stroke_s, _LONGEST_PULSE_S), motor.shortest_pulse_s), 1
    )
    wait_s = max(pulse_s + _SETTLE_S, 60 * STEP_PCT / (0.8 * motor.closing_pct_per_min))

    def pulse(direction: int) -> None:
        nonlocal net
        for route in bench.route(name, "turbine.raise_s" if direction > 0 else "turbine.lower_s"):
            bench.pulse(*route, pulse_s)
        net += direction

    async def put_back() -> None:
        while net:
            await bench.watch(pulse_s + 1)  # Never both ways at once.
            pulse(-1 if net > 0 else 1)
            await bench.watch(1 if net else pulse_s + 1)

    try:
        for move in _MOVES:
            pulse(way * move)
            rests.append(_rest(await bench.watch(wait_s, from_hz), name))
    finally:
        await in_spite_of_ctrl_c(put_back())
    (one_pct, one_kw), (two_pct, two_kw) = rests[1:3]
    if one_pct is not None and two_pct is not None:
        travel_pct = abs(two_pct - one_pct)
    else:
        travel_pct = (
            100 * (1 - hydro.no_load_flow_ratio) * abs((two_kw or 0.0) - (one_kw or 0.0)) / hydro.rated_kw
        )
    return (100 * pulse_s / travel_pct if travel_pct > 0.2 else None), travel_pct


async def try_gate(session: Session, bench: Bench, name: str, hydro: Hydro) -> dict[Key, Any]:
    """Returns the figures that are worth putting in the site file."""
    by_motor, subject = hydro.gate == "motor", "The gate" + ("" if name == "turbine" else f" of {name}")
    if not bench.route(name, "turbine.raise_s" if by_motor else "turbine.gate_pct"):
        return {}
    own = bench.seen.of(name)
    if not own.turbine_online or not (way := _direction(bench, hydro, own)) or not (by_motor or own.gate_pct):
        session.note(subject, "not tried", "the turbine is stopped, or nothing could make up for a move")
        return {}
    move = f"{'Open' if way > 0 else 'Close'} {subject.lower()} by about {2 * STEP_PCT:g} %"
    question = f"{move} and move it back? Keep hands away from it."
    if not await session.talk.allow(("controls", name), question):
        session.note(subject, "skipped", "it was not tried")
        return {}
    await bench.calm()
    rests = [_rest(await bench.watch(_MEASURE_S), name)]
    stroke_s, travel_pct = await (_by_motor if by_motor else _by_setpoint)(bench, name, hydro, way, rests)
    (from_pct, from_kw), (far_pct, far_kw) = rests[0], rests[2]
    moves_pct = [] if from_pct is None or far_pct is None else [way * (far_pct - from_pct)]
    moves_pct += (
        [] if from_kw is None or far_kw is None else [way * 100 * (far_kw - from_kw) / hydro.rated_kw]
    )
    if not moves_pct or min(map(abs, moves_pct)) < STEP_PCT / 4:
        session.note(subject, "failed", "it does not move, or the turbine's power does not follow it")
        return {}
    if min(moves_pct) < 0:
        cure = (
            "Swap raise_s and lower_s"
            if by_motor and moves_pct[-1] < 0
            else "Check its drive and its position sensor"
        )
        session.note(subject, "failed", f"it moves, or is shown to move, the wrong way. {cure}")
        return {}
    backlash_pct, section = _backlash_pct(rests, travel_pct), section_of(bench.site, name, "turbine")
    stroke = "too quick to time" if stroke_s is None else f"stroke {stroke_s:.0f} s"
    session.note(subject, "passed", f"it moves the right way; {stroke}, backlash {backlash_pct or 0:.1f} %")
    figures: dict[Key, Any] = {}
    if stroke_s and abs(stroke_s / hydro.gate_stroke_s - 1) > _WORTH_OFFERING:
        figures[(*section, "gate_stroke_s")] = round(stroke_s)
    if by_motor and backlash_pct is not None and abs(backlash_pct - hydro.gate_motor.backlash_pct) > 0.5:
        figures[(*section, "gate_motor", "backlash_pct")] = round(backlash_pct, 1)
    return figures


@asynccontextmanager
async def running_genset(bench: Bench, name: str, wanted: bool = True) -> AsyncIterator[bool]:
    """Gives whether it has started, and stops it afterwards. Unless `wanted`, it is left as it is."""
    if not wanted:
        yield True
        return
    routes, wait_s = bench.route(name, "genset.run"), max(bench.site.control.genset.crank_s, _SLOWEST_START_S)
    back = dict.fromkeys(routes, bench.switch_value(name, "genset.run", False))
    async with bench.holding(back, f"The remote start of {name}") as hold:
        hold([bench.switch_value(name, "genset.run", True)] * len(routes))
        yield await bench.until(lambda: bench.seen.of(name).genset_running, wait_s)


async def try_genset(session: Session, bench: Bench, name: str) -> dict[Key, Any]:
    """Start it, see it run, and stop it."""
    label = "the genset" + ("" if name == "genset" else f" {name}")
    subject, routes, own = f"The start of {label}", bench.route(name, "genset.run"), bench.seen.of(name)
    if not routes:
        return {}
    if own.genset_running or own.genset_auto is False:
        session.note(subject, "not tried", "it runs already, or its panel is not in automatic")
        return {}
    if not await session.talk.allow(
        ("controls", name), f"Start {label} and stop it again? Nobody may be touching it."
    ):
        session.note(subject, "skipped", "it was not tried")
        return {}
    wire, crank_s = bench.looker.wiring.wires.get((name, "genset.run")), bench.site.control.genset.crank_s
    started_s = bench.now_s
    async with running_genset(bench, name) as runs:
        took_s = bench.now_s - started_s
        # An inverter that accepted it would load it to the stored limit, which may be more than it bears.
        run_s = _RUN_S if runs and bench.site.sources[name].connection != "inverter-input" else 0
        own = (await bench.watch(run_s, bench.seen.frequency_hz))[-1].seen.of(name)
        if runs and wire and own.genset_kw is None and own.input_frequency_hz is None:
            runs = await session.talk.confirm(
                ("runs", name), "Only its relay can be seen. Does the engine run?"
            )
    if not runs:
        session.note(subject, "failed", "it did not start. Check its start wires, its battery and its fuel")
    elif not await bench.until(lambda: bench.seen.of(name).genset_running is False, 600):
        session.note(subject, "failed", "it does not stop. Stop it by hand, and check its start wires")
    else:
        session.note(subject, "passed", f"it runs {took_s:.0f} s after the order, and stops again")
        return {("control", "genset", "crank_s"): round(1.5 * took_s)} if took_s > 0.8 * crank_s else {}
    return {}
