"""A cheap network that holds the voltage: routes are tried, each with the thinnest cables that do."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray

from controller.site.geography import MOST_FEEDERS, Lines
from controller.site.schema import Village
from planner.lines.catalogue import SERVICE, Catalogue
from planner.lines.load_flow import TURNS, Flow, Loading, Phasors, load_flow, sweep
from planner.lines.phases import ALL_PHASES, assign_phases
from planner.lines.route import Indices, Points, Router, Tree
from planner.series.synthetic import Values

_FEEDER_COUNTS = (1, 2, 3, 4, 6, 8, 12, MOST_FEEDERS)
_DIRECTNESS = (0.1, 0.4)
_SINGLE_PHASE_SHARE = 0.4
"""A branch on one phase may take this share of the thinnest cable's current, and of the allowed drop."""
_NEARLY_AS_GOOD = 0.7
"""Spans whose gain for the money is this near the best are thickened in the same round."""


@dataclass(frozen=True, eq=False)
class Network:
    loading: Loading
    catalogue: Catalogue
    phase: Indices
    cable: Indices
    """Of the line into each node, as its place in the catalogue."""
    flow: Flow
    """At the peak."""

    @property
    def tree(self) -> Tree:
        return self.loading.tree

    @property
    def ohms(self) -> Phasors:
        return np.asarray(self.catalogue.ohms_per_m[self.cable] * self.tree.length_m)

    @property
    def worst_drop_pct(self) -> float:
        return float(self.flow.drop_pct.max())

    @property
    def highest_loading(self) -> float:
        """Of any cable, as a share of its rating."""
        return float((self.flow.highest_a / self.catalogue.max_a[self.cable])[1:].max())

    @cached_property
    def costs(self) -> dict[str, Values]:
        """For each node."""
        tree, prices = self.tree, self.catalogue
        cables = prices.cost_per_m[self.cable, (self.phase == ALL_PHASES).astype(int)] * tree.length_m
        return {
            "poles": prices.pole_cost * tree.is_pole,
            "cables": cables * tree.is_pole,
            "service cables": cables * tree.is_home,
            "meters": prices.connection_cost * tree.is_home,
            "feeder switchgear": prices.feeder_cost * (tree.is_pole & (tree.parent == 0)),
        }

    @property
    def capital(self) -> float:
        return float(sum(costs.sum() for costs in self.costs.values()))

    def excess(self, max_drop_pct: float) -> float:
        """By what share it breaks the limit on the drop or on a cable's current. 0 if it holds both."""
        return max(0.0, self.worst_drop_pct / max_drop_pct - 1, self.highest_loading - 1)


def design_network(
    homes: Points,
    loads_kw: Values,
    three_phase: NDArray[np.bool_],
    rules: Lines,
    village: Village,
    catalogue: Catalogue,
) -> Network:
    """If no route holds the limits, the one that comes nearest."""
    router, best, best_merit = Router(homes, loads_kw, rules.span_m, rules.service_m), None, (inf, inf)
    in_vain = 0
    for feeders in [rules.feeders] if rules.feeders else _FEEDER_COUNTS:
        in_vain += 1
        for directness in _DIRECTNESS:
            tree = router.tree(feeders, directness)
            at_nodes_kw = tree.at_homes(loads_kw)
            phase = _phases(tree, at_nodes_kw, tree.at_homes(three_phase), rules, village, catalogue)
            loading = Loading.of(tree, at_nodes_kw, phase, rules.power_factor, village.voltage_v)
            network = _Sizing(loading, catalogue, phase, rules.max_drop_pct).network()
            # Among routes that miss the limits, more feeders must buy a real gain.
            merit = (float(np.ceil(20 * network.excess(rules.max_drop_pct))), network.capital)
            if merit < best_merit:
                best, best_merit, in_vain = network, merit, 0
        if (in_vain >= 2 and not best_merit[0]) or feeders >= router.most_feeders:
            break
    assert best
    return best


def _phases(
    tree: Tree,
    loads_kw: Values,
    three_phase: NDArray[np.bool_],
    rules: Lines,
    village: Village,
    catalogue: Catalogue,
) -> Indices:
    if village.phases == 1:
        return np.zeros(len(loads_kw), dtype=np.intp)
    kw_per_a, thinnest = village.voltage_v * rules.power_factor / 1000, SERVICE + 1
    most_a_m = rules.max_drop_pct / 100 * village.voltage_v / (2 * catalogue.ohms_per_m[thinnest].real)
    most_kw, most_kw_m = (
        _SINGLE_PHASE_SHARE * kw_per_a * most for most in (catalogue.max_a[thinnest], most_a_m)
    )
    return assign_phases(tree, loads_kw, three_phase, most_kw, most_kw_m)


