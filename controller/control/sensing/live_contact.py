"""A test of the contact that shows a live bus, when every meter has gone silent.

Meters are fed by the bus, so a dead bus and a broken cable silence them alike. The contact tells the two
apart, unless its board has stopped updating its inputs. To find out, one feeder is opened for a moment.
"""

from typing import NamedTuple

from controller.control.layout import Layout
from controller.control.sensing.observation import Observation, SourceState

_WAIT_S = 5.0
_ANSWER_S = 4.0


class ContactTest(NamedTuple):
    alone_for_s: float = 0.0
    feeder: str = ""
    """It is held open for the test."""
    done: bool = False
    frozen: frozenset[tuple[str, str]] = frozenset()
    """The device and signal of a contact that has failed."""


_IDLE = ContactTest()


def _stands_alone(seen: Observation) -> bool:
    """Nothing else shows that the bus is live, and a source could be started if it were dead."""
    if not seen.energised or seen.frequency_hz is not None or seen.voltage_v is not None:
        return False
    formers = [source for source in seen.sources if source.forms_grid]
    running = any(s.supplying and s.state is SourceState.RUNNING and s.power_kw != 0 for s in formers)
    return not running and any(source.startable for source in formers)


def _least_missed(layout: Layout, board: str | None, seen: Observation) -> str:
    """The least important closed feeder whose own contact is on the same board. A motor is left running."""
    feeders = layout.site.feeders
    names = [
        name
        for name, feeder in feeders.items()
        if feeder.relay == board and feeder.feedback and seen.feeders_closed.get(name)
        if not (feeder.critical or feeder.motor or feeder.wait_for_person)
    ]
    return max(names, key=lambda name: feeders[name].priority, default="")


def check_live_contact(layout: Layout, state: ContactTest, seen: Observation, dt_s: float) -> ContactTest:
    """One test for each silence of the meters. A contact that fails is ignored until a reset."""
    if state.frozen:
        return state
    wire = layout.site.io.get("meter", {}).get("live") if _stands_alone(seen) else None
    if wire is None or not wire.contact:
        return _IDLE
    if state.done or (state.feeder and not seen.feeders_closed.get(state.feeder)):
        return ContactTest(done=True)
    alone_for_s = state.alone_for_s + dt_s
    if state.feeder and alone_for_s >= _WAIT_S + _ANSWER_S:
        return ContactTest(frozen=frozenset({(wire.device or "", f"relay.input_{wire.contact}")}))
    if state.feeder or alone_for_s < _WAIT_S:
        return state._replace(alone_for_s=alone_for_s)
    feeder = _least_missed(layout, wire.device, seen)
    return ContactTest(_WAIT_S, feeder, done=not feeder)
