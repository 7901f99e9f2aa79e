"""Running a scenario in virtual time."""

from collections import deque
from datetime import UTC, datetime

from controller.control.orders import Order
from planner.resources.year import Year
from simulators.plant.plant import Plant
from simulators.rig import Rig
from simulators.scenario.definition import Event, Scenario
from simulators.scenario.trace import SAMPLE_S, Trace


def build_plant(scenario: Scenario, year: Year | None = None) -> Plant:
    definition = scenario.definition
    start_local_s = datetime(2026, definition.month, 15, tzinfo=UTC).timestamp() + 3600 * definition.hour
    return Plant(
        scenario.site, start_local_s, definition.seed, 1.0, year, definition.start, definition.mismatch
    )


def timeline(scenario: Scenario) -> deque[Event]:
    return deque(sorted(scenario.definition.events, key=lambda event: event.at_s))


def order_of(event: Event) -> Order:
    assert event.action is not None
    order = Order(event.action, event.feeder, source=event.source, name="scenario")
    return order._replace(duration_s=event.value) if event.value else order


def happen(rig: Rig, event: Event, control: bool) -> None:
    for device, fault in event.device_faults(rig.site).items():
        rig.link.set_fault(device, fault)
    if event.kind == "controller-kill":
        rig.kill_controller()
    elif event.kind == "controller-start":
        if control:
            rig.start_controller()
    elif event.kind == "order":
        rig.obey(order_of(event))
    elif event.strikes_the_plant:
        rig.plant.disturb(event.disturbance())


def run_scenario(scenario: Scenario, control: bool = True, year: Year | None = None) -> Trace:
    rig = Rig(build_plant(scenario, year), control)
    trace, events = Trace(rig.plant), timeline(scenario)
    for sample in range(round(scenario.definition.duration_s / SAMPLE_S) + 1):
        rig.run_until(sample * SAMPLE_S)
        trace.findings = rig.state.status.findings if rig.controlling else ()
        trace.sample()
        while events and events[0].at_s <= rig.plant.now_s + 1e-6:
            happen(rig, events.popleft(), control)
    return trace