class _Sizing:
    """From the thinnest cables that carry the current, it thickens those that help most for the money."""

    def __init__(self, loading: Loading, catalogue: Catalogue, phase: Indices, max_drop_pct: float) -> None:
        self._loading, self._catalogue, self._phase, self._limit_pct = loading, catalogue, phase, max_drop_pct
        self._tree, self._thickest = loading.tree, len(catalogue.names) - 1
        self._cost_per_m = catalogue.cost_per_m[:, (phase == ALL_PHASES).astype(int)]
        self._cable = np.where(self._tree.is_home, SERVICE, SERVICE + 1)

    def network(self) -> Network:
        flow = self._thicken(sweep(self._loading, self._ohms(self._cable)))
        if flow.drop_pct.max() <= self._limit_pct:
            self._thin(flow)
            flow = self._thicken(flow)
        return Network(self._loading, self._catalogue, self._phase, self._cable, flow)

    def _ohms(self, cable: Indices) -> Phasors:
        return np.asarray(self._catalogue.ohms_per_m[cable] * self._tree.length_m)

    def _least(self, flow: Flow) -> Indices:
        """The thinnest cable that carries each line's current."""
        carries = self._catalogue.max_a >= flow.highest_a[:, None]
        carries[:, SERVICE] &= self._tree.is_home
        carries[:, self._thickest] = True
        return np.asarray(carries.argmax(axis=1))

    def _fall_pct(self, flow: Flow, ohms: Phasors) -> Values:
        """What these impedances add to the drop beyond each line, by phase."""
        return np.asarray(100 * (ohms[:, None] * flow.loop_amps / TURNS).real / self._loading.voltage_v)

    def _thicken(self, flow: Flow) -> Flow:
        while True:
            self._cable = np.maximum(self._cable, self._least(flow))
            flow = sweep(self._loading, self._ohms(self._cable), flow.volts, self._limit_pct)
            if self._step_up(flow):
                continue
            self._taper()
            flow = load_flow(self._loading, self._ohms(self._cable), flow.volts)
            if (self._least(flow) <= self._cable).all() and not self._step_up(flow):
                return flow

    def _step_up(self, flow: Flow) -> bool:
        """False if no home is too low, or no thicker cable would help one."""
        too_low = flow.drop_pct > self._limit_pct
        if not too_low.any():
            return False
        tree, cable, nodes = self._tree, self._cable, np.arange(len(self._cable))
        thicker = (cable + 1).clip(0, self._thickest)
        gain_pct = self._fall_pct(flow, self._ohms(cable) - self._ohms(thicker))
        price = (self._cost_per_m[thicker, nodes] - self._cost_per_m[cable, nodes]) * tree.length_m
        worth = (gain_pct * tree.below(too_low.astype(int))).sum(axis=1) / price.clip(1e-6)
        best = np.zeros(tree.feeder[-1] + 1)
        np.maximum.at(best, tree.feeder, worth)
        chosen = (worth > 0) & (worth >= _NEARLY_AS_GOOD * best[tree.feeder])
        cable[chosen] += 1
        return bool(chosen.any())

    def _taper(self) -> None:
        """No cable is thinner than one that it feeds, so that a fuse at the plant makes sense."""
        cable, parent = self._cable.tolist(), self._tree.parent.tolist()
        for node in np.flatnonzero(self._tree.is_pole)[::-1].tolist():
            cable[parent[node]] = max(cable[parent[node]], cable[node])
        self._cable = np.array(cable)

    def _thin(self, flow: Flow) -> None:
        """Gives back, from the far ends inwards, what the rounds of thickening overshot."""
        tree, cable, least = self._tree, self._cable, self._least(flow)
        room_pct = np.where(self._loading.power_va.real > 0, 0.995 * self._limit_pct - flow.drop_pct, inf)
        # A lower voltage draws more current, which lowers it further.
        thinner_ohms = self._ohms((cable - 1).clip(0)) - self._ohms(cable)
        more_pct = self._fall_pct(flow, thinner_ohms) * (1 + self._limit_pct / 50)
        for node in np.flatnonzero((cable > least) & tree.is_pole)[::-1].tolist():
            end = tree.end[node]
            feeds_as_thick = (cable[node + 1 : end] * tree.is_pole[node + 1 : end] >= cable[node]).any()
            if not feeds_as_thick and (room_pct[node:end] >= more_pct[node]).all():
                room_pct[node:end] -= more_pct[node]
                cable[node] -= 1
