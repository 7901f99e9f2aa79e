"""The contactors of sources and feeders. No wiring interlocks them here: the controller is on its own."""

from collections.abc import Callable, Sequence
from math import inf

from simulators.plant.electrical.generator import Generator
from simulators.plant.port import PlantState, ViolationKind

CONTACTOR_S = 0.2
"""From its coil being switched until a source's contactor has moved, either way."""
_MOTORS_RING_S = 0.5
"""For this long after a break, coasting motors still hold a voltage that is out of step with any source."""


class Contactors:
    def __init__(
        self, generators: Sequence[Generator], state: PlantState, record: Callable[[ViolationKind, str], None]
    ) -> None:
        self._state, self._record = state, record
        self._exclusive = [each for each in generators if each.connection == "changeover"]
        self._stuck_coils: dict[Generator, bool] = {}
        self._last_break: tuple[Generator | None, float] = (None, -inf)

    def switch_source(self, generator: Generator, closed: bool, now_s: float) -> None:
        if generator in self._stuck_coils:
            self._stuck_coils[generator] = closed
            return
        if closed == generator.closed:
            return
        if generator in self._exclusive:
            opened, opened_s = self._last_break
            if not closed and generator.live:
                self._last_break = (generator, now_s)
            elif closed and any(other.closed for other in self._exclusive):
                self._record("two-sources-closed", generator.name)
            elif closed and generator.live and opened is not generator and now_s - opened_s < _MOTORS_RING_S:
                self._record("no-break", generator.name)
        generator.closed = closed
        self.check()

    def check(self) -> None:
        """A live source that is joined to another, turning or not, trips with it."""
        joined = [each for each in self._exclusive if each.closed]
        if len(joined) > 1:
            for generator in [each for each in joined if each.live]:
                generator.protect()

    def stick_source(self, generator: Generator, stuck: bool, now_s: float) -> None:
        """A stuck contactor stays as it is: welded if it is closed. Once freed, it obeys its coil."""
        if stuck:
            self._stuck_coils.setdefault(generator, generator.closed)
        elif generator in self._stuck_coils:
            self.switch_source(generator, self._stuck_coils.pop(generator), now_s)

    def switch_feeder(self, feeder: str, closed: bool) -> None:
        state = self._state
        (state.stuck_feeders if feeder in state.stuck_feeders else state.feeders_closed)[feeder] = closed

    def stick_feeder(self, feeder: str, stuck: bool) -> None:
        state = self._state
        if stuck:
            state.stuck_feeders.setdefault(feeder, state.feeders_closed[feeder])
        elif feeder in state.stuck_feeders:
            state.feeders_closed[feeder] = state.stuck_feeders.pop(feeder)
