"""Everything that follows the loop: telemetry, the operator's side, and the look-ahead."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from controller.clock import Clock
from controller.control.dispatch.energy import DispatchState
from controller.control.orders import Order
from controller.control.plan import Plan
from controller.cycle import Event, Listener
from controller.lookahead.runner import LookAheadRunner
from controller.lookahead.solver_process import Solve, solve_in_child
from controller.operator.commands import StoreOrders
from controller.operator.subsystem import Operations
from controller.site import Site
from controller.telemetry.subsystem import Telemetry


class Hooks(NamedTuple):
    """What a listener may ask of the service, from the event loop only."""

    clock: Clock
    emit: Callable[[Event], None]
    obey: Callable[[Order], str | None]
    adopt_plan: Callable[[Plan], None]
    dispatch_state: Callable[[], DispatchState]
    store_orders: StoreOrders | None = None


class Parts:
    def __init__(
        self, site: Site, state_dir: Path, hooks: Hooks, solve: Solve = solve_in_child, **telemetry_seams: Any
    ) -> None:
        self.telemetry = Telemetry(site, state_dir, hooks.clock, hooks.emit, **telemetry_seams)
        self.operations = Operations(
            site, state_dir, hooks.clock, hooks.emit, hooks.obey, self.telemetry, hooks.store_orders
        )
        planning = LookAheadRunner(
            site, self.telemetry, hooks.dispatch_state, hooks.adopt_plan, hooks.emit, solve
        )
        self.listeners: list[Listener] = [*self.telemetry.listeners, *self.operations.listeners, planning]


def name_of(listener: Listener) -> str:
    """For messages: an AlarmWatch is "the alarm watch"."""
    return "the " + re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(listener).__name__).lower()
