"""What each control does to the plant."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import TYPE_CHECKING

from simulators.plant.machines import Named, pick

if TYPE_CHECKING:
    from simulators.plant.plant import Plant


def apply(plant: "Plant", control: str, value: float | None, source: str) -> None:
    """A control that the plant has no actuator for does nothing."""
    role, _, what = control.partition(".")
    if control.startswith("feeder:"):
        if value is not None:
            plant.contactors.switch_feeder(control.removeprefix("feeder:"), bool(value))
            plant.draw_load()
    elif role == "inverter":
        _inverter(plant, what, value, source)
    elif control == "ballast.setpoint_w":
        for turbine, setpoint_kw in _shares(plant.machines.turbines, source, value or 0.0):
            turbine.state.ballast_setpoint_kw = setpoint_kw
    elif what == "connect" and value is not None:
        machines = plant.machines
        for generator in pick(machines.turbines if role == "turbine" else machines.engines, source):
            plant.contactors.switch_source(generator, bool(value), plant.now_s)
        plant.draw_load()
    elif role == "turbine":
        _turbine(plant, what, value, source)
    elif role == "genset":
        _genset(plant, what, value, source)
    elif control == "pv.limit_pct" and plant.site.pv:
        plant.limit_pv(inf if value is None else value / 100 * plant.site.pv.rated_kw)


def _shares(machines: Sequence[Named], source: str, total_w: float) -> Iterator[tuple[Named, float]]:
    """Each machine's kW of a setpoint, by its rating."""
    chosen = pick(machines, source)
    if len(chosen) == 1:
        yield chosen[0], total_w / 1000
        return
    rated_kw = sum(machine.rated_kw for machine in chosen)
    yield from ((machine, total_w / 1000 * machine.rated_kw / rated_kw) for machine in chosen)


def _inverter(plant: "Plant", what: str, value: float | None, source: str) -> None:
    inverters, ac_input = plant.machines.inverters, plant.machines.ac_input
    if what == "setpoint_w":
        for inverter, setpoint_kw in _shares(inverters, source, value or 0.0):
            inverter.state.inverter_setpoint_kw = setpoint_kw
    elif what == "run" and value is not None:
        for inverter in pick(inverters, source):
            inverter.run = bool(value)
    elif ac_input and what == "input_limit_a":
        volts = plant.site.site.voltage_v * plant.machines.layout.phases_fed(source)
        ac_input.set_limit(value and value * volts / 1000, source)
    elif ac_input and what == "input_limit_w":
        ac_input.set_limit(value and value / 1000, source)
    elif ac_input and what == "charge_limit_a":
        ac_input.set_charge_limit(inf if value is None or value < 0 else value, source)


def _turbine(plant: "Plant", what: str, value: float | None, source: str) -> None:
    for turbine in pick(plant.machines.turbines, source):
        state = turbine.state
        if what == "gate_pct" and turbine.gate == "setpoint" and turbine.live:
            state.gate_setpoint_pct = state.gate_pct if value is None else min(max(value, 0.0), 100.0)
        elif value is None:
            return
        elif what in ("raise_s", "lower_s") and turbine.drive:
            turbine.drive.press(what == "raise_s", value, plant.now_s)
        elif what == "run":
            turbine.run = bool(value)
        elif what == "reset" and value:
            turbine.reset()


def _genset(plant: "Plant", what: str, value: float | None, source: str) -> None:
    for engine, setpoint_kw in _shares(plant.machines.engines, source, value or 0.0):
        if what == "setpoint_w":
            engine.setpoint_kw = None if value is None else setpoint_kw
            if value is not None:
                engine.state.genset_setpoint_kw = setpoint_kw
        elif what == "run" and value is not None:
            engine.remote_start = engine.state.genset_called = bool(value)
