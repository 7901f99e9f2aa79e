"""How the load falls on the phases, and what too much of it does to voltage and to the windings."""

from controller.site.schema import Site
from simulators.plant.port import PlantState

_LASTING_PU = 1.1
_HEAT_S = 60.0
"""Protection acts when the square of a phase's loading, above that of 110 %, adds up to this: after about
a minute at 150 %."""
_LOWEST_PU = 0.55
_LEVEL = (1.0, 1.0, 1.0)


class Phases:
    def __init__(self, site: Site, state: PlantState) -> None:
        self._state, self._count = state, site.site.phases
        self._single = {
            name: feeder.phase - 1
            for name, feeder in site.feeders.items()
            if feeder.phase and self._count > 1
        }
        self._heat_s = 0.0
        state.phase_shares = (1 / self._count,) * self._count + (0.0,) * (3 - self._count)
        self.sag_pu = 1.0
        """The mean voltage of the phases, against what the sources would hold."""
        self.imbalance = 1.0
        """The heaviest phase's load against the mean."""

    def step(self, nominal_load_kw: float, net_load_kw: float, rated_kw: float, dt_s: float) -> bool:
        """`rated_kw` is of all that holds the voltage up. Returns whether their protection acts."""
        state, count = self._state, self._count
        if self._single:
            self._share_out(nominal_load_kw)
        worst_pu = net_load_kw * self.imbalance / rated_kw if rated_kw else 0.0
        if worst_pu <= 1:
            self.sag_pu, state.phase_voltages_pu = 1.0, _LEVEL
        else:
            # Between a source that holds its voltage and one that only limits its current.
            loadings = [net_load_kw * share * count / rated_kw for share in state.phase_shares[:count]]
            sags = [max(loading, 1.0) ** -0.5 for loading in loadings]
            sags = [max(sag, _LOWEST_PU) for sag in sags]
            self.sag_pu = sum(sags) / count
            state.phase_voltages_pu = tuple(sag / self.sag_pu for sag in sags) * (3 // count)
        self._heat_s = max(0.0, self._heat_s + (worst_pu**2 - _LASTING_PU**2) * dt_s)
        return self._heat_s >= _HEAT_S and worst_pu > _LASTING_PU

    def _share_out(self, nominal_load_kw: float) -> None:
        state, own_kw = self._state, [0.0, 0.0, 0.0]
        for name, phase in self._single.items():
            own_kw[phase] += state.feeder_kw[name]
        even_kw = (nominal_load_kw - sum(own_kw)) / 3
        state.phase_shares = tuple(
            (kw + even_kw) / nominal_load_kw if nominal_load_kw else 1 / 3 for kw in own_kw
        )
        self.imbalance = 3 * max(state.phase_shares)
