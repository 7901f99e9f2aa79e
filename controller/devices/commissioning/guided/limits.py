"""Step 3 for limits: PV's, and that on an inverter's input. Each is set a little under the present power."""

from collections.abc import Callable

from controller.control.dispatch.supply import input_takes_all
from controller.devices.commissioning.guided.bench import Bench, in_spite_of_ctrl_c
from controller.devices.commissioning.guided.machines import running_genset
from controller.devices.commissioning.guided.session import Session
from controller.devices.commissioning.guided.setpoints import STEP_RATIO
from controller.models.fuel import usable_kw
from controller.site.plant import Genset

_LIMIT_S = 15.0
_INPUT_CUT_RATIO = 0.2
_ACCEPT_S = 180.0
"""An inverter lets a genset warm up before it takes its power."""
_LEAST_INPUT_RATIO = 0.3
"""Of the source's rating. With less, a cut would be lost in the village's own changes."""


async def _follows(
    session: Session, bench: Bench, subject: str, cut: Callable[[], None], cut_kw: float, field: str
) -> None:
    """Make the cut, and watch the observation's `field`."""
    from_kw, from_hz = bench.seen.field(field) or 0.0, bench.seen.frequency_hz
    cut()
    started_s, samples = bench.now_s, await bench.watch(_LIMIT_S, from_hz)
    low = [s.at_s for s in samples if (kw := s.seen.field(field)) is not None and kw < from_kw - cut_kw / 2]
    if low and low[-1] == samples[-1].at_s:
        session.note(
            subject, "passed", f"it follows a cut of {cut_kw:.2g} kW; delay {low[0] - started_s:.1f} s"
        )
    else:
        session.note(subject, "failed", f"a cut of {cut_kw:.2g} kW had no effect")


async def try_pv_limit(session: Session, bench: Bench) -> None:
    """Cut PV by a tenth of its rating."""
    pv, subject, routes = bench.site.pv, "The limit of PV", bench.route("pv", "pv.limit_pct")
    if not (pv and routes):
        return
    await bench.calm()
    cut_kw = STEP_RATIO * pv.rated_kw
    if (bench.seen.pv_kw or 0.0) <= 2 * cut_kw:
        session.note(subject, "not tried", "too little power flows now")
    elif not await session.talk.allow(
        ("controls", "limits"), f"Cut PV by {cut_kw:.2g} kW for {_LIMIT_S:g} s?"
    ):
        session.note(subject, "skipped", "it was not tried")
    else:
        limits = [100 * ((bench.seen.pv_kw or 0.0) - cut_kw) / pv.rated_kw] * len(routes)
        async with bench.holding(dict.fromkeys(routes, 100.0), subject) as hold:
            await _follows(session, bench, subject, lambda: hold(limits), cut_kw, "pv_kw")


def _input_control(bench: Bench) -> tuple[list[tuple[str, str]], Callable[[float], float]]:
    """The control that Mebrat would use, and the value for each device that gives so many kW at the input."""
    site = bench.site
    if site.battery and input_takes_all(site, bench.seen):
        routes, volts = bench.route("inverter", "inverter.charge_limit_a"), site.battery.high_voltage_v
        return routes, lambda kw: 1000 * (kw - (bench.seen.load_kw or 0.0)) / volts / len(routes)
    if routes := bench.route("inverter", "inverter.input_limit_a"):
        paths = len(routes) * (1 if site.inverter and site.inverter.one_per_phase else site.site.phases)
        return routes, lambda kw: 1000 * kw / site.site.voltage_v / paths
    routes = bench.route("inverter", "inverter.input_limit_w")
    return routes, lambda kw: 1000 * kw / len(routes)


def _own_setting(bench: Bench, key: tuple[str, str]) -> float | None:
    """A limit in RAM may not be readable. The inverter's stored setting then stands for it."""
    target = bench.target(*key)
    if target and not target.read_back:
        return None if target.release is None else target.release * target.scale
    return bench.standing(*key)


async def try_input_limit(session: Session, bench: Bench, name: str) -> None:
    """`name` is the source on the input. A genset is started for the test, with a limit that it can carry."""
    subject, source, own = "The limit of the inverter's input", bench.site.sources[name], bench.seen.of(name)
    routes, value_for = _input_control(bench)
    if not routes:
        return
    back = {key: value for key in routes if (value := _own_setting(bench, key)) is not None}
    machine, start = source.equipment, isinstance(source.equipment, Genset) and not own.genset_running
    safe_kw = usable_kw(machine) if isinstance(machine, Genset) else 0.0
    if len(back) < len(routes):
        session.note(subject, "not tried", "its present value cannot be read, so it could not be put back")
        return
    if start and (not bench.route(name, "genset.run") or own.genset_auto is False or value_for(safe_kw) <= 0):
        session.note(
            subject, "not tried", "Mebrat cannot start the genset now, or the load is too high for it"
        )
        return
    question = "Start the genset, and cut" if start else "Cut"
    question += f" the inverter's input by {100 * _INPUT_CUT_RATIO:g} % for {_LIMIT_S:g} s?"
    question += " Nobody may be touching the genset." * start
    if any((target := bench.target(*key)) and target.persistence == "flash" for key in routes):
        question += " This writes to the inverter's flash memory up to 3 times."
    if not await session.talk.allow(("controls", "limits"), question):
        session.note(subject, "skipped", "it was not tried")
        return
    await bench.calm()
    async with bench.holding(back, subject) as hold:

        def limit_to(kw: float) -> None:
            hold([value_for(kw)] * len(routes))

        if start:
            limit_to(safe_kw)
            await bench.watch(5)
            if refused := [why for key, why in bench.fleet.ineffective_writes.items() if key in routes]:
                session.note(subject, "failed", refused[0])
                return
        least_kw = _LEAST_INPUT_RATIO * machine.rated_kw
        try:
            async with running_genset(bench, name, wanted=start):
                if await bench.until(lambda: (bench.seen.input_kw or 0.0) > least_kw, _ACCEPT_S * start):
                    await bench.watch(_LIMIT_S * start)
                kw = bench.seen.input_kw or 0.0
                cut_kw = _INPUT_CUT_RATIO * kw
                if kw <= least_kw or value_for(kw - cut_kw) <= 0:
                    session.note(subject, "not tried", "too little power flows now")
                else:
                    await _follows(session, bench, subject, lambda: limit_to(kw - cut_kw), cut_kw, "input_kw")
        finally:
            if start:  # The inverter's own setting may be more than the genset can carry while it cools.
                await in_spite_of_ctrl_c(
                    bench.until(lambda: not bench.seen.of(name).genset_connected, _ACCEPT_S)
                )
