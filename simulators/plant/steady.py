"""Where every machine would be after a long steady run."""

from typing import TYPE_CHECKING

from controller.control.sequences.turbine import least_flow_pu
from controller.models.hydro import linear_output_kw
from simulators.plant.setup import Start
from simulators.plant.turbine import Turbine

if TYPE_CHECKING:
    from simulators.plant.plant import Plant


def settle(plant: "Plant", start: Start) -> None:
    """Start what would be running, shed what it cannot carry, and share out the rest."""
    machines, state, bus = plant.machines, plant.state, plant.bus
    most_kw = _start_turbines(plant, start)
    for inverter in machines.inverters:
        inverter.state.inverter_phase = "online"
        if start.dead_bus:
            inverter.trip()
    _choose_sources(plant, start)
    plant.draw_load()
    on_bus = {turbine: kw for turbine, kw in most_kw.items() if turbine.on_bus}
    for turbine, kw in most_kw.items():
        if turbine not in on_bus:
            _share_hydro({turbine: kw}, start, None if turbine.connection == "battery" else 0.0, 0.0)
    net_kw = 0.0
    if plant.energised:
        _shed(plant, sum(on_bus.values()))
        state.frequency_hz, bus.ac_renewable_kw = plant.site.site.frequency_hz, bus.ac_renewable_target_kw
        net_kw = bus.nominal_load_kw - bus.ac_renewable_kw
        if machines.ac_input and machines.ac_input.source:
            added_kw = min(machines.ac_input.inverter_kw(net_kw, -bus.inverter_low_kw), bus.inverter_high_kw)
            _share_hydro(on_bus, start, net_kw - added_kw, 0.0)
            net_kw = added_kw
        else:
            net_kw -= _share_hydro(on_bus, start, net_kw, -bus.inverter_low_kw)
        engines = [engine for engine in machines.engines if engine.on_bus]
        for engine in engines:
            engine.settle(engine.rated_kw * min(max(net_kw / sum(e.rated_kw for e in engines), 0.0), 1.0))
    rated_kw = sum(inverter.rated_kw for inverter in machines.inverters)
    for inverter in machines.inverters:
        inverter.settle(round(net_kw, 9) * inverter.rated_kw / rated_kw)


def _start_turbines(plant: "Plant", start: Start) -> dict[Turbine, float]:
    """As many as the river can turn, each with the most that it may give."""
    machines = plant.machines
    if machines.forebay is None:
        return {}
    running, usable_pu = list(machines.turbines) if start.turbine_running else [], 0.0
    while running:
        design_m3s = sum(turbine.hydro.design_flow_m3s for turbine in running)
        usable_pu = min(1.0, machines.forebay.inflow_m3s(plant.river_m3s) / design_m3s)
        if all(usable_pu > least_flow_pu(turbine.hydro) for turbine in running):
            break
        running.pop()
    most_kw = {}
    for turbine in machines.turbines:
        gate_pu = usable_pu if start.gate_pct is None else start.gate_pct / 100
        turbine.run = turbine in running and (not start.dead_bus or turbine.connection == "battery")
        if turbine.run:
            turbine.state.turbine_phase = "online"
            most_kw[turbine] = linear_output_kw(turbine.hydro, gate_pu)
        elif turbine in running and not turbine.has_servo:
            turbine.place_gate(gate_pu)
    return most_kw


def _choose_sources(plant: "Plant", start: Start) -> None:
    """A turbine if there is one. With nothing else on the bus, the smallest gensets that carry the load."""
    machines = plant.machines
    running = [turbine for turbine in machines.turbines if turbine.live]
    if behind := [turbine for turbine in running if turbine.connection == "changeover"]:
        behind[0].closed = True
    elif start.dead_bus:
        for generator in machines.generators:
            role = machines.layout.machines[generator.name].role
            wire = machines.layout.wire(generator.name, f"{role}.connect")
            generator.closed |= bool(wire and wire.inverted)
    on_input = [turbine for turbine in running if turbine.connection == "inverter-input"]
    if machines.ac_input and on_input:
        machines.ac_input.accept(on_input[0], settled=True)
    if plant.energised or start.dead_bus:
        return
    load_kw = plant.village.draw(plant.state.feeders_closed, True, 0.0, {})
    for engine in sorted(machines.engines, key=lambda e: (e.rated_kw < load_kw, abs(e.rated_kw - load_kw))):
        engine.start_settled()
        engine.closed, load_kw = True, load_kw - engine.rated_kw
        if load_kw <= 0 or engine.connection != "parallel":
            break


def _shed(plant: "Plant", hydro_kw: float) -> None:
    """A plant that had been running would already have shed what it cannot carry."""
    feeders, bus = plant.site.feeders, plant.bus
    most_kw = hydro_kw + bus.ac_renewable_target_kw + bus.inverter_high_kw
    most_kw += sum(engine.rated_kw for engine in plant.machines.engines if engine.on_bus)
    for name in sorted(feeders, key=lambda name: -feeders[name].priority):
        if bus.nominal_load_kw > most_kw and not feeders[name].critical:
            plant.state.feeders_closed[name] = False
            plant.draw_load()


def _share_hydro(
    most_kw: dict[Turbine, float], start: Start, load_kw: float | None, charge_kw: float
) -> float:
    """Set turbines that feed `load_kw` and may charge `charge_kw`. Returns what their ballasts leave.

    A load of None is a battery, which takes all that they give.
    """
    if not most_kw:
        return 0.0
    river_kw, first = sum(most_kw.values()), next(iter(most_kw))
    rated_kw = sum(turbine.load_controller.rated_kw for turbine in most_kw if turbine.load_controller)
    ballast_kw = rated_kw / 4 if start.ballast_kw is None else min(start.ballast_kw, rated_kw)
    if load_kw is None or start.gate_pct is not None:
        hydro_kw = river_kw
    elif first.starts_open and start.ballast_kw is None:
        # No operator opens the valve further than the ballast could burn if the village went off.
        hydro_kw = min(river_kw, max(rated_kw, load_kw))
    else:
        hydro_kw = min(max(load_kw + ballast_kw, 0.01 * sum(each.rated_kw for each in most_kw)), river_kw)
    left_kw = 0.0 if load_kw is None else hydro_kw - load_kw
    if first.load_controller and first.load_controller.droop.reset and first.starts_open:
        charge_kw = 0.0
    ballast_kw = min(max(0.0, min(ballast_kw, left_kw), left_kw - charge_kw), rated_kw)
    for turbine, kw in most_kw.items():
        share = kw / river_kw if river_kw else 0.0
        turbine.settle(hydro_kw * share, ballast_kw * share)
    return hydro_kw - ballast_kw
