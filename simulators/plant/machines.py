"""The plant's machines as instances. One alone of its kind keeps its values in the plant's own state."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from controller.site.plant import Genset, Hydro, Inverter
from controller.site.schema import Site
from simulators.plant.electrical.ac_input import AcInput
from simulators.plant.electrical.generator import Generator, Surroundings
from simulators.plant.genset import Engine
from simulators.plant.hydro.water import Forebay
from simulators.plant.inverter import Converter
from simulators.plant.layout import layout_of
from simulators.plant.port import FIELDS, PlantState, ViolationKind
from simulators.plant.setup import Mismatch
from simulators.plant.turbine import Turbine

Named = TypeVar("Named", bound=Generator | Converter)


def pick(machines: Sequence[Named], source: str) -> list[Named]:
    """The one with this name, or all of them if none is named."""
    return [machine for machine in machines if source in ("", machine.name)]


class Machines:
    def __init__(
        self,
        site: Site,
        state: PlantState,
        mismatch: Mismatch,
        record: Callable[[ViolationKind, str], None] = lambda kind, source: None,
    ) -> None:
        self.layout = layout = layout_of(site)
        self._state = state
        around = Surroundings(float(site.site.frequency_hz), mismatch, record)
        for name, machine in layout.machines.items():
            if len(layout.named(machine.role)) > 1:
                state.machines[name] = PlantState(fuel_pct=state.fuel_pct)
        self.states = own = {name: state.machines.get(name, state) for name in layout.machines}
        self.forebay: Forebay | None = None
        self.turbines = self._turbines(around)
        self.engines = [
            Engine(genset, own[name], name, around, two_wire=layout.wire(name, "genset.run") is not None)
            for name, _, genset in layout.machines.values()
            if isinstance(genset, Genset)
        ]
        restarts = (
            layout.is_built_of_parts if mismatch.inverter_restarts is None else mismatch.inverter_restarts
        )
        self.inverters = [
            Converter(inverter, own[name], name, around, restarts)
            for name, _, inverter in layout.machines.values()
            if isinstance(inverter, Inverter) and site.battery
        ]
        self.generators: list[Generator] = [*self.turbines, *self.engines]
        on_input = [each for each in self.generators if each.connection == "inverter-input"]
        self.ac_input = (
            AcInput(site, on_input, self.inverters, state) if on_input and self.inverters else None
        )
        self._groups = {
            role: [own[machine.name] for machine in group]
            for role in FIELDS
            if len(group := layout.named(role)) > 1
        }

    def _turbines(self, around: Surroundings) -> list[Turbine]:
        """They share one forebay, and the ballast by their ratings."""
        layout, site, own = self.layout, self.layout.site, self.states
        hydros = {
            machine.name: machine.equipment
            for machine in layout.machines.values()
            if isinstance(machine.equipment, Hydro)
        }
        if not hydros:
            return []
        residual_m3s = site.river.residual_flow_m3s if site.river else 0.0
        gates = {name: layout.gate(layout.machines[name]) for name in hydros}
        drains = set(gates.values()) != {"setpoint"}
        self.forebay = Forebay([(hydro, own[name]) for name, hydro in hydros.items()], residual_m3s, drains)
        rated_kw, turbines = sum(hydro.rated_kw for hydro in hydros.values()), []
        for name, hydro in hydros.items():
            ballast = site.ballast and site.ballast.model_copy(
                update={"rated_kw": site.ballast.rated_kw * hydro.rated_kw / rated_kw}
            )
            turbines.append(
                Turbine(hydro, residual_m3s, own[name], name, around, ballast, self.forebay, gates[name])
            )
        return turbines

    def gather(self) -> None:
        """Show several machines of a kind in the plant's state: their totals, and the busiest one's phase."""
        for role, states in self._groups.items():
            fields, total = FIELDS[role], self._state
            phases = [getattr(state, fields.leading[0]) for state in states]
            leader = states[
                max(range(len(states)), key=lambda n: (phases[n] == "online", phases[n] != "stopped"))
            ]
            for name in fields.leading:
                setattr(total, name, getattr(leader, name))
            for name in fields.added:
                setattr(total, name, sum([getattr(state, name) for state in states]))
