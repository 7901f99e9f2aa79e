"""The record of a scenario: what the plant really did, not what its instruments said."""

import csv
from array import array
from collections.abc import Callable, Collection
from math import inf
from operator import attrgetter
from pathlib import Path

from controller.control.dispatch.switchboard import rank
from controller.control.status import Finding
from controller.site.schema import Site
from simulators.plant.layout import layout_of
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
_LATER_FROM_STATE = (
    "grid_kw",
    "input_kw",
    "input_limit_kw",
    "input_connected",
    "input_drops",
    "genset_starts",
    "fuel_l",
)
_FIELDS = {name: name for name in (*_FROM_STATE, *_LATER_FROM_STATE)} | {
    "surplus_burnt_kwh": "ballast_energy_kwh",
    "gate_moves_in_1_h": "gate_moves_in_hour",
    "water_used_m3": "water_m3",
}
"""The quantities that are fields of the plant's state."""
_FLOWING = ("frequency_error_hz", "river_m3s", "river_bed_m3s", "lowest_voltage_v", "heaviest_phase_kw")
"""The others that can change at any time. All the rest change only with a feeder, an alarm or `_SWITCHES`."""
_SWITCHES = attrgetter(
    "turbine_phase",
    "genset_phase",
    "inverter_phase",
    "turbine_connected",
    "genset_connected",
    "genset_cranks",
)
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
    probes: dict[str, _Probe] = {name: attrgetter(f"plant.state.{name}") for name in _FROM_STATE}
    probes |= {
        "frequency_error_hz": lambda t: abs(t.plant.state.frequency_hz - site.site.frequency_hz),
        "river_m3s": attrgetter("plant.river_m3s"),
        "river_bed_m3s": lambda t: t.plant.turbine.river_bed_m3s if t.plant.turbine else 0.0,
        "energised": lambda t: t.plant.energised,
        "turbine_online": lambda t: t.plant.state.turbine_phase == "online",
        "inverter_online": lambda t: t.plant.state.inverter_phase == "online",
        "genset_online": lambda t: t.plant.state.genset_phase == "online",
        "genset_cranks": attrgetter("plant.state.genset_cranks"),
        "feeders_on": lambda t: sum(t.plant.state.feeders_closed.values()),
        "feeders_out_of_turn": _out_of_turn,
        "feeders_closed_in_5_s": lambda t: sum(
            t.plant.now_s - at_s < _RECENT_S for at_s in t.closed_at_s.values()
        ),
    }

    def fed(name: str) -> _Probe:
        return lambda t: t.plant.energised and t.plant.state.feeders_closed[name]

    def found(finding: Finding) -> _Probe:
        return lambda t: finding in t.findings

    probes |= {f"on:{name}": fed(name) for name in site.feeders}
    probes |= {f"alarm:{finding}": found(finding) for finding in Finding}
    probes |= {name: attrgetter(f"plant.state.{field}") for name, field in _FIELDS.items()}
    probes |= {
        "violations": lambda t: len(t.plant.violations),
        "lowest_voltage_v": lambda t: t.plant.state.voltage_v * min(t.plant.state.phase_voltages_pu),
        "heaviest_phase_kw": lambda t: t.plant.state.load_kw * max(t.plant.state.phase_shares),
    }
    for machine in layout_of(site).machines.values():
        probes |= _of_machine(machine.name, machine.role)
    return probes


class Trace:
    """Most quantities are flags that seldom change. They are worked out only when something has switched."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.origin_s = plant, plant.now_s
        self.findings: Collection[str] = ()
        self.closed_at_s: dict[str, float] = {}
        self._was_closed = dict(plant.state.feeders_closed)
        probes = quantities(plant.site)
        self._columns = {name: array("d") for name in ("t_s", *probes)}
        self._read_state = attrgetter(*_FIELDS.values())
        flowing = [name for name in probes if name in _FLOWING or name.startswith("kw:")]
        self._flowing = [probes[name] for name in flowing]
        self._row_names = ("t_s", *_FIELDS, *flowing)
        self._flags = {name: probe for name, probe in probes.items() if name not in self._row_names}
        self._states = [plant.state, *plant.state.machines.values()]
        self._switches: object = None
        self._recent_until_s = 0.0
        self._rows = array("d")
        self._spells: list[tuple[int, list[float]]] = []
        """The row from which each set of flags holds."""

    @property
    def columns(self) -> dict[str, "array[float]"]:
        """Each quantity at each sample so far."""
        rows, width = self._rows, len(self._row_names)
        if rows:
            for index, name in enumerate(self._row_names):
                self._columns[name] += rows[index::width]
            ends = [first for first, _ in self._spells[1:]] + [len(rows) // width]
            for (first, flags), end in zip(self._spells, ends, strict=True):
                for name, flag in zip(self._flags, flags, strict=True):
                    self._columns[name] += array("d", [flag]) * (end - first)
            self._rows, self._spells, self._switches = array("d"), [], None
        return self._columns

    def sample(self) -> None:
        plant, now_s = self.plant, self.plant.now_s
        state = plant.state
        switches = [
            plant.energised,
            frozenset(self.findings),
            plant.violations[-1:],
            *map(_SWITCHES, self._states),
        ]
        if (
            switches != self._switches
            or state.feeders_closed != self._was_closed
            or now_s >= self._recent_until_s
        ):
            self._switches = switches
            self._sample_flags(now_s)
        self._rows.fromlist(
            [
                round(now_s - self.origin_s, 3),
                *self._read_state(state),
                *[read(self) for read in self._flowing],
            ]
        )

    def _sample_flags(self, now_s: float) -> None:
        closed = self.plant.state.feeders_closed
        self.closed_at_s |= {name: now_s for name in closed if closed[name] > self._was_closed[name]}
        self._was_closed = dict(closed)
        recent_s = [at_s for at_s in self.closed_at_s.values() if now_s - at_s < _RECENT_S]
        self._recent_until_s = min(recent_s, default=inf) + _RECENT_S - 1e-6
        first = len(self._rows) // len(self._row_names)
        self._spells.append((first, [probe(self) for probe in self._flags.values()]))

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(self.columns)
            writer.writerows(
                [f"{value:.7g}" for value in row] for row in zip(*self.columns.values(), strict=True)
            )
