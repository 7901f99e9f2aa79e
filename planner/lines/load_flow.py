"""Voltages, currents and losses in a radial four-wire network, by backward and forward sweeps.

Loads take constant power. The neutral is as thick as a phase and carries all of the return current.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.lines.phases import SPLITS
from planner.lines.route import Indices, Tree
from planner.series.synthetic import Values

Phasors = NDArray[np.complex128]
TURNS = np.exp(-2j * np.pi * np.arange(3) / 3)
COLLAPSE_PCT = 40.0
"""A drop that is reported as this much is in truth a collapse: the line cannot carry the load at all."""
_SETTLED = 1e-7
_MOST_SWEEPS = 60


class Loading(NamedTuple):
    tree: Tree
    power_va: Phasors
    """By node and phase."""
    voltage_v: float

    @classmethod
    def of(
        cls, tree: Tree, loads_kw: Values, phase: Indices, power_factor: float, voltage_v: float
    ) -> "Loading":
        """From each node's load and phase."""
        split = SPLITS[phase]
        return cls(
            tree, split * loads_kw[:, None] * 1000 * (1 + 1j * np.tan(np.arccos(power_factor))), voltage_v
        )


class Flow(NamedTuple):
    volts: Phasors
    """From phase to neutral, by node and phase."""
    amps: Phasors
    """In the line into each node."""
    drop_pct: Values
    """By node and phase, and 0 where no load is."""

    @property
    def loop_amps(self) -> Phasors:
        """A phase's current and the neutral's. Times one core's impedance, they give the fall in voltage."""
        return np.asarray(self.amps + self.amps.sum(axis=1, keepdims=True))

    @property
    def highest_a(self) -> Values:
        """In any core of each line, the neutral included."""
        return np.asarray(np.maximum(np.abs(self.amps).max(axis=1), np.abs(self.amps.sum(axis=1))))

    def losses_kw(self, ohms: Phasors) -> Values:
        """In each line."""
        squares = (np.abs(self.amps) ** 2).sum(axis=1) + np.abs(self.amps.sum(axis=1)) ** 2
        return np.asarray(ohms.real * squares / 1000)


def sweep(
    loading: Loading, ohms: Phasors, volts: Phasors | None = None, floor_pct: float = COLLAPSE_PCT
) -> Flow:
    """One pass, with the loads' currents at `volts`, but at no more than `floor_pct` below nominal."""
    tree, power_va, nominal_v = loading
    at_plant = nominal_v * TURNS
    if volts is not None:
        least_v = nominal_v * (1 - floor_pct / 100)
        volts = np.where((volts / TURNS).real < least_v, least_v * TURNS, volts)
    amps = tree.below(np.conj(power_va / (at_plant if volts is None else volts)))
    volts = at_plant - tree.from_plant(ohms[:, None] * (amps + amps.sum(axis=1, keepdims=True)))
    size_v = np.abs(volts) * np.sign((volts / TURNS).real)
    return Flow(volts, amps, 100 * (1 - size_v / nominal_v) * (power_va.real > 0))


def load_flow(loading: Loading, ohms: Phasors, volts: Phasors | None = None) -> Flow:
    """`ohms` is the impedance of one core of each line. `volts` is a first guess."""
    flow = sweep(loading, ohms, volts)
    for _ in range(_MOST_SWEEPS):
        before, flow = flow, sweep(loading, ohms, flow.volts)
        if np.abs(flow.volts - before.volts).max() < _SETTLED * loading.voltage_v:
            break
    return flow._replace(drop_pct=flow.drop_pct.clip(None, COLLAPSE_PCT))
