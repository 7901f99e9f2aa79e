"""The water, from the weir to the runner. With gate g and flow q per unit, and speed n:

water column   h = (q / g)², dq/dt = (h0 - h) / Tw
turbine        S h (q - q0) / (1 - q0) × n (1.8 - n) / 0.8, where q0 is the no-load flow
"""

from collections.abc import Sequence
from math import sqrt

from controller.models.hydro import GRAVITY_M_S2, RUNAWAY_PU, kw_per_flow_pu
from controller.site.plant import Hydro
from simulators.plant.electrical.island import STEP_S, Shaft, lag
from simulators.plant.hydro.gate import SpeedGovernor
from simulators.plant.port import PlantState
from simulators.plant.setup import Mismatch

_NOTCH_DEPTH_PCT = 40.0
_LEAST_HEAD_PU = 0.05
_PENSTOCK_SPEED_MS = 2.0
_AT_REST_PU = 1e-8


class Forebay:
    """One for all the turbines of a site. The first one gives its depth and its head."""

    def __init__(
        self, turbines: Sequence[tuple[Hydro, PlantState]], residual_flow_m3s: float, drains: bool = False
    ) -> None:
        """It `drains` into the penstock if nothing stops a turbine at low water."""
        self._hydro = hydro = turbines[0][0]
        self._states = [state for _, state in turbines]
        self._residual_flow_m3s, self._drains = residual_flow_m3s, drains
        self.design_flow_m3s = sum(each.design_flow_m3s for each, _ in turbines)
        self._volume_m3 = sum(each.forebay_s * each.design_flow_m3s for each, _ in turbines)
        # Tw = L v / (g H) gives the pipe's length, and so the water that it holds.
        pipe_s = hydro.water_time_s * GRAVITY_M_S2 * hydro.net_head_m / _PENSTOCK_SPEED_MS**2
        self._penstock_m3 = pipe_s * self.design_flow_m3s
        self._drained_m3 = self.blocked_share = 0.0
        self.head_pu = self.penstock_pu = 1.0
        self.river_bed_m3s = residual_flow_m3s
        """What goes on down the river past the intake."""

    def inflow_m3s(self, river_m3s: float, left_m3s: float | None = None) -> float:
        """What reaches it with `left_m3s` left in the river; by default the whole residual flow."""
        inflow_m3s = max(0.0, river_m3s - (self._residual_flow_m3s if left_m3s is None else left_m3s))
        if self.blocked_share:
            return min(inflow_m3s, self.design_flow_m3s) * (1 - self.blocked_share)
        return inflow_m3s

    def step(self, river_m3s: float, dt_s: float) -> None:
        hydro, level_pct = self._hydro, self._states[0].forebay_level_pct
        # The residual flow leaves through a notch in the weir, so it fails if the level is drawn down.
        notch = 1 + (level_pct - hydro.min_forebay_level_pct) / _NOTCH_DEPTH_PCT
        self.river_bed_m3s = min(river_m3s, self._residual_flow_m3s * min(max(notch, 0.0), 1.0))
        net_m3s = self.inflow_m3s(river_m3s, self.river_bed_m3s)
        for state in self._states:
            net_m3s -= state.turbine_flow_m3s
        if level_pct == 100 and net_m3s >= 0:
            return
        level_pct += 100 * (net_m3s * dt_s - self._drained_m3) / self._volume_m3
        if self._drains:
            self._drained_m3 = min(max(-level_pct / 100 * self._volume_m3, 0.0), self._penstock_m3)
        level_pct = min(max(level_pct, 0.0), 100.0)
        for state in self._states:
            state.forebay_level_pct = level_pct
        self.penstock_pu = max(_LEAST_HEAD_PU, 1 - self._drained_m3 / self._penstock_m3)
        drawdown_pu = (1 - level_pct / 100) * hydro.forebay_depth_m / hydro.net_head_m
        self.head_pu = max(_LEAST_HEAD_PU, (1 - drawdown_pu) * self.penstock_pu)


class Runner(Shaft):
    """Gate, water column and runner. It is not stepped while both gate and water are at rest."""

    def __init__(self, hydro: Hydro, mismatch: Mismatch, gate_lag_s: float) -> None:
        self._water_step = STEP_S / (hydro.water_time_s * mismatch.water_time)
        self._gate_step, self._gate_lag = STEP_S / hydro.gate_stroke_s, lag(gate_lag_s)
        self._play = mismatch.gate_backlash_pct / 200
        self._no_load_pu = hydro.no_load_flow_ratio
        self._scale_kw = self._full_scale_kw = kw_per_flow_pu(hydro) / (RUNAWAY_PU - 1)
        self.governor: SpeedGovernor | None = None
        self.gate = self.target = self._vane = self.flow_pu = 0.0
        self.head_pu = 1.0
        self.water_kw = self.sum_kw = 0.0
        self.runaway_pu = RUNAWAY_PU
        self.moving = True

    def power_kw(self, speed_pu: float) -> float:
        return self.water_kw * speed_pu * (self.runaway_pu - speed_pu)

    def set_head(self, head_pu: float, penstock_pu: float = 1.0) -> None:
        """As the penstock empties the jet slows, and the runner turns too fast for it."""
        if head_pu != self.head_pu:
            self.head_pu, self.moving = head_pu, True
            self.runaway_pu, self._scale_kw = (
                RUNAWAY_PU * sqrt(penstock_pu),
                self._full_scale_kw / penstock_pu,
            )

    def move(self, speed_pu: float) -> None:
        """One step of gate and water column."""
        gate, most, play, vane, was = self.gate, self._gate_step, self._play, self._vane, self.flow_pu
        if self.governor:
            self.target = self.governor.target(speed_pu, gate)
        move = self._gate_lag * (self.target - gate)
        self.gate = gate = gate + (most if move > most else -most if move < -most else move)
        self._vane = vane = gate - play if vane < gate - play else gate + play if vane > gate + play else vane
        opening, step = vane * vane + 1e-6, self._water_step
        self.flow_pu = flow = (was + step * self.head_pu) / (1 + step * was / opening)
        self.water_kw = self._scale_kw * flow * flow / opening * (flow - self._no_load_pu)
        if -_AT_REST_PU < move < _AT_REST_PU and -_AT_REST_PU < flow - was < _AT_REST_PU:
            self.moving = self.governor is not None

    def creep(self, steps: int) -> None:
        """Move the gate at its full rate, with the water taken as steady."""
        most = self._gate_step * steps
        self.place(self.gate + min(max(self.target - self.gate, -most), most))

    def place(self, gate: float) -> None:
        self.gate = self._vane = gate
        self.flow_pu, self.moving = gate * sqrt(self.head_pu), True
        self.water_kw = self._scale_kw * self.head_pu * (self.flow_pu - self._no_load_pu)
