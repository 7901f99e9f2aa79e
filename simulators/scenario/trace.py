"""The record of a scenario: what the plant really did, not what its instruments said."""

import csv
from array import array
from collections.abc import Callable, Collection
from operator import attrgetter
from pathlib import Path

from controller.control.dispatch.feeders import rank
from controller.control.status import Finding
from controller.site.schema import Site
from simulators.plant.layout import Layout
from simulators.plant.plant import Plant

SAMPLE_S = 0.05
_RECENT_S = 5.0
_FROM_STATE = (
    "frequency_hz",
    "load_kw",
    "hydro_kw",
    "ballast_kw",
    "inverter_kw",
    "genset_kw",
    "pv_kw",
    "pv_available_kw",
    "wind_kw",
    "grid_kw",
    "gate_pct",
    "forebay_level_pct",
    "turbine_flow_m3s",
    "soc_pct",
    "battery_voltage_v",
    "battery_current_a",
    "ballast_setpoint_kw",
    "inverter_setpoint_kw",
    "genset_setpoint_kw",
)
_RENAMED = {
    "surplus_burnt_kwh": "ballast_energy_kwh",
    "gate_moves_in_1_h": "gate_moves_in_hour",
    "water_used_m3": "water_m3",
    **{
        name: name
        for name in ("input_kw", "input_limit_kw", "input_connected", "input_drops", "genset_starts")
    },
}
_Probe = Callable[["Trace"], float]


def _out_of_turn(trace: "Trace") -> float:
    """Feeders that are open while one of lower priority is closed. Pumps rest when they please."""
    feeders, closed = trace.plant.site.feeders, trace.plant.state.feeders_closed
    lowest = max(
        (rank(feeder) for name, feeder in feeders.items() if closed[name] and feeder.relay), default=0
    )
    return sum(
        not closed[name] and not feeder.deferrable and rank(feeder) < lowest
        for name, feeder in feeders.items()
    )


def _of_machine(name: str, role: str) -> dict[str, _Probe]:
    phase, power_kw = (
        attrgetter(f"{role}_phase"),
        attrgetter("hydro_kw" if role == "turbine" else f"{role}_kw"),
    )
    connected = attrgetter(f"{role}_connected")
    probes: dict[str, _Probe] = {
        f"kw:{name}": lambda t: power_kw(t.plant.machines.states[name]),
        f"online:{name}": lambda t: phase(t.plant.machines.states[name]) == "online",
        f"tripped:{name}": lambda t: phase(t.plant.machines.states[name]) == "tripped",
    }
    if role != "inverter":
        probes[f"connected:{name}"] = lambda t: connected(t.plant.machines.states[name])
    return probes


def quantities(site: Site) -> dict[str, _Probe]:
    phases = site.site.phases
    probes: dict[str, _Probe] = {name: attrgetter(f"plant.state.{name}") for name in _FROM_STATE}
    probes |= {
        "frequency_error_hz": lambda t: abs(t.plant.state.frequency_hz - site.site.frequency_hz),
        "river_m3s": lambda t: t.plant.river_m3s,
        "river_bed_m3s": lambda t: t.plant.turbine.river_bed_m3s if t.plant.turbine else 0.0,
        "energised": lambda t: t.plant.energised,
        "turbine_online": lambda t: t.plant.state.turbine_phase == "online",
        "inverter_online": lambda t: t.plant.state.inverter_phase == "online",
        "genset_online": lambda t: t.plant.state.genset_phase == "online",
        "genset_cranks": lambda t: sum([engine.cranks for engine in t.plant.machines.engines]),
        "feeders_on": lambda t: sum(t.plant.state.feeders_closed.values()),
        "feeders_out_of_turn": _out_of_turn,
        "feeders_closed_in_5_s": lambda t: sum(
            t.plant.now_s - at_s < _RECENT_S for at_s in t.closed_at_s.values()
        ),
    }

    probes |= {name: attrgetter(f"plant.state.{field}") for name, field in _RENAMED.items()}
    probes |= {
        "violations": lambda t: len(t.plant.violations),
        "lowest_voltage_v": lambda t: t.plant.state.voltage_v * min(t.plant.state.phase_voltages_pu[:phases]),
        "heaviest_phase_kw": lambda t: t.plant.state.load_kw * max(t.plant.state.phase_shares),
        "fuel_l": lambda t: sum([engine.fuel_l for engine in t.plant.machines.engines]),
    }
    for machine in Layout(site).machines.values():
        probes |= _of_machine(machine.name, machine.role)

    def fed(name: str) -> _Probe:
        return lambda t: t.plant.energised and t.plant.state.feeders_closed[name]

    def found(finding: Finding) -> _Probe:
        return lambda t: finding in t.findings

    probes |= {f"on:{name}": fed(name) for name in site.feeders}
    return probes | {f"alarm:{finding}": found(finding) for finding in Finding}


class Trace:
    def __init__(self, plant: Plant) -> None:
        self.plant, self.origin_s = plant, plant.now_s
        self.findings: Collection[str] = ()
        self.closed_at_s: dict[str, float] = {}
        self._was_closed = dict(plant.state.feeders_closed)
        self._probes = quantities(plant.site)
        self.columns = {name: array("d") for name in ("t_s", *self._probes)}

    def sample(self) -> None:
        closed = self.plant.state.feeders_closed
        if closed != self._was_closed:
            self.closed_at_s |= {
                name: self.plant.now_s for name in closed if closed[name] > self._was_closed[name]
            }
            self._was_closed = dict(closed)
        self.columns["t_s"].append(round(self.plant.now_s - self.origin_s, 3))
        for name, probe in self._probes.items():
            self.columns[name].append(probe(self))

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(self.columns)
            writer.writerows(
                [f"{value:.7g}" for value in row] for row in zip(*self.columns.values(), strict=True)
            )
