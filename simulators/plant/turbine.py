"""The turbine's slow side: forebay, residual flow, start sequence and protection."""

from typing import Literal

from controller.site.plant import Hydro
from simulators.plant.port import PlantState

NO_LOAD_FLOW_PU = 0.08
START_S = 15.0
_OVERSPEED_PU = 1.3
_UNDERSPEED_PU = 0.8
_LOW_WATER_PCT = 3.0
_START_LEVEL_PCT = 20.0
_NOTCH_DEPTH_PCT = 40.0


class Turbine:
    def __init__(self, hydro: Hydro, residual_flow_m3s: float, state: PlantState) -> None:
        self._hydro, self._residual_flow_m3s, self._state = hydro, residual_flow_m3s, state
        self._phase_s = self._off_speed_s = 0.0
        self._locked_for_s = 0.0
        self.run = True
        self.blocked_share = 0.0
        self.head_pu = 1.0
        self.river_bed_m3s = residual_flow_m3s
        """What goes on down the river past the intake."""

    def trip(
        self, cause: Literal["overspeed", "underspeed", "low-water", "external"], locked_s: float = 0
    ) -> None:
        self._state.turbine_phase, self._state.turbine_trip = "tripped", cause
        self._locked_for_s = locked_s

    def reset(self) -> None:
        if self._state.turbine_phase == "tripped" and self._locked_for_s <= 0:
            self._state.turbine_phase, self._state.turbine_trip = "stopped", ""

    def step(self, river_m3s: float, dt_s: float) -> None:
        hydro, state = self._hydro, self._state
        # The residual flow leaves through a notch in the weir, so it fails if the level is drawn down.
        notch = 1 + (state.forebay_level_pct - hydro.min_forebay_level_pct) / _NOTCH_DEPTH_PCT
        self.river_bed_m3s = min(river_m3s, self._residual_flow_m3s * min(max(notch, 0.0), 1.0))
        inflow_m3s = river_m3s - self.river_bed_m3s
        if self.blocked_share:
            inflow_m3s = min(inflow_m3s, hydro.design_flow_m3s) * (1 - self.blocked_share)
        volume_m3 = hydro.forebay_s * hydro.design_flow_m3s
        level_pct = state.forebay_level_pct + 100 * (inflow_m3s - state.turbine_flow_m3s) * dt_s / volume_m3
        state.forebay_level_pct = min(max(level_pct, 0.0), 100.0)
        self.head_pu = max(
            0.05, 1 - (1 - state.forebay_level_pct / 100) * hydro.forebay_depth_m / hydro.net_head_m
        )
        self._locked_for_s -= dt_s
        self._sequence(dt_s)

    def _sequence(self, dt_s: float) -> None:
        state = self._state
        phase, speed_pu = state.turbine_phase, state.turbine_speed_pu
        if phase in ("starting", "online") and not self.run:
            state.turbine_phase = "stopped"
        elif phase == "online":
            self._off_speed_s = (
                0.0 if _UNDERSPEED_PU <= speed_pu <= _OVERSPEED_PU else self._off_speed_s + dt_s
            )
            if self._off_speed_s >= 1.0:
                self.trip("overspeed" if speed_pu > 1 else "underspeed")
            elif state.forebay_level_pct < _LOW_WATER_PCT:
                self.trip("low-water")
        elif phase == "starting":
            self._phase_s += dt_s
            state.turbine_speed_pu = min(1.0, self._phase_s / (START_S - 3))
            state.gate_setpoint_pct = 100 * NO_LOAD_FLOW_PU + 1
            if self._phase_s >= START_S and state.gate_pct < 100 * NO_LOAD_FLOW_PU + 2:
                state.turbine_phase, self._off_speed_s = "online", 0.0
        elif phase == "stopped" and self.run and state.forebay_level_pct >= _START_LEVEL_PCT:
            state.turbine_phase, self._phase_s = "starting", 0.0
        if state.turbine_phase in ("stopped", "tripped"):
            state.gate_setpoint_pct = 0.0
            state.turbine_speed_pu = max(0.0, speed_pu - dt_s / 20)
