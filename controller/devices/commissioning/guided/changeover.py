"""Step 3 behind a changeover: the village is moved to each other source and back, break before make."""

from collections.abc import Callable, Sequence

from controller.control.sequences.changeover import ChangeoverState, Stage, step_changeover
from controller.control.sources.kinds import KINDS
from controller.devices.commissioning.guided.bench import Bench, in_spite_of_ctrl_c
from controller.devices.commissioning.guided.machines import running_genset
from controller.devices.commissioning.guided.session import Session

_MOST_LOAD_RATIO = 0.7
"""Of a source's rating. The load is higher for a moment after a break."""
_WARM_S = 10.0
_SETTLE_S = 5.0
_CARRY_S = 25.0
"""Long enough for the cross-checks to judge this source's meter."""


class _Contactors:
    def __init__(self, bench: Bench, names: Sequence[str]) -> None:
        self._bench, self._names, self.state = bench, names, ChangeoverState()
        self._roles = {name: bench.site.sources[name].role for name in names}
        self.routes = {name: bench.route(name, f"{role}.connect") for name, role in self._roles.items()}

    def contacts(self) -> dict[str, bool | None]:
        seen = self._bench.seen
        return {name: seen.of(name).field(KINDS[role].connected_field) for name, role in self._roles.items()}

    def values(self, closed: str) -> dict[tuple[str, str], float]:
        """What to write so that only this source is connected."""
        return {
            route: self._bench.switch_value(name, f"{self._roles[name]}.connect", name == closed)
            for name, routes in self.routes.items()
            for route in routes
        }

    async def move(self, to: str, hold: Callable[[Sequence[float]], None]) -> bool:
        """Break before make. If a contactor fails, the village goes back to the source that it was on."""
        bench, rules = self._bench, self._bench.site.changeover
        end_s = bench.now_s + 3 * (rules.break_s + 2 * rules.confirm_s)
        while bench.now_s < end_s:
            wanted = "" if to in self.state.unusable(tuple(self._names)) else to
            self.state = step_changeover(
                rules, self.state, self.contacts(), wanted, bench.seen.energised, bench.now_s
            )
            if self.state.stage is not Stage.UNKNOWN:
                hold(list(self.values(self.state.closed).values()))
            if self.state.stage is Stage.SETTLED and (self.state.source == to or not wanted):
                break
            await bench.sample()
        return self.state.stage is Stage.SETTLED and self.state.source == to and bool(self.contacts()[to])


def _closed_motors(bench: Bench) -> dict[tuple[str, str], float]:
    """The relay of each motor's feeder that is on, and its value now."""
    return {
        (feeder.relay, f"relay.close_{feeder.channel}"): float(not feeder.normally_closed)
        for name, feeder in bench.site.feeders.items()
        if feeder.motor and feeder.relay and not feeder.critical and bench.seen.feeders_closed[name]
    }


async def _there_and_back(bench: Bench, contactors: _Contactors, home: str, name: str) -> str:
    """Returns what went wrong, if anything."""
    back, nominal_hz = contactors.values(home), bench.site.site.frequency_hz
    async with bench.holding(back, "The changeover") as hold:
        try:
            if moved := await contactors.move(name, hold):
                await bench.watch(_SETTLE_S)
                await bench.watch(_CARRY_S, nominal_hz)
        finally:
            await in_spite_of_ctrl_c(_go_home(bench, contactors, home, name, hold))
    if welded := contactors.state.welded:
        return f"the contactor of {welded} does not open, or its contact does not show that"
    if not moved or not contactors.contacts()[home]:
        return f"the contactor of {home if moved else name} does not close, or its contact does not show that"
    return ""


async def _go_home(
    bench: Bench, contactors: _Contactors, home: str, name: str, hold: Callable[[Sequence[float]], None]
) -> None:
    if await contactors.move(home, hold) or contactors.state.source == home:
        return
    # To put the old values back now could join two sources, or stop the only one that is connected.
    await bench.watch(_SETTLE_S)
    bench.let_go([*contactors.values(home), *bench.route(name, "genset.run")])
    bench.left.append(f"The village is not back on {home}, and {name} may still run. Change over by hand.")


async def _try_source(session: Session, bench: Bench, contactors: _Contactors, home: str, name: str) -> None:
    site, own, subject = bench.site, bench.seen.of(name), f"The changeover to {name}"
    source = site.sources[name]
    runs = own.field(KINDS[source.role].on_field)
    if not runs and not (bench.route(name, "genset.run") and own.genset_auto is not False):
        session.note(subject, "not tried", "it does not run, and Mebrat cannot start it now")
        return
    could_kw = source.equipment.rated_kw if source.role == "genset" else own.hydro_kw
    if own.load_kw is None or could_kw is None or own.load_kw > _MOST_LOAD_RATIO * could_kw:
        session.note(subject, "not tried", "the load is too high for it now, or is not measured")
        return
    question = (
        f"Move the village from {home} to {name} and back? The power is off twice, for about "
        f"{site.changeover.break_s + 2:g} s. Tell the clinic first. Nobody may be touching {name} or a motor."
    )
    if not await session.talk.allow(("changeover", name), question):
        session.note(subject, "skipped", "it was not tried")
        return
    motors = _closed_motors(bench)
    async with bench.holding(motors, "A motor's feeder") as hold:
        hold([1 - value for value in motors.values()])
        async with running_genset(bench, name, wanted=not runs) as started:
            await bench.watch(0 if runs else _WARM_S)
            fault = await _there_and_back(bench, contactors, home, name) if started else "it did not start"
    session.note(
        subject, "failed" if fault else "passed", fault or "it carries the village, and hands it back"
    )


async def try_changeover(session: Session, bench: Bench, names: Sequence[str]) -> None:
    """`names` are the sources behind the changeover."""
    contactors = _Contactors(bench, names)
    if not all(contactors.routes.values()):
        return
    contacts = contactors.contacts()
    closed = [name for name in names if contacts[name]]
    if len(closed) != 1 or None in contacts.values():
        session.note("The changeover", "failed", "exactly one contactor must show that it is closed")
        return
    for name in names:
        if name != closed[0] and not session.failed:
            await _try_source(session, bench, contactors, closed[0], name)
